"""Finds the rows that are copies of others, and tells them from rows that are equal by chance."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from quinn._data.response import Observations
from quinn._math.arrays import Array

_MANY = 0.2  # of the rows. Fewer copies narrow the bands by under a tenth
_BEYOND_CHANCE = 3.0  # times the pairs that ties explain
_COMMON = 0.05  # a value with this share of the rows ties by nature
_FEWEST = 8  # rows or cells, to show anything
_UNANIMOUS = 0.9  # of the cells that hold several observations. By chance it is a third at most
# The step of a grid is the gap between neighbouring values at this level, with room for rounding.
_STEP_LEVEL, _ROOM, _DECIMALS = 0.1, 1.6, 6
_LAGS = range(1, 11)  # nine other values may lie between two heaps


def numbered(columns: Iterable[Any], n_rows: int, spare: int = 0) -> Array:
    """Number the distinct rows of some columns, in the order in which they first appear.

    No more columns are read once only `spare` rows may be repeats.
    """
    numbers = np.zeros(n_rows, int)
    for column in columns:
        if numbers.max() + 1 >= n_rows - spare:
            break
        # A cell such as a list is refused, with its row, when the column is read.
        with suppress(TypeError):
            numbers = pd.factorize(numbers * (n_rows + 1) + pd.factorize(column)[0] + 1)[0]
    return numbers


@dataclass(frozen=True)
class Tally:
    """The distinct rows of a table, and how often each occurs.

    Those with equal covariates are a `cell`, and those with equal responses share a `value`.
    """

    cell: Array
    value: Array
    y: Array  # NaN if it is censored
    counts: Array

    @classmethod
    def of(cls, table: pd.DataFrame, rows: Observations) -> tuple[Tally, Array]:
        """Tally the rows that have weight, and return each one's place in the tally too."""
        used, rows = rows.used, rows.take(rows.used)
        n = len(rows.lower)
        spare = _FEWEST - 1 if np.all(rows.frequencies == 1) else 0  # too few to be called copies
        cell = numbered((column.array[used] for _, column in table.items()), n, spare)
        value = numbered([rows.lower, rows.upper, rows.entry], n)
        place = numbered([cell, value], n)
        _, first, counts = np.unique(place, return_index=True, return_counts=True)
        y = np.where(rows.point, rows.lower, np.nan)
        return cls(cell[first], value[first], y[first], counts * 1.0), place

    @property
    def times_entered(self) -> int:
        """The factor that all the counts share, if they are too many to share one by chance."""
        whole = np.minimum(self.counts, 2**53).astype(np.int64)
        return int(np.gcd.reduce(whole)) if len(whole) >= 2 * _FEWEST else 1

    @property
    def lacks_variety(self) -> bool:
        """Whether many rows repeat, though no cell has two responses or most full ones do not."""
        full = (~self._shared & (self.counts >= _FEWEST))[self._telling]
        repeats = 1 - len(self.counts) / self.counts.sum()
        return bool(repeats >= _MANY and (not self._shared.any() or 2 * full.sum() > len(full)))

    def copied(self) -> Array:
        """Flag the rows whose counts are copies. None is, if the response's ties explain them."""
        common, shared, telling = self._common, self._shared, self._telling
        extra, total = self.counts[telling] - 1, self.counts[telling].sum()
        if np.sum(self.counts > 1) < _FEWEST or extra.sum() < _MANY * total:
            return np.zeros(len(common), bool)
        alone = np.sum(telling & ~shared & (self.counts > 1))
        mixed = len(np.unique(self.cell[telling & shared]))
        unanimous = alone >= max(_UNANIMOUS * (alone + mixed), _FEWEST / 2)
        found = unanimous or self._take(telling & ~np.isnan(self.y))._tie_too_often()
        return np.asarray(found & ~(common & shared))

    def _take(self, rows: Array) -> Tally:
        return replace(self, **{name: array[rows] for name, array in vars(self).items()})

    @property
    def _with_value(self) -> Array:
        return np.bincount(self.value, self.counts)[self.value]

    @property
    def _shared(self) -> Array:
        """Whether a row's cell holds another response too."""
        return np.asarray(np.bincount(self.cell)[self.cell] > 1)

    @property
    def _telling(self) -> Array:
        """Whole cells may be zero by nature, so the commonest value shows nothing."""
        return np.asarray(~self._common | (self._with_value < self._with_value.max()))

    @property
    def _common(self) -> Array:
        return np.asarray(self._with_value >= max(_COMMON * self.counts.sum(), _FEWEST))

    def _tie_too_often(self) -> bool:
        """Whether the rare values tie within cells far more often than chance would have them.

        Two rows of a cell tie about as often as they differ by one step of the response's grid,
        or, if it is heaped, as often as rows of different cells. So one cell alone cannot tell.
        """
        if np.sum(self.counts > 1) < _FEWEST or not np.ptp(self.cell):
            return False
        rows = self._take(np.lexsort([self.y, self.cell]))
        cell, counts, rare = rows.cell, rows.counts, ~rows._common
        extra, total = (counts - 1) * rare, counts.sum()
        if extra.sum() < _MANY * total:
            return False
        in_cell = np.bincount(cell, counts)[cell]
        by_steps = rows._a_step_apart()
        across = (rows._with_value - counts) / np.maximum(total - in_cell, 1)
        by_heaps = (counts * rare) @ (across * (in_cell - 1))
        return bool(counts @ extra > _BEYOND_CHANCE * max(by_steps, by_heaps))

    def _a_step_apart(self) -> float:
        """Count the pairs in a cell that differ by the finest step, or by the commonest one."""
        gaps, pairs = [], []
        for lag in _LAGS:
            gaps.append(self.y[lag:] - self.y[:-lag])
            pairs.append(
                self.counts[lag:] * self.counts[:-lag] * (self.cell[lag:] == self.cell[:-lag])
            )
        step = _ROOM * np.quantile(np.diff(np.unique(self.y)), _STEP_LEVEL)
        sizes = pd.factorize(np.round(np.concatenate(gaps) / step, _DECIMALS))[0]
        return float(
            max(pairs[0] @ (gaps[0] < step), np.bincount(sizes, np.concatenate(pairs)).max())
        )
