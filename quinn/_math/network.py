"""The tanh network: how its flat weights are laid out, and what its outputs mean."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy.special import logsumexp

from quinn._math.arrays import Array
from quinn._math.bases import Base, Uniform
from quinn._math.components import Components
from quinn._math.copula import Dependence
from quinn._math.exposure import Exposure
from quinn._math.lookups import LOCATION, Lookup
from quinn._math.mapped_bases import Straightened, Stretched
from quinn._math.splines import SplineBasis
from quinn._math.warp import Warp

SPREAD = 1  # the adaptive model's output after mu: the logarithm of what s has above its floor
_LARGEST_LOG = 80  # keeps s, and its square, within a double
_FINER_FLOOR = 10  # times lower, for counts: their own noise keeps s up, and may be very small


@dataclass(frozen=True)
class Network:
    """Its outputs are `LOCATION` and `SPREAD` (if adaptive), then `atoms`, `splines`, `tails`.

    A row of x holds the inputs, and then its level in each of the `lookups`: -1 for none.
    `input_range` holds each input's least value in training, and then its greatest, if known.

    A `directed` network has two more outputs, the `stretches`. With an `exposure`, the first
    output is the logarithm of the mean. A `dependence` among the rows has the last few weights.
    """

    n_inputs: int
    hidden: tuple[int, ...]
    basis: SplineBasis
    n_atoms: int
    base: type[Base]
    spread_floor: float = 0.0
    lookups: tuple[Lookup, ...] = ()
    input_range: tuple[tuple[float, ...], ...] = ()
    directed: bool = False
    exposure: Exposure | None = None
    dependence: Dependence | None = None

    def exposed(self, warp: Warp, ordered: bool) -> Network:
        """Add the exposure, if the warp is for one. It is `ordered` if a column has a direction."""
        if not warp.logged:
            return self
        exposure = Exposure(int(warp.centre), warp.discrete, ordered)
        floor = self.spread_floor / (_FINER_FLOOR if warp.discrete else 1)
        return replace(self, exposure=exposure, spread_floor=floor)

    @property
    def adaptive(self) -> bool:
        """Whether the network moves and stretches the splines. The paper's does not."""
        return self.base is not Uniform

    @property
    def reach(self) -> float:
        """How far above mu the scale is sure not to have turned straight."""
        return float(self.exposure.turn(0)) if self.exposure else np.inf

    @property
    def layout(self) -> list[int]:
        """What the outputs mean, as ``stan/kernel/outputs.hpp`` reads it."""
        own = self.exposure
        exposure = (True, own.counts, own.ordered, own.centre) if own else (0,) * 4
        return [int(each) for each in (self.adaptive, self.n_atoms, self.directed, *exposure)]

    @property
    def atoms(self) -> slice:
        start = SPREAD + 1 if self.adaptive else 0
        return slice(start, start + self.n_atoms)

    @property
    def splines(self) -> slice:
        return slice(self.atoms.stop, self.atoms.stop + self.basis.size)

    @property
    def tails(self) -> slice:
        return slice(self.splines.stop, self.splines.stop + self.base.n_tails)

    @property
    def shape(self) -> slice:
        """The outputs that set the distribution's shape: `splines` and `tails`."""
        return slice(self.splines.start, self.tails.stop)

    @property
    def stretches(self) -> slice:
        return slice(self.tails.stop, self.tails.stop + 2 * self.directed)

    @cached_property
    def widths(self) -> tuple[int, ...]:
        return (self.n_inputs, *self.hidden, self.stretches.stop)

    @property
    def n_linear(self) -> int:
        """How many leading outputs also have a linear term in the inputs."""
        return self.atoms.stop if self.adaptive else 0

    @cached_property
    def matrices(self) -> list[tuple[int, int]]:
        """Each layer's matrix, whose first row is the bias, then the linear terms' matrix."""
        layers = [(1 + inputs, outputs) for inputs, outputs in pairwise(self.widths)]
        return [*layers, (self.n_inputs, self.n_linear)]

    @cached_property
    def n_dense(self) -> int:
        """How many weights come before the lookups' tables."""
        return sum(rows * columns for rows, columns in self.matrices)

    @property
    def n_of_dependence(self) -> int:
        return self.dependence.n_weights if self.dependence else 0

    @cached_property
    def size(self) -> int:
        tables = sum(lookup.height * lookup.n_levels for lookup in self.lookups)
        return self.n_dense + tables + self.n_of_dependence

    def split(self, weights: Array) -> list[Array]:
        """View weights of shape (..., size) as the matrices of `matrices`."""
        return _views(weights, self.matrices)

    def tables(self, weights: Array) -> list[Array]:
        """View weights of shape (..., size) as each lookup's table."""
        shapes = [(lookup.height, lookup.n_levels) for lookup in self.lookups]
        return _views(weights[..., self.n_dense :], shapes)

    def levels(self, x: Array) -> Array:
        """Return each row's level in each lookup: (n_lookups, n_rows)."""
        return x[:, self.n_inputs : self.n_inputs + len(self.lookups)].T.astype(np.intp)

    def offsets(self, weights: Array, x: Array, others: Sequence[Lookup] = ()) -> Array:
        """Return what the lookups and `_easing` add, with room for `others`."""
        easing = self._easing(weights, x[:, : self.n_inputs])
        counts = [k.n_linear + k.n_units for k in (*self.lookups, *others)]
        offsets = np.zeros(
            (len(weights), max([self.n_linear * (easing is not None), *counts]), len(x))
        )
        if easing is not None:
            offsets[:, SPREAD] = easing
        for lookup, table, level in zip(
            self.lookups, self.tables(weights), self.levels(x), strict=True
        ):
            lookup.add(table[..., level] * (level >= 0), x, offsets)
        return offsets

    def _easing(self, weights: Array, x: Array) -> Array | None:
        """Return what makes s go on as a line beyond the training range, not as an exponential."""
        if not self.input_range or not (beyond := x - x.clip(*np.array(self.input_range))).any():
            return None
        rise = self.split(weights)[-1][..., SPREAD] @ beyond.T
        return np.copysign(np.log1p(np.abs(rise)), rise) - rise

    def outputs(self, weights: Array, x: Array, offsets: Array | None = None) -> Array:
        """Map weights (n_draws, size) and the rows x to (n_draws, n_outputs, n_rows)."""
        offsets = self.offsets(weights, x) if offsets is None else offsets
        to_outputs, to_units = np.split(offsets, [self.n_linear], axis=1)
        *layers, linear = (matrix.transpose(0, 2, 1) for matrix in self.split(weights))
        units = inputs = x.T[: self.n_inputs]
        for depth, layer in enumerate(layers):
            units = layer[:, :, 1:] @ (np.tanh(units, out=units) if depth else units)
            units += layer[:, :, :1]
            if depth == 0:
                units[:, : to_units.shape[1]] += to_units
        units[:, : self.n_linear] += linear @ inputs
        units[:, : to_outputs.shape[1]] += to_outputs
        return units

    def components(self, weights: Array, x: Array, offsets: Array | None = None) -> Components:
        """Return each draw's distribution at each row."""
        return self.distributions(self.outputs(weights, x, offsets))

    def distributions(self, outputs: Array) -> Components:
        """Return the distributions that some outputs stand for, which overwrites those."""
        if self.adaptive:
            # With this offset, zero logits give exactly the base distribution.
            outputs[:, self.splines] += np.log(self.basis.areas)[:, None]
            excess = np.exp(np.clip(outputs[:, SPREAD], -_LARGEST_LOG, _LARGEST_LOG))
            frame = outputs[:, LOCATION], self.spread_floor + excess
            if self.exposure:
                frame = self._exposed(self.exposure, outputs, excess)
        else:
            ones = np.ones(outputs[:, 0].shape)
            frame = ones / 2, ones
        logits = outputs[:, self.atoms.start : self.splines.stop]
        logits -= logits.max(axis=1, keepdims=True)
        np.exp(logits, out=logits)
        logits /= logits.sum(axis=1, keepdims=True)
        base, theta = self.base(outputs[:, self.tails]), outputs[:, self.splines]
        if self.directed:
            base = Stretched(outputs[:, self.stretches], base)
        if self.exposure and self.reach < np.inf:
            limits = np.broadcast_arrays(np.inf, frame[1], self.exposure.turn(excess))
            base = Straightened(np.stack(limits, axis=1), base)
        return Components(self.basis, base, theta, outputs[:, self.atoms], *frame)

    def _exposed(self, exposure: Exposure, outputs: Array, excess: Array) -> tuple[Array, Array]:
        """Return mu and s, and put the logit of any atom in its place."""
        m, odds = outputs[:, LOCATION], np.array(-np.inf)
        if self.n_atoms:
            odds = exposure.log_odds(m, outputs[:, self.atoms.start])
            outputs[:, self.atoms.start] = odds + logsumexp(outputs[:, self.splines], axis=1)
        spread = self.spread_floor + exposure.excess(m, excess, odds)
        return exposure.location(m, spread, odds), spread


def _views(weights: Array, shapes: Sequence[tuple[int, int]]) -> list[Array]:
    ends = pairwise(accumulate((rows * columns for rows, columns in shapes), initial=0))
    return [
        weights[..., start:stop].reshape(*weights.shape[:-1], *shape)
        for (start, stop), shape in zip(ends, shapes, strict=True)
    ]
