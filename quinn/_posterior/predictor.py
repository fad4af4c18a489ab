"""Evaluates rows' distributions in blocks, so that memory never grows as draws times rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TypeVar

import numpy as np
from scipy.special import ndtr

from quinn._engine import cores
from quinn._engine.quantile_solver import Solver
from quinn._math.arrays import Array, credible_interval
from quinn._math.blas import one_blas_thread
from quinn._math.components import Components
from quinn._math.conditioned import Conditioned
from quinn._math.law import Law
from quinn._math.lookups import NewLevels
from quinn._math.mixture import Mixture
from quinn._math.network import Network
from quinn._math.warp import Warp
from quinn._posterior.field import Field
from quinn._posterior.pool_mixtures import Pool
from quinn._posterior.resampling import Origins
from quinn._posterior.row_mixtures import Members
from quinn._posterior.track import Track

# A query takes a law of n rows and its arguments, each (n_values, n), to (n_results, n).
Query = Callable[..., Array]
Reduce = Callable[[Array], Array]
T = TypeVar("T")
_Block = Members | Pool

_PAIRS = 1 << 14  # draws times rows in a block, whose arrays then stay in the CPU's cache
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
    rough: bool = False  # whether five digits of the spread will do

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
        return Solver.find(self.network, self.flat, self.rough)

    @cached_property
    def atom_places(self) -> Array:
        return self.warp.forward(np.array(self.warp.atoms))

    @property
    def compiled(self) -> bool:
        """Given other rows, the solver knows only atoms that lie at an end."""
        inner = self.conditioned and np.isfinite(self.atom_places).any()
        return self.solver is not None and not inner

    def blocks(self) -> list[slice]:
        step = max(_PAIRS // self.n_draws, 1)
        return [slice(start, start + step) for start in range(0, len(self.x), step)]

    def moments(self, rows: Array | slice) -> Array | None:
        """Return any mean and SD that these rows' z-scores are given: (2, n_draws, n_rows)."""
        if self.field and self.field.informed and self.network.dependence:
            return self.field.take(rows).moments(self.network.dependence, self.flat)
        return None

    def components(self, rows: Array | slice) -> Components:
        plain = self.network.components(self.flat, self.x[rows], self.offsets(rows))
        if (moments := self.moments(rows)) is None:
            return plain
        given = np.stack([*moments, np.ones(moments[0].shape)], axis=1)
        return Conditioned(plain, given, self.atom_places)

    def offsets(self, rows: Array | slice) -> Array:
        """Return what the levels of these rows, known and new, add to the network."""
        x, new = self.x[rows], self.new_levels
        offsets = self.network.offsets(self.flat, x, [levels.lookup for levels in new])
        for levels, keys in zip(new, x.T[x.shape[1] - len(new) :], strict=True):
            levels.add(keys, x, offsets)
        return offsets

    def mean_of(self, query: Query, *arguments: Array) -> Array:
        """Put a query to each row's posterior-mean distribution: (n_results, n_rows)."""
        return self._over_blocks(
            lambda block, given: self._apply(query, block.mixture(), given), arguments
        )

    def each_of(self, query: Query, *arguments: Array, reduce: Reduce = lambda a: a) -> Array:
        """Put a query to each draw's distribution: (n_results, n_draws, n_rows), reduced."""
        return self._over_blocks(
            lambda block, given: reduce(self._apply_each(query, block, given)), arguments
        )

    def bands_of(self, query: Query, *arguments: Array, level: float) -> Array:
        """Return `mean_of`, and the ends of `each_of`'s interval: (n_results, 3, n_rows)."""

        def evaluate(block: _Block, given: list[Array]) -> Array:
            estimate = self._apply(query, block.mixture(), given)
            each = self._apply_each(query, block, given)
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
                evaluate(Pool(*pool, i), [a[:, [i]] for a in arguments])
                for i, pool in enumerate(self.each_pool())
            ]
            return np.concatenate(answers, axis=-1)
        return self.map_rows(
            lambda rows: evaluate(Members(self, rows), [a[:, rows] for a in arguments])
        )

    def _apply(self, query: Query, mixture: Mixture, given: list[Array]) -> Array:
        law = Law(mixture, self.warp)
        starts = range(0, max(len(given[0]), 1), _VALUES) if given else [0]
        return np.concatenate([query(law, *(a[s : s + _VALUES] for a in given)) for s in starts])

    def _apply_each(self, query: Query, block: _Block, given: list[Array]) -> Array:
        tiled = [np.tile(a, self.n_draws) for a in given]
        result = self._apply(query, block.mixture(apart=True), tiled)
        return result.reshape(len(result), self.n_draws, -1)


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
