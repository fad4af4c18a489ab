"""Where some dependent rows lie, and what was seen near them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from quinn._engine import kriging
from quinn._math import copula
from quinn._math.arrays import Array
from quinn._math.copula import Dependence

NEIGHBOURS = 24  # on which a prediction is conditioned. Farther ones add almost nothing
FEWER = 12  # neighbours among the rows themselves, in a check or a joint draw. More would be slow
_JITTER = 1e-8  # a variance that keeps two places from being one


@dataclass(frozen=True)
class Field:
    """The rows' `places`, and for each the positions of its `neighbours` among the seen rows.

    `seen` holds those rows' values and variances under each posterior draw: (2, n_draws, n_seen).
    A neighbour that equals the row in every covariate may be the row itself, so `twins` has the two
    ends of its response, and NaN for other neighbours: (n_rows, n_neighbours, 2). Any neighbour
    beyond `NEIGHBOURS` is a spare, and -1 is none.

    If there are any `nodes`, exact neighbours' weights are solved only at those ranges and shares,
    and each draw's are a `mixing` of them: (n_nodes, n_draws).
    """

    places: Array
    neighbours: Array
    seen_places: Array
    seen: Array
    twins: Array
    nodes: Array = field(default_factory=lambda: np.empty((2, 0)))
    mixing: Array = field(default_factory=lambda: np.empty((0, 0)))

    def __post_init__(self) -> None:
        # Compiled kriging reads a row's draws side by side. If they are, this copies nothing.
        object.__setattr__(self, "seen", np.ascontiguousarray(self.seen.mT).mT)

    @classmethod
    def of(cls, places: Array, neighbours: Array, seen_places: Array, seen: Array) -> Field:
        """Return a field in which no neighbour is a twin."""
        twins = np.broadcast_to(np.nan, (*neighbours.shape, 2))
        return cls(places, neighbours, seen_places, seen, twins)

    @classmethod
    def unseen(cls, places: Array, n_draws: int) -> Field:
        nothing = np.empty((2, n_draws, 0))
        return cls.of(places, np.empty((len(places), 0), np.intp), places[:0], nothing)

    @property
    def informed(self) -> bool:
        return len(self.seen_places) > 0

    def take(self, rows: Array | slice) -> Field:
        places, neighbours, twins = self.places[rows], self.neighbours[rows], self.twins[rows]
        return replace(self, places=places, neighbours=neighbours, twins=twins)

    def of_draws(self, draws: Array) -> Field:
        return Field(
            self.places, self.neighbours, self.seen_places, self.seen[:, draws], self.twins
        )

    def interpolated(self, dependence: Dependence, weights: Array) -> Field:
        """Return the field with `nodes`, if these draws are close enough for a few to serve."""
        nodes, mixing = kriging.interpolation(dependence.parameters(weights))
        return replace(self, nodes=nodes, mixing=mixing)

    def without(self, own: Array) -> Field:
        """Leave out each row's first flagged neighbour. The spare takes its place."""
        own = own & (own.cumsum(axis=1) == 1)
        neighbours = copula.first(np.where(own, -1, self.neighbours), own, own.shape[1])
        twins = np.where(own.any(axis=1)[:, None, None], np.nan, self.twins)
        return replace(self, neighbours=neighbours, twins=twins)

    def handed(self, lower: Array, upper: Array) -> Field:
        """Leave out a twin that has the row's own response."""
        return self.without((self.twins == np.column_stack([lower, upper])[:, None]).all(axis=2))

    def moments(self, dependence: Dependence, weights: Array) -> Array:
        """Return the mean and the SD of each draw's z-score at each row: (2, n_draws, n_rows)."""
        found, parameters = [], dependence.parameters(weights)
        if compiled := kriging.library():
            arrays = self.places, self.neighbours, self.seen_places, self.seen
            return kriging.moments(compiled, parameters, *arrays, self.nodes, self.mixing)
        for rows in copula.blocks(len(self.places), len(weights), NEIGHBOURS):
            near = self.neighbours[rows, :NEIGHBOURS]
            value, variance = self.seen[:, :, near]
            distance = copula.distances(self.seen_places, near, self.places[rows], dependence.far)
            factors, spread = copula.krige(distance, variance, parameters)
            found.append([(factors * value).sum(axis=-1), spread])
        return np.concatenate(found, axis=-1)

    def simulate(
        self, dependence: Dependence, weights: Array, repeats: int, rng: np.random.Generator
    ) -> Array:
        """Draw all the rows' z-scores together: (repeats, n_draws, n_rows).

        Each keeps its `moments`. It shares what the seen rows leave unknown of the surface on which
        all lie, and the rest of its variance is its own.
        """
        distinct, place = np.unique(self.places, axis=0, return_inverse=True)
        order = copula.coarse_first(distinct)
        place = np.argsort(order)[place.ravel()]
        surface, variance = self._unknown(distinct[order], dependence, weights, repeats, rng)
        mean, spread = self.moments(dependence, weights)
        z = rng.standard_normal((repeats, *mean.shape))
        z *= np.sqrt(np.maximum(spread**2 - variance[:, place], 0))
        return np.asarray(z + mean + surface[place].transpose(1, 2, 0))

    def _unknown(
        self,
        places: Array,
        dependence: Dependence,
        weights: Array,
        repeats: int,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        """Draw the surface less its mean, (n, repeats, n_draws), and give its variance.

        Each place is drawn given the nearest that were drawn and, apart from those, the nearest
        that were seen, which a crowd of new rows would otherwise hide.
        """
        parameters, start = dependence.parameters(weights), len(self.seen_places)
        share, every = parameters[1][:, None], np.vstack([self.seen_places, places])
        drawn = copula.nearest_earlier(places, FEWER)
        seen = copula.nearest(self.seen_places, places, NEIGHBOURS) if start else drawn[:, :0]
        near = np.hstack([seen, np.where(drawn < 0, -1, drawn + start)])
        variances = np.hstack([self.seen[1], np.repeat(share + _JITTER, len(places), axis=1)])
        surface = np.zeros((len(places), repeats, len(weights)))
        if mixed := bool(len(self.mixing) and (self.seen[1] == 1).all()):
            parameters, variances = self.nodes, np.ones((len(self.mixing), len(every)))
            variances[:, start:] = parameters[1][:, None] + _JITTER
        for rows in copula.blocks(len(places), len(variances), near.shape[1]):
            distance = copula.distances(every, near[rows], places[rows], dependence.far)
            factors, spread = copula.krige(distance, variances[:, near[rows]], parameters)
            factors, spread = factors[..., -FEWER:], spread**2 - (1 - parameters[1][:, None])
            if mixed:
                factors, spread = (np.tensordot(self.mixing.T, a, 1) for a in (factors, spread))
            spread = np.sqrt(np.maximum(spread, 0))
            for i, others in enumerate(drawn[rows]):
                expected = np.einsum("dk,krd->rd", factors[:, i], surface[others])
                surface[rows][i] = expected + spread[:, i] * rng.standard_normal(expected.shape)
        spread = Field.of(places, seen, self.seen_places, self.seen).moments(dependence, weights)[1]
        return surface, spread**2 - (1 - share)
