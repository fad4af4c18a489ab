"""Evaluates rows' distributions in blocks, so that memory never grows as draws times rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import TypeVar

import numpy as np
from scipy.special import ndtr, ndtri

from quinn._engine import cores
from quinn._engine.quantile_solver import Solver
from quinn._math.arrays import Array, credible_interval
from quinn._math.blas import one_blas_thread
from quinn._math.components import Components
from quinn._math.conditioned import Conditioned
from quinn._math.law import Law
from quinn._math.lookups import NewLevels
from quinn._math.mixture import Mixture, StreamedMixture
from quinn._math.network import Network
from quinn._math.warp import Warp
from quinn._posterior.field import Field
from quinn._posterior.resampling import Origins, Units
from quinn._posterior.track import Track

# A query takes a law of n rows and its arguments, each (n_values, n), to (n_results, n).
Query = Callable[..., Array]
Reduce = Callable[[Array], Array]
T = TypeVar("T")

_PAIRS = 1 << 13  # draws times rows in a block, whose arrays then stay in the CPU's cache
_LARGER = 4
_VALUES = 32  # evaluated at once
_BLOCKS_A_THREAD, _MOST_THREADS = 4, 8  # beyond these, Python's lock takes back the gain


@dataclass(frozen=True)
class Pools:
    """Pool i mixes the rows from ``ends[i]`` to ``ends[i + 1]``, whose `shares` average to one."""

    ends: Array
    shares: Array


@dataclass(frozen=True)
class Predictor:
    """Draws of the weights, (chain, draw, size), at some rows.

    If `pooled`, the rows are mixed equally into one, or else as `pools` says. If they are
    `resampled`, each draw also reweights a pool's rows, by their `origins` if those are known.
    Any `factors`, (n_draws, n), multiply each draw's shares, and keep their mean in each pool.

    After the network's columns, x has a key for each of `new_levels`: zero for a known level.
    Dependent rows have a `field`, and each is predicted given what that has seen.
    """

    network: Network
    warp: Warp
    weights: Array
    x: Array
    pooled: bool = False
    new_levels: tuple[NewLevels, ...] = ()
    n_jobs: int | None = -1
    pools: Pools | None = None
    resampled: bool = False
    origins: Origins | None = None
    factors: Array | None = None
    field: Field | Track | None = None

    @property
    def n_rows(self) -> int:
        if self.pools is not None:
            return len(self.pools.ends) - 1
        return 1 if self.pooled else len(self.x)

    def take(self, rows: Array | slice) -> Predictor:
        """Return the same draws at some of the rows, none of them pooled."""
        field = self.field and self.field.take(rows)
        origins = self.origins and self.origins.take(rows)
        factors = None if self.factors is None else self.factors[:, rows]
        return replace(
            self, x=self.x[rows], pooled=False, pools=None, field=field, origins=origins,
            factors=factors,
        )  # fmt: skip

    def of_draws(self, draws: Array) -> Predictor:
        """Return the same rows under some of the `flat` draws. None of its levels may be new."""
        field = self.field and self.field.of_draws(draws)
        return replace(self, weights=self.flat[None, draws], field=field)

    @property
    def conditioned(self) -> bool:
        return self.field is not None and self.field.informed

    def each_pool(self) -> Iterator[tuple[Predictor, Array]]:
        """Yield each pool's own rows, and their shares."""
        pools = self.pools or Pools(np.array([0, len(self.x)]), np.ones(len(self.x)))
        for start, stop in pairwise(pools.ends):
            yield self.take(slice(start, stop)), pools.shares[start:stop]

    @property
    def n_draws(self) -> int:
        return int(self.weights.shape[0] * self.weights.shape[1])

    @cached_property
    def flat(self) -> Array:
        """The weights as (draw, size), which may take a copy."""
        return self.weights.reshape(self.n_draws, -1)

    @cached_property
    def solver(self) -> Solver | None:
        return Solver.find(self.network, self.flat)

    @cached_property
    def atom_places(self) -> Array:
        return self.warp.forward(np.array(self.warp.atoms))

    def blocks(self, compiled: bool = False) -> list[slice]:
        """Rows that are mostly for `compiled` code go in larger blocks, as each call has a cost."""
        step = max(_PAIRS * (_LARGER if compiled or self.conditioned else 1) // self.n_draws, 1)
        return [slice(start, start + step) for start in range(0, len(self.x), step)]

    def moments(self, rows: slice) -> Array | None:
        """Return any mean and SD that these rows' z-scores are given: (2, n_draws, n_rows)."""
        if self.field and self.field.informed and self.network.dependence:
            return self.field.take(rows).moments(self.network.dependence, self.flat)
        return None

    def components(self, rows: slice) -> Components:
        plain = self.network.components(self.flat, self.x[rows], self.offsets(rows))
        if (moments := self.moments(rows)) is None:
            return plain
        given = np.stack([*moments, np.ones(moments[0].shape)], axis=1)
        return Conditioned(plain, given, self.atom_places)

    def offsets(self, rows: slice) -> Array:
        """Return what the levels of these rows, known and new, add to the network."""
        x, new = self.x[rows], self.new_levels
        offsets = self.network.offsets(self.flat, x, [levels.lookup for levels in new])
        for levels, keys in zip(new, x.T[x.shape[1] - len(new) :], strict=True):
            levels.add(keys, x, offsets)
        return offsets

    def mean_of(self, query: Query, *arguments: Array) -> Array:
        """Put a query to each row's posterior-mean distribution: (n_results, n_rows)."""
        return self._over_blocks(lambda block, given: self._apply(query, block, given), arguments)

    def each_of(self, query: Query, *arguments: Array, reduce: Reduce = lambda a: a) -> Array:
        """Put a query to each draw's distribution: (n_results, n_draws, n_rows), reduced."""
        return self._over_blocks(
            lambda block, given: reduce(self._apply_each(query, block, given)), arguments
        )

    def bands_of(self, query: Query, *arguments: Array, level: float) -> Array:
        """Return `mean_of`, and the ends of `each_of`'s interval: (n_results, 3, n_rows)."""

        def evaluate(block: _Block, given: list[Array]) -> Array:
            estimate, each = self._apply(query, block, given), self._apply_each(query, block, given)
            with np.errstate(invalid="ignore"):
                ends = np.array(credible_interval(each, level, axis=1))
            # A z-score beyond a bound is infinite in every draw, and has no ends to interpolate.
            return np.stack([estimate, *np.where(np.isinf(estimate), estimate, ends)], axis=1)

        return self._over_blocks(evaluate, arguments)

    def replicates(self, rng: np.random.Generator, repeats: int = 1) -> Array:
        """Draw new responses from each draw's distribution: (repeats, n_draws, n_rows)."""
        least, source = np.finfo(float).eps, self
        if self.field and self.network.dependence and not self.pooled:
            z = self.field.simulate(self.network.dependence, self.flat, repeats, rng)
            levels, source = ndtr(z).clip(least, 1 - least), replace(self, field=None)
        else:
            levels = rng.uniform(least, 1, (repeats, self.n_draws, self.n_rows))

        def invert(law: Law, rows: Array) -> Array:
            own = levels[..., rows.reshape(self.n_draws, -1)[0]]
            return law.quantile(own.reshape(repeats, -1))

        return source.each_of(invert, np.arange(self.n_rows)[None])

    @one_blas_thread()
    def map_rows(self, function: Callable[[slice], Array]) -> Array:
        """Join the results for all blocks of rows along their last axis."""
        blocks = self.blocks()
        first = function(blocks[0])
        result = np.empty((*first.shape[:-1], len(self.x)))
        result[..., blocks[0]] = first

        def fill(rows: slice) -> None:
            result[..., rows] = function(rows)

        _in_threads(fill, blocks[1:], self.n_jobs)
        return result

    @one_blas_thread()
    def _over_blocks(
        self, evaluate: Callable[[_Block, list[Array]], Array], arguments: tuple[Array, ...]
    ) -> Array:
        if self.pooled:
            answers = [
                evaluate(_Pool(*pool, i), [a[:, [i]] for a in arguments])
                for i, pool in enumerate(self.each_pool())
            ]
            return np.concatenate(answers, axis=-1)
        return self.map_rows(
            lambda rows: evaluate(_Rows(self, rows), [a[:, rows] for a in arguments])
        )

    def _apply(self, query: Query, mixture: Mixture, given: list[Array]) -> Array:
        law = Law(mixture, self.warp)
        starts = range(0, max(len(given[0]), 1), _VALUES) if given else [0]
        return np.concatenate([query(law, *(a[s : s + _VALUES] for a in given)) for s in starts])

    def _apply_each(self, query: Query, block: _Block, given: list[Array]) -> Array:
        result = self._apply(query, block.by_draw(), [np.tile(a, self.n_draws) for a in given])
        return result.reshape(len(result), self.n_draws, -1)


class _Pool(StreamedMixture):
    """All rows and draws, mixed into one row."""

    def __init__(self, predictor: Predictor, shares: Array, place: int) -> None:
        self._predictor, self._shares, self._place = predictor, shares, place
        super().__init__(self._together)

    def _together(self) -> Iterator[Components]:
        for rows in self._predictor.blocks():
            yield self._predictor.components(rows).weighted(self._shares[rows]).together()

    def by_draw(self) -> Mixture:
        blocks, means = self._predictor.blocks(), np.ones(1)
        origins = self._predictor.origins
        units = origins.units() if origins and self._predictor.resampled else None
        if self._predictor.resampled:
            sums = (self._redrawn(rows, units).sum(axis=2, keepdims=True) for rows in blocks)
            means = sum(sums, np.zeros(1)) / len(self._shares)

        def across() -> Iterator[Components]:
            for rows in blocks:
                shares = self._redrawn(rows, units) / means
                yield self._predictor.components(rows).weighted(shares).across()

        return StreamedMixture(across)

    def _redrawn(self, rows: slice, units: Units | None) -> Array:
        """Return each draw's shares of some rows, which are the same on every call."""
        shares, factors = self._shares[None, None, rows], self._predictor.factors
        shares = shares if factors is None else shares * factors[:, None, rows]
        if not self._predictor.resampled:
            return shares
        if units:
            return shares * units.weights(np.arange(self._predictor.n_draws), rows)[:, None]
        rng = np.random.default_rng([self._place, rows.start])
        return shares * rng.exponential(size=(self._predictor.n_draws, 1, shares.size))


class _Rows(StreamedMixture):
    """A block of rows. NumPy runs their network only if the compiled solver cannot answer.

    Given the `whole` block, each draw of each row is a row of its own. The draws vary slowest.
    """

    def __init__(self, predictor: Predictor, rows: slice, whole: _Rows | None = None) -> None:
        self._predictor, self._rows, self._apart = predictor, rows, whole is not None
        self._solver, self._x = predictor.solver, predictor.x[rows]
        self._offsets: Callable[[], Array] = cache(partial(predictor.offsets, rows))
        self._moments: Callable[[], Array | None] = cache(partial(predictor.moments, rows))
        components = cache(partial(predictor.components, rows))
        # Given other rows, the solver knows only atoms that lie at an end.
        places = predictor.atom_places
        self._lowest, self._given = int(np.isneginf(places).sum()), predictor.conditioned
        if self._given and np.isfinite(places).any():
            self._solver = None
        if whole is not None:
            self._offsets, components = whole._offsets, cache(lambda: whole._components().apart())
            self._moments = whole._moments
        self._components: Callable[[], Components] = components
        super().__init__(lambda: [components()])

    def by_draw(self) -> Mixture:
        return _Rows(self._predictor, self._rows, self)

    @cached_property
    def _plain_atoms(self) -> Array:
        assert self._solver
        return self._solver.atoms(self._x, self._offsets())

    def _find_atoms(self) -> Array:
        if self._solver is None:
            return self._components().atom_mass
        each = self._plain_atoms
        if (moments := self._moments()) is not None:
            (shift, width), below = moments, np.arange(len(each))[:, None, None] < self._lowest
            each = ndtr((ndtri(each) - np.where(below, shift, -shift)) / width)
        count, draws, rows = each.shape
        return each.reshape(count, draws * rows) if self._apart else each.mean(axis=1)

    def cdf(self, v: Array) -> Array:
        # A quantile asks for the mass below each atom, which most often lies on the lower bound.
        return np.zeros(v.shape) if np.isneginf(v).all() else self._components().cdf(v)

    def ppf(self, mass: Array) -> Array:
        if self._solver is None:
            return self._components().ppf(mass)
        moments, lowest = self._moments(), self._lowest
        level = mass + self.atom_mass[0] if self._given and lowest else mass
        if not self._apart:
            values = self._solver.ppf(self._x, self._offsets(), level, moments, lowest)
        elif moments is None:
            values = self._solver.ppf_apart(self._x, self._offsets(), mass)
        else:
            shift, width = moments.reshape(2, -1)
            own = ndtr(shift + width * ndtri(level.clip(0, 1)))
            own -= self._plain_atoms[0].ravel() if lowest else 0
            values = self._solver.ppf_apart(self._x, self._offsets(), own.clip(0))
        left = np.isnan(values)
        if left.any():
            rows = left.any(axis=0)
            place = np.ix_(left.any(axis=1), rows)
            plain = self._components().regroup(lambda a: a[..., rows]).ppf(mass[place])
            values[place] = np.where(left[place], plain, values[place])
        return values


_Block = _Pool | _Rows


def _in_threads(function: Callable[[T], None], items: list[T], n_jobs: int | None) -> None:
    """Call a function on each item, in threads. NumPy releases Python's lock as it works."""
    workers = min(cores.here(n_jobs), _MOST_THREADS, len(items) // _BLOCKS_A_THREAD)
    if workers < 2:
        for item in items:
            function(item)
        return
    pool = ThreadPoolExecutor(workers)
    try:
        list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
