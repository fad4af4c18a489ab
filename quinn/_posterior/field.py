"""Where some dependent rows lie, and what was seen near them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from quinn._math import copula
from quinn._math.arrays import Array
from quinn._math.copula import Dependence

NEIGHBOURS = 24  # on which a prediction is conditioned. Farther ones add almost nothing
_ENTRIES = 1 << 20  # of the covariances that are held at once


@dataclass(frozen=True)
class Field:
    """The rows' `places`, and for each the positions of its `neighbours` among the seen rows.

    `seen` holds those rows' values and variances under each posterior draw: (2, n_draws, n_seen).
    """

    places: Array
    neighbours: Array
    seen_places: Array
    seen: Array

    @classmethod
    def unseen(cls, places: Array, n_draws: int) -> Field:
        return cls(
            places, np.empty((len(places), 0), np.intp), places[:0], np.empty((2, n_draws, 0))
        )

    @property
    def informed(self) -> bool:
        return len(self.seen_places) > 0

    def take(self, rows: Array | slice) -> Field:
        return replace(self, places=self.places[rows], neighbours=self.neighbours[rows])

    def moments(self, dependence: Dependence, weights: Array) -> Array:
        """Return the mean and the SD of each draw's z-score at each row: (2, n_draws, n_rows)."""
        value, variance = self.seen[:, :, self.neighbours]
        distance = copula.distances(self.seen_places, self.neighbours, self.places, dependence.far)
        factors, spread = copula.krige(distance, variance, dependence.parameters(weights))
        return np.array([(factors * value).sum(axis=-1), spread])

    def simulate(
        self, dependence: Dependence, weights: Array, repeats: int, rng: np.random.Generator
    ) -> Array:
        """Draw all the rows' z-scores together: (repeats, n_draws, n_rows).

        The rows are taken in a random order, each given its nearest seen or drawn ones.
        """
        order, start = copula.in_sequence(self.places, False), len(self.seen_places)
        places = np.vstack([self.seen_places, self.places[order]])
        neighbours = copula.nearest_earlier(places, min(NEIGHBOURS, len(places)), start)
        variance = np.hstack([self.seen[1], np.ones((len(weights), len(order)))])
        z = np.zeros((len(places), repeats, len(weights)))
        z[:start] = self.seen[0].T[:, None]
        parameters = dependence.parameters(weights)
        step = max(_ENTRIES // (len(weights) * neighbours.shape[1] ** 2), 1)
        for first in range(0, len(order), step):
            near, own = neighbours[first : first + step], start + first
            distance = copula.distances(places, near, places[own : own + step], dependence.far)
            factors, spread = copula.krige(distance, variance[:, near], parameters)
            for i, others in enumerate(near):
                z[own + i] = np.einsum("dk,krd->rd", factors[:, i], z[others])
                z[own + i] += spread[:, i] * rng.standard_normal(z.shape[1:])
        return z[start:][np.argsort(order)].transpose(1, 2, 0)
