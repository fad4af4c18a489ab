"""Tells from the covariates alone what could be a time, and whether it lays out series."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, product

import numpy as np

from quinn._data.covariates import Covariates
from quinn._data.period_text import month_of
from quinn._data.timeline import PARTS, Timeline, part_numbers, words
from quinn._math.arrays import Array

_YEARS = (1500, 2200)
_TIME_WORDS = (
    "t time timestamp date year yr quarter qtr month mnth week wk day hour hr minute second period"
)
# Alone, these name a moment. "Days" and "time" are as often how long something took.
_MOMENT_WORDS = ("timestamp", "date", "quarter", "month", "week", "day", "period")
_FEWEST_TIMES = 3
_ABSURD = 1e30  # a span of times, whose square must still be a number
# Months and rounded decimals give uneven steps, though never as much as a missing time does.
_UNEVEN = 1.55
# In a series at least so many rows come one step after another, and at most so many share a time.
_STEPPED, _SHARED = 0.5, 0.1
_EXAMINED_ROWS, MOST_KEYS = 2000, 8  # these keep the search quick


@dataclass(frozen=True)
class Layout:
    """Covariate `time` as the time of some rows, whose `values` have any parts added."""

    time: int
    values: Array
    timeline: Timeline
    dated: bool = False  # it holds dates or years
    named: bool = False  # its name is that of a time
    numbered: bool = False  # it is not dated, but its name says that it numbers days, or the like

    @property
    def columns(self) -> list[int]:
        return [self.time, *(j for _, j in self.timeline.parts)]

    @cached_property
    def distinct(self) -> Array:
        return np.unique(self.values[~np.isnan(self.values)])

    @cached_property
    def step(self) -> float:
        return float(np.quantile(np.diff(self.distinct), 0.5, method="lower"))

    @property
    def even(self) -> bool:
        return bool(self._stepped(np.diff(self.distinct)).mean() >= _STEPPED)

    def keyed(self, keys: Sequence[int]) -> Layout:
        return replace(self, timeline=replace(self.timeline, keys=tuple(keys)))

    def _stepped(self, gaps: Array) -> Array:
        return (gaps * _UNEVEN > self.step) & (gaps < _UNEVEN * self.step)

    def plain(self, codes: Array, always: Sequence[int], keys: Sequence[int]) -> Layout | None:
        """Find the fewest `keys` that leave one row, or nearly, at each step of each series."""
        if not self.even:
            return None
        # All the rows of the last times, since a sample of the rows would be full of holes.
        known = np.sort(self.values[~np.isnan(self.values)])
        first = min(known[-_EXAMINED_ROWS:][0], self.distinct[-5:][0])
        times, codes = self.values[rows := self.values >= first], codes[rows]
        labels = {j: np.unique(codes[:, j], return_inverse=True)[1] for j in [*always, *keys]}
        sizes = {j: int(own.max()) + 1 for j, own in labels.items()}
        keys = [j for j in keys if 2 * sizes[j] <= len(times)]
        crowds = np.unique(times, return_counts=True)[1]
        needed, few = (1 - _SHARED) * crowds.mean(), [j for j in keys if sizes[j] <= crowds.max()]

        def score(own: Sequence[int]) -> float:
            if np.prod([float(sizes[j]) for j in own]) < needed:
                return 0
            order, linked = in_order(times, [labels[j] for j in own])
            gaps = np.diff(times[order])[linked]
            if 2 * len(gaps) < len(times) or np.mean(gaps == 0) > _SHARED:
                return 0
            stepped = self._stepped(gaps)
            return float(stepped.sum()) if stepped.mean() >= _STEPPED else 0

        for count in range(4):
            among = keys if count < 2 else few[:MOST_KEYS]
            scores = {own: score([*always, *own]) for own in combinations(among, count)}
            if any(scores.values()):
                return self.keyed([*always, *max(scores, key=scores.__getitem__)])
        return None


def in_order(times: Array, labels: Sequence[Array]) -> tuple[Array, Array]:
    """Order the rows by series and time, and flag each but the first that continues a series."""
    order, linked = np.lexsort([times, *labels]), np.ones(len(times) - 1, bool)
    for own in labels:
        linked &= np.diff(np.nan_to_num(own, nan=-1)[order]) == 0
    return order, linked


def names_a_time(name: str) -> bool:
    return bool({word.removesuffix("s") for word in words(name)} & set(_TIME_WORDS.split()))


def layouts(covariates: Covariates, codes: Array, j: int) -> Iterator[Layout]:
    """Yield covariate j as a time, and then with the parts that stand beside it, if any do."""
    item, values = covariates.items[j], codes[:, j]
    column, yearly = item.column, _YEARS[0] <= item.low and item.high <= _YEARS[1]
    if column.categorical or 2 * np.isnan(values).sum() >= len(values):
        return
    if (span := item.high - item.low) and not 1 / _ABSURD < span < _ABSURD:
        return
    yearly &= column.kind == "number"
    named = names_a_time(column.name) or column.kind == "duration"
    numbered = column.kind == "number" and not yearly and column.name.lower() in _MOMENT_WORDS
    bare = Layout(j, values, Timeline(), column.kind == "date", named, numbered)
    if len(bare.distinct) >= _FEWEST_TIMES:
        yield replace(bare, dated=bare.dated or (yearly and bare.step <= 10 and bare.even))
    daily = column.kind == "date" or "day" in words(column.name)
    daily &= not column.form or "{day" in column.form
    yearly |= column.kind == "number" and bool(words(column.name) & {"year", "yr"})
    if (yearly or daily) and not np.any(bare.distinct % 1):
        timeline = Timeline(parts=_parts(covariates, codes, yearly))
        joined = timeline.joined(values, [each.column for each in covariates.items], codes)
        whole = Layout(j, joined, timeline, bare.dated or yearly, named, numbered)
        if timeline.parts and len(whole.distinct) >= _FEWEST_TIMES:
            yield whole


def _parts(covariates: Covariates, codes: Array, yearly: bool) -> tuple[tuple[str, int], ...]:
    found: dict[str, int] = {}
    for (j, item), part in product(enumerate(covariates.items), PARTS):
        column, own = item.column, words(item.column.name)
        named = own & set(PARTS[part][0].split()) and not {"day", "week"} <= own
        first = str(column.levels[0]) if column.levels else ""
        spelt = {"month": month_of(first), "quarter": first.upper() == "Q1"}.get(part)
        if (named or spelt) and column.kind not in ("date", "group") and item.low < item.high:
            gaps = np.isnan(part_numbers(part, column, codes[:, j]))
            if np.array_equal(gaps, np.isnan(codes[:, j])):
                found.setdefault(part, j)
    choices = ["month day hour", "month day", "month", "week", "quarter"] if yearly else ["hour"]
    names = next((each.split() for each in choices if set(each.split()) <= set(found)), [])
    return tuple((name, found[name]) for name in names)


def possible_keys(covariates: Covariates, without: Sequence[int]) -> list[int]:
    """Return the columns that might name a series, the likeliest first."""
    found = [
        j for j, item in enumerate(covariates.items)
        if j not in without and item.low < item.high and item.column.kind != "date"
        and (j in covariates.groups or not _names_a_part(item.column.name))
    ]  # fmt: skip
    categorical = [item.column.categorical for item in covariates.items]
    return sorted(found, key=lambda j: (j not in covariates.groups, not categorical[j]))


def _names_a_part(name: str) -> bool:
    return names_a_time(name) and len(words(name)) == 1
