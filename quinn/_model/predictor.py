"""Evaluates rows' distributions in blocks, so that memory never grows as draws times rows."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import joblib
import numpy as np

from quinn._engine.quantiles import Solver
from quinn._math.arrays import Array
from quinn._math.components import Components
from quinn._math.law import Law
from quinn._math.mixture import Mixture, StreamedMixture
from quinn._math.network import Network
from quinn._math.warp import Warp

# A verb takes a law of n rows and its arguments, each (n_values, n), to (n_results, n).
Verb = Callable[..., Array]
T = TypeVar("T")

_PAIRS = 1 << 13  # draws times rows in a block, whose arrays then stay in the CPU's cache
_SOLVED_PAIRS = 1 << 17  # the same, when the compiled solver does all the work
_VALUES = 32  # evaluated at once


@dataclass(frozen=True)
class Predictor:
    """Draws of the weights, (chain, draw, size), at some inputs. If `pooled`, they are one row."""

    network: Network
    warp: Warp
    weights: Array
    x: Array
    pooled: bool = False

    @property
    def n_rows(self) -> int:
        return 1 if self.pooled else len(self.x)

    @property
    def n_draws(self) -> int:
        return int(self.weights.shape[0] * self.weights.shape[1])

    @cached_property
    def solver(self) -> Solver | None:
        return Solver.find(self.network, self.weights.reshape(self.n_draws, -1))

    def blocks(self, pairs: int = _PAIRS) -> list[slice]:
        step = max(pairs // self.n_draws, 1)
        return [slice(start, start + step) for start in range(0, len(self.x), step)]

    def components(self, rows: slice) -> Components:
        return self.network.components(self.weights.reshape(self.n_draws, -1), self.x[rows])

    def mean_of(self, verb: Verb, *arguments: Array) -> Array:
        """Apply a verb to each row's posterior-mean distribution: (n_results, n_rows)."""
        if self.pooled:
            return self._apply(verb, self._stream(Components.together, self.n_draws), arguments)

        def evaluate(rows: slice) -> Array:
            mixture = cast("Mixture", _Block(self, rows))
            return self._apply(verb, mixture, [a[:, rows] for a in arguments])

        solved = verb is Law.quantile and not self.warp.atoms and self.solver is not None
        return self.map_rows(evaluate, _SOLVED_PAIRS if solved else _PAIRS)

    def each_of(
        self, verb: Verb, *arguments: Array, reduce: Callable[[Array], Array] = lambda a: a
    ) -> Array:
        """Apply a verb to each draw's distribution: (n_results, n_draws, n_rows), reduced."""

        def evaluate(mixture: Mixture, rows: slice) -> Array:
            tiled = [np.tile(a[:, rows], self.n_draws) for a in arguments]
            result = self._apply(verb, mixture, tiled)
            return reduce(result.reshape(len(result), self.n_draws, -1))

        if self.pooled:
            return evaluate(self._stream(Components.across, 1), slice(None))
        return self.map_rows(lambda rows: evaluate(self.components(rows).apart(), rows))

    def map_rows(self, function: Callable[[slice], Array], pairs: int = _PAIRS) -> Array:
        """Join the results for all blocks of rows along their last axis."""
        blocks = self.blocks(pairs)
        first = function(blocks[0])
        result = np.empty((*first.shape[:-1], len(self.x)))
        result[..., blocks[0]] = first

        def fill(rows: slice) -> None:
            result[..., rows] = function(rows)

        _in_threads(fill, blocks[1:])
        return result

    def _stream(self, arrange: Callable[[Components], Components], each: int) -> Mixture:
        def parts() -> Iterator[Components]:
            return (arrange(self.components(rows)) for rows in self.blocks())

        return StreamedMixture(parts, each * len(self.x))

    def _apply(self, verb: Verb, mixture: Mixture, arguments: Iterable[Array]) -> Array:
        law, given = Law(mixture, self.warp), list(arguments)
        starts = range(0, max(len(given[0]), 1), _VALUES) if given else [0]
        return np.concatenate([verb(law, *(a[s : s + _VALUES] for a in given)) for s in starts])


@dataclass
class _Block:
    """Stands in for some rows' `Components`, which quantiles may never need to build."""

    predictor: Predictor
    rows: slice
    _plain: Components | None = None

    @property
    def plain(self) -> Components:
        # Before Python 3.12, cached_property would make all threads take turns here.
        if self._plain is None:
            self._plain = self.predictor.components(self.rows)
        return self._plain

    def __getattr__(self, name: str) -> Any:
        return getattr(self.plain, name)

    def ppf(self, mass: Array) -> Array:
        solver, x = self.predictor.solver, self.predictor.x[self.rows]
        if solver is None:
            return self.plain.ppf(mass)
        values = solver.ppf(x, mass)
        left = np.flatnonzero(np.isnan(values).any(axis=0))
        rest = replace(self.predictor, x=x[left])
        for rows in rest.blocks():
            levels = np.flatnonzero(np.isnan(values[:, left[rows]]).any(axis=1))
            place = levels[:, None], left[rows]
            plain = rest.components(rows).ppf(mass[place])
            values[place] = np.where(np.isnan(values[place]), plain, values[place])
        return values


def _in_threads(function: Callable[[T], None], items: list[T]) -> None:
    """Call a function on each item, on all cores. NumPy releases Python's lock as it works."""
    workers = min(joblib.cpu_count(), len(items) // 4, 8)
    if workers < 2:
        for item in items:
            function(item)
        return
    pool = ThreadPoolExecutor(workers)
    try:
        list(pool.map(function, items))
    finally:
        pool.shutdown(cancel_futures=True)
