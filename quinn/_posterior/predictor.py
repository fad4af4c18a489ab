"""Evaluates rows' distributions in blocks, so that memory never grows as draws times rows."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import TypeVar

import joblib
import numpy as np

from quinn._engine.quantile_solver import Solver
from quinn._math.arrays import Array, credible_interval
from quinn._math.blas import one_blas_thread
from quinn._math.components import Components
from quinn._math.law import Law
from quinn._math.lookups import NewLevels
from quinn._math.mixture import Mixture, StreamedMixture
from quinn._math.network import Network
from quinn._math.warp import Warp

# A query takes a law of n rows and its arguments, each (n_values, n), to (n_results, n).
Query = Callable[..., Array]
Reduce = Callable[[Array], Array]
T = TypeVar("T")

_PAIRS = 1 << 13  # draws times rows in a block, whose arrays then stay in the CPU's cache
_VALUES = 32  # evaluated at once
_BLOCKS_A_THREAD, _MOST_THREADS = 4, 8  # beyond these, Python's lock takes back the gain


@dataclass(frozen=True)
class Predictor:
    """Draws of the weights, (chain, draw, size), at some rows. If `pooled`, they are one row.

    After the network's columns, x has a key for each of `new_levels`: zero for a known level.
    """

    network: Network
    warp: Warp
    weights: Array
    x: Array
    pooled: bool = False
    new_levels: tuple[NewLevels, ...] = ()
    n_jobs: int | None = -1

    @property
    def n_rows(self) -> int:
        return 1 if self.pooled else len(self.x)

    @property
    def n_draws(self) -> int:
        return int(self.weights.shape[0] * self.weights.shape[1])

    @cached_property
    def solver(self) -> Solver | None:
        return Solver.find(self.network, self.weights.reshape(self.n_draws, -1))

    def blocks(self) -> list[slice]:
        step = max(_PAIRS // self.n_draws, 1)
        return [slice(start, start + step) for start in range(0, len(self.x), step)]

    def components(self, rows: slice) -> Components:
        weights = self.weights.reshape(self.n_draws, -1)
        return self.network.components(weights, self.x[rows], self.offsets(rows))

    def offsets(self, rows: slice) -> Array:
        """Return what the levels of these rows, known and new, add to the network."""
        x, new = self.x[rows], self.new_levels
        weights = self.weights.reshape(self.n_draws, -1)
        offsets = self.network.offsets(weights, x, [levels.lookup for levels in new])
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
            ends = credible_interval(self._apply_each(query, block, given), level, axis=1)
            return np.stack([self._apply(query, block, given), *ends], axis=1)

        return self._over_blocks(evaluate, arguments)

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
            return evaluate(_Pool(self), list(arguments))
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

    def __init__(self, predictor: Predictor) -> None:
        self._predictor = predictor
        super().__init__(partial(self._stream, Components.together))

    def _stream(self, arrange: Callable[[Components], Components]) -> Iterator[Components]:
        return (arrange(self._predictor.components(rows)) for rows in self._predictor.blocks())

    def by_draw(self) -> Mixture:
        return StreamedMixture(partial(self._stream, Components.across))


class _Rows(StreamedMixture):
    """A block of rows. NumPy runs their network only if the compiled solver cannot answer."""

    def __init__(self, predictor: Predictor, rows: slice) -> None:
        self._solver, self._x = predictor.solver, predictor.x[rows]
        self._offsets = partial(predictor.offsets, rows)
        self._components = components = cache(partial(predictor.components, rows))
        super().__init__(lambda: [components()])

    def by_draw(self) -> Mixture:
        return self._components().apart()

    def ppf(self, mass: Array) -> Array:
        if self._solver is None:
            return self._components().ppf(mass)
        values = self._solver.ppf(self._x, self._offsets(), mass)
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
    cores = min(joblib.effective_n_jobs(n_jobs), joblib.cpu_count(), _MOST_THREADS)
    workers = min(cores, len(items) // _BLOCKS_A_THREAD)
    if workers < 2:
        for item in items:
            function(item)
        return
    pool = ThreadPoolExecutor(workers)
    try:
        list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
