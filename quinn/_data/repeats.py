"""Finds whether whole rows repeat more often than chance would make them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from quinn._math.arrays import Array

_MANY = 0.2  # of the rows. Fewer copies narrow the bands by under a tenth
_BEYOND_CHANCE = 3.0  # times the pairs that ties explain
_COMMON, _FEWEST_COMMON = 0.05, 8  # a value with this share and count of rows ties by nature
# The step of a grid is the gap between neighbouring values at this level, with room for rounding.
_STEP_LEVEL, _ROOM = 0.1, 1.6


def cells_of(codes: Array) -> Array:
    """Return a number for each row, which is the same where the covariates are."""
    return np.asarray(pd.util.hash_pandas_object(pd.DataFrame(codes), index=False))


def count_copies(codes: Array, y: Array, weights: Array) -> float:
    """Return the weight of the rows that are copies, if ties do not explain them.

    Rows with equal covariates are a *cell*. Two rows of a cell tie about as often as they differ
    by one step of the response's grid, or, if it is heaped, as often as rows of different cells.
    """
    if not weights.any():
        return 0.0
    cells = cells_of(codes)
    order = np.lexsort([y, cells])
    order = order[weights[order] > 0]
    cells, y = cells[order], y[order]
    starts = np.flatnonzero(np.append(True, (cells[1:] != cells[:-1]) | (y[1:] != y[:-1])))
    copies = np.add.reduceat(weights[order], starts)
    cell = np.unique(cells[starts], return_inverse=True)[1]
    grid, value = np.unique(y[starts], return_inverse=True)
    in_cell, with_value, total = np.bincount(cell, copies), np.bincount(value, copies), copies.sum()
    rare = with_value[value] < max(_COMMON * total, _FEWEST_COMMON)
    extra = np.maximum(copies - 1, 0) * rare
    if extra.sum() < _MANY * total:
        return 0.0
    step = _ROOM * np.quantile(np.diff(grid), _STEP_LEVEL) if len(grid) > 1 else 0
    beside = (np.diff(cell) == 0) & (np.diff(grid[value]) < step)
    by_steps = (copies[1:] * copies[:-1]) @ beside
    across = (with_value[value] - copies) / np.maximum(total - in_cell[cell], 1)
    by_heaps = (copies * rare) @ (across * np.maximum(in_cell[cell] - 1, 0))
    if copies @ extra <= _BEYOND_CHANCE * max(by_steps, by_heaps):
        return 0.0
    return float(extra.sum())
