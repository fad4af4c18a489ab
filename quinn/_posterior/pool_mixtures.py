"""Some rows mixed into one, in passes over their blocks."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from quinn._math.arrays import Array
from quinn._math.components import Components
from quinn._math.mixture import Mixture, StreamedMixture
from quinn._math.moments import averaged, merged
from quinn._math.roots import refine
from quinn._math.warp import Warp
from quinn._posterior.row_mixtures import Compiled, Members

if TYPE_CHECKING:
    from quinn._posterior.predictor import Predictor

Shares = Callable[[slice], Array]  # of a block's rows: (n_draws or 1, n_rows)

_KEPT = 1 << 24  # of the network's outputs, from one pass to the next
_SAMPLED = 1 << 15  # draws times rows, from which a search starts
# Misses, as shares of the chance beyond a quantile. A last step of Newton's method leaves about
# the square of one, and of Halley's the cube. Halley's next step from a near one will be its last.
_NEWTON, _HALLEY, _NEAR = 3e-5, 3e-3, 0.3
_ROUGH = 1e-4  # a chance of which single precision has enough digits
_TINY = 1e-300


class Pool:
    """A predictor's rows, with their shares. It is the pool in that `place` among others."""

    def __init__(self, predictor: Predictor, shares: Array, place: int) -> None:
        self.predictor, self.shares, self._place = predictor, shares, place
        self._blocks, size = predictor.blocks(), predictor.n_draws * predictor.network.widths[-1]
        self._sample: tuple[Array, Array] | None = None
        self._kept = {
            rows.start: Members(predictor, rows)
            for rows in self._blocks
            if predictor.compiled and rows.stop * size <= _KEPT
        }

    def __iter__(self) -> Iterator[Members]:
        return (self._kept.get(r.start) or Members(self.predictor, r) for r in self._blocks)

    def mixture(self, apart: bool = False) -> Mixture:
        """Mix the rows and the draws into one row or, `apart`, into one for each draw."""
        shares = self._redrawn() if apart else lambda rows: self.shares[None, rows]
        pooled = _Pooled(self, shares, apart)
        if self.predictor.network.adaptive or self.predictor.conditioned:
            return pooled
        return Components.of_fixed(pooled.parts())

    def sampled(self, shares: Array) -> Array:
        """Return the continuous part's quantiles, from one value of each draw at some rows."""
        if self._sample is None:
            n_rows, n_draws = len(self.predictor.x), self.predictor.n_draws
            rows = slice(0, n_rows, -(-n_rows * n_draws // _SAMPLED))
            each = Members(self.predictor, rows).mixture(apart=True)
            whole = 1 - each.atom_mass.sum(axis=0)
            levels = np.arange(1, len(whole) + 1) * (5**0.5 - 1) / 2 % 1
            values = each.ppf((levels * whole)[None])[0]
            weights = (whole.reshape(n_draws, -1) * self.shares[rows]).ravel() + _TINY
            self._sample = values[order := values.argsort()], weights[order].cumsum()
        values, through = self._sample
        return np.interp(shares * through[-1], through, values)

    def _redrawn(self) -> Shares:
        """Return each draw's shares, which are the same on every call."""
        predictor, draws = self.predictor, np.arange(self.predictor.n_draws)
        units = predictor.origins.units() if predictor.origins and predictor.resampled else None

        def drawn(rows: slice) -> Array:
            shares = self.shares[None, rows]
            shares = shares if predictor.factors is None else shares * predictor.factors[:, rows]
            if not predictor.resampled:
                return shares
            if units:
                return shares * units.weights(draws, rows)
            rng = np.random.default_rng([self._place, rows.start])
            return shares * rng.exponential(size=(len(draws), shares.shape[1]))

        def known(rows: slice) -> Array:
            return kept[rows.start] if rows.start in kept else drawn(rows)

        if not predictor.resampled:
            return drawn
        kept = {rows.start: drawn(rows) for rows in self._blocks if rows.start in self._kept}
        sums = sum(known(rows).sum(axis=1, keepdims=True) for rows in self._blocks)
        return lambda rows: known(rows) * (len(self.shares) / sums)


class _Pooled(Compiled):
    """Every draw's pool is found apart. Their mean is the whole pool."""

    def __init__(self, pool: Pool, shares: Shares, apart: bool) -> None:
        super().__init__(pool.predictor, apart)
        self._pool, self._shares = pool, shares

    def _weighted(self, rows: slice) -> Components:
        return self._predictor.components(rows).weighted(self._shares(rows)[:, None])

    def parts(self) -> Iterator[Components]:
        for part in map(self._weighted, self._predictor.blocks()):
            yield part.across() if self._apart else part.together()

    def _total(self, of_block: Callable[[Members], Array]) -> Array:
        """Average what blocks give as sums over their rows, with the draws on the last axis."""
        each = np.asarray(sum(map(of_block, self._pool))) / len(self._predictor.x)
        return each if self._apart else each.mean(axis=-1, keepdims=True)

    def _find_atoms(self) -> Array:
        if not self._predictor.warp.atoms:
            return np.empty((0, self._predictor.n_draws if self._apart else 1))
        return self._total(lambda block: (block.atoms() * self._shares(block.rows)).sum(axis=2))

    def _plain(self, name: str, values: Array, wanted: Array) -> Array:
        some = wanted.any(axis=1)
        return np.asarray(getattr(StreamedMixture, name)(self, values[some])[wanted[some]])

    def _evaluate(self, v: Array) -> Array:
        return self._local(v, self._rough)[:2]

    def _local(self, v: Array, rough: bool) -> Array:
        """Return what `_evaluate` does, and the density's slope, which NumPy leaves at zero."""
        v = np.broadcast_to(v, (len(v), self._predictor.n_draws))

        def of_block(block: Members) -> Array:
            for roughly in (True, False)[not rough :] * self._predictor.compiled:
                found = block.solved().pooled(v, self._shares(block.rows), roughly)
                if np.isfinite(found).all():
                    return found
            part = self._weighted(block.rows).across()
            cdf, pdf = part.cdf_pdf(v)
            cdf += part.atom_mass[0] if self._includes_atoms else 0
            return np.array([cdf, pdf, np.zeros(v.shape)]) * part.n_members

        return self._total(of_block)

    def ppf(self, mass: Array) -> Array:
        """Each pass over the rows is costly, so start near, and come nearer in single precision."""
        tail = np.minimum(mass, self._continuous - mass)
        share = np.clip(mass / np.maximum(self._continuous, _TINY), 0, 1)
        # The sample's own quantiles on either side say how far a step may go.
        v, *sides = self._pool.sampled(np.array([share, share / 2, (1 + share) / 2]))
        reach, target, last = np.ptp(sides, axis=0) / 4, mass + self._under, _NEWTON
        if self._predictor.compiled:
            rough = partial(self._local, rough=True)
            v, last = refine(rough, target, v, reach, _NEAR * tail * (tail > _ROUGH), 1)[0], _HALLEY
        v, left = refine(partial(self._local, rough=False), target, v, reach, last * tail, 5 * last)
        if (some := left.any(axis=1)).any():
            v[some] = np.where(left[some], super().ppf(mass[some]), v[some])
        return v

    def moments(self, warp: Warp, start: Array, stop: Array) -> Array:
        def of_block(block: Members) -> Array:
            ends = (np.broadcast_to(end[:, None], block.shape).ravel() for end in (start, stop))
            each = block.mixture(apart=True).moments(warp, *ends).reshape(3, *block.shape)
            each[::2] *= self._shares(block.rows) / len(self._predictor.x)
            return merged(each, 2)

        each = merged(np.array(list(map(of_block, self._pool))).swapaxes(0, 1), 1)
        return each if self._apart else averaged(each)[:, None]
