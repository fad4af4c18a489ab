"""Refuses rows that sum up other rows. A label alone proves nothing: the numbers must agree."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
import pyarrow as pa

from quinn._front.files.spellings import found
from quinn._math.arrays import Array

_LABELS = {"sum": r"(.*\W)?((sub)?totals?|sum)(\W.*)?", "mean": "average|avg|mean",
           "median": "median", "min": "min(imum)?", "max": "max(imum)?", "count": "count",
           "std": r"sd|std|st\.? ?dev"}  # fmt: skip
_BARE_TOTAL = r"(?i)(grand |overall )?(totals?|sum)[.:]?"
_FEWEST_SUMMED = 5  # rows, for a sum to be known without a label
_CHANCE = 0.01  # if valid rows could add up more often than this, a sum proves nothing
_ROUNDING = 1e-12  # the relative error of a running sum
_DECIMALS = 9  # a statistic with more is taken to be unrounded


@np.errstate(all="ignore")
def refuse_totals(numbers: pd.DataFrame, words: pa.Table, lines: Array) -> None:
    """`numbers` are the numeric columns, and `words` the columns that might hold a label."""
    remedy = "so it is not a row of data. Remove it, and any others like it."
    for column in words.columns:
        for row, label in _labelled(numbers, column):
            raise ValueError(f"Line {lines[row]} says {label!r} and sums up other rows, {remedy}")
    for step, side in ((1, "above"), (-1, "below")):
        for row, n in _unlabelled([x.to_numpy(dtype=float)[::step] for _, x in numbers.items()]):
            line = lines[::step][row]
            raise ValueError(f"Line {line} is the sum of the {n:,} rows {side} it, {remedy}")


def _labelled(numbers: pd.DataFrame, column: pa.Array) -> Iterator[tuple[int, str]]:
    """Find labels whose every row has its statistic of all the rest, or of a run beside it."""
    any_label = f"(?i)^({'|'.join(_LABELS.values())})[.:]?$"
    if numbers.empty or not found(column.unique(), any_label).any():
        return
    rows = np.flatnonzero(found(column, any_label))
    rest, edges, labels = numbers.drop(rows), [-1, *rows, len(numbers)], column.take(rows)

    def agrees(i: int, statistic: str, overall: pd.Series, alone: bool) -> bool:
        x = numbers.iloc[rows[i]].to_numpy(dtype=float)
        runs = [numbers[edges[k] + 1 : edges[k + 1]] for k in (i, i + 1)]
        expected = [overall, *(getattr(run, statistic)() for run in runs if len(run) > 1)]
        rounding = 0.5 / 10.0 ** sum(x.round(places) != x for places in range(_DECIMALS))
        close = np.isclose(x, expected, _ROUNDING, rounding) & (x != 0)
        if statistic != "sum":
            return bool(close.sum(axis=1).max() >= max(np.isfinite(x).sum(), 1))
        if alone and rows[i] == len(numbers) - 1:
            stale = _out_of_date(x, rest, rounding)
            # "Total knee replacement" may head one costly row, which is not large in every column.
            if re.fullmatch(_BARE_TOTAL, labels[i].as_py()) or stale.sum() >= max(len(x), 2):
                close[0] |= stale
        # Beside a sum, other columns often hold a mean or a year. A run is weaker proof.
        shares = close.sum(axis=1) / max(np.isfinite(x).sum(), 1)
        return bool(shares[0] >= 1 / 2 or shares.max() > 1 / 2)

    for statistic, pattern in _LABELS.items() if len(rest) > 1 else ():
        places = pd.Series(np.flatnonzero(found(labels, f"(?i)^({pattern})[.:]?$")))
        overall = getattr(rest, statistic)() if len(places) else None
        for label, group in places.groupby(np.asarray(labels)[places], sort=False):
            if all(agrees(i, statistic, overall, len(places) == 1) for i in group):
                yield rows[group.iloc[0]], label


def _out_of_date(x: Array, rest: pd.DataFrame, rounding: Array | float) -> Array:
    """Flag the numbers that could have been their column's sum before rows came or went."""
    values = np.nan_to_num(rest.to_numpy(dtype=float))
    of_first_rows = np.isclose(x, values.cumsum(axis=0), _ROUNDING, rounding).any(axis=0)
    of_most_rows = np.abs(x) > np.abs(values.sum(axis=0)) / 2
    return (np.abs(x) > 2 * np.abs(values).max(axis=0)) & (of_first_rows | of_most_rows)


def _unlabelled(columns: list[Array]) -> Iterator[tuple[int, int]]:
    """Find rows that are the sum of those directly above them, with the number of those."""
    # Each row is looked up by one column: best one whose running sum only rises.
    columns = sorted(columns, key=lambda x: np.count_nonzero(~(x > 0)))
    sums = [np.zeros(len(x) + 1) for x in columns]
    for x, total in zip(columns, sums, strict=True):
        np.copyto(total[1:], x, where=np.isfinite(x))
        total.cumsum(out=total)
    errors = [_ROUNDING * max(total.max(), -total.min()) for total in sums]
    seen: Array = np.zeros(1, dtype=bool)
    for x, total, error in zip(columns, sums, errors, strict=True):
        if seen.all():
            break
        rows, seen = np.flatnonzero((np.abs(x) > 0) & ~seen), seen | (np.abs(x) > 0)
        if not (x < 0).any():  # then a sum is at least that of the last few, which few rows are
            least = total[rows] - total.take(rows - _FEWEST_SUMMED, mode="clip")
            rows = rows[x[rows] + error >= least]
        if not len(rows):
            continue
        # A row's sum starts where the running sum was less than it is now by that row's value.
        order = np.argsort(total, kind="stable")
        start = order[total[order].searchsorted(total[rows] - x[rows] - error).clip(max=len(x))]
        for other, running, allowed in zip(columns, sums, errors, strict=True):
            miss = np.abs(running[rows] - running[start] - other[rows])
            good = (rows - start >= _FEWEST_SUMMED) & ~(miss > allowed)
            rows, start = rows[good], start[good]
        if len(rows) and (sure := _beyond_chance(columns, rows, start == 0)) is not None:
            yield rows[sure], rows[sure] - start[sure]


def _beyond_chance(columns: list[Array], rows: Array, from_top: Array) -> int | None:
    """Find the first of the rows whose adding up is no accident, as that of counts often is."""
    # A sum that may start anywhere has many tries, and a value of many steps is rarely met.
    chance = np.where(from_top, 1.0, len(columns[0]))
    for x in columns:
        # A column's step is a short gap between its values, though not the very shortest.
        if len(steps := np.diff(np.unique(x[np.isfinite(x)]))):
            chance /= np.fmax(np.abs(x[rows]) / np.quantile(steps, 0.25), 1)
    # The sum of the whole table needs only to stand out.
    chance = np.where(from_top & (rows == len(columns[0]) - 1), chance.clip(0, _CHANCE / 2), chance)
    for i in np.flatnonzero(chance < _CHANCE):
        # Every row that is at least half as large had the same chance.
        alike = np.all([~(abs(x) < abs(x[rows[i]]) / 2) for x in columns], axis=0)
        if chance[i] * alike.sum() < _CHANCE:
            return int(i)
    return None
