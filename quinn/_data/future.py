"""The next times of each series, written as the training table had its own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from quinn._checks import arguments as check
from quinn._checks import limits
from quinn._data import period_text, times
from quinn._data.cadence import DAYS_A_YEAR, Cadence
from quinn._data.columns import Column
from quinn._data.covariates import Covariates
from quinn._data.timeline import DATES, PARTS, Outlook, Timeline, part_number
from quinn._math.arrays import Array


@dataclass(frozen=True)
class Future:
    """Works on the times of an encoder that has a timeline."""

    covariates: Covariates

    @property
    def time(self) -> int:
        return self.covariates.located[0]

    @property
    def column(self) -> Column:
        return self.covariates.items[self.time].column

    @property
    def timeline(self) -> Timeline:
        assert self.covariates.timeline
        return self.covariates.timeline

    @property
    def columns(self) -> list[int]:
        """The positions of the columns that say when a row is, and in which series."""
        return sorted([self.time, *self.timeline.keys, *dict(self.timeline.parts).values()])

    @property
    def _in_years(self) -> bool:
        """Whether the codes are years that stand for days."""
        return bool({"day", "week"} & dict(self.timeline.parts).keys())

    def series(self, codes: Array) -> Array:
        """Number the rows' series."""
        keys = np.nan_to_num(codes[:, self.covariates.panel], nan=np.inf)
        return np.unique(np.pad(keys, [(0, 0), (1, 0)]), axis=0, return_inverse=True)[1].ravel()

    def ends(self, codes: Array) -> Array:
        """Return each series' last time, and its keys."""
        when, series = codes[:, self.time], self.series(codes)
        order = np.lexsort([when, series])
        order = order[~np.isnan(when[order])]
        last = order[np.diff(series[order], append=-1) != 0]
        return np.asarray(codes[last][:, [self.time, *self.timeline.keys]])

    def outlook(self, codes: Array) -> Outlook:
        known = codes[~np.isnan(codes[:, self.time])]
        when, series = known[:, self.time], self.series(known)
        order = np.lexsort([when, series])

        def gaps(values: Array) -> Array:
            each = np.diff(values[order])[np.diff(series[order]) == 0]
            return each[each > 0] if (each > 0).any() else np.diff(np.unique(values))

        ends, hourly = self.ends(codes), "hour" in dict(self.timeline.parts)
        if self.column.kind == "number" and not (self._in_years or hourly):
            return Outlook(Cadence.of_numbers(np.unique(when), gaps(when)), False, ()).of(ends)
        local = self.scaled(when, True)
        cadence = Cadence.of_dates(np.unique(local), gaps(local))
        # When the clocks change, either the gaps or the times of day must give way.
        true, shown = (np.isclose(gaps(self.scaled(when, k)), cadence.step).mean() for k in (0, 1))
        by_clock = shown > true or (shown == true and cadence.step >= 1) or bool(cadence.hours)
        return Outlook(cadence, bool(by_clock), ()).of(ends)

    def scaled(self, when: Array, by_clock: bool | int) -> Array:
        """Return codes of the time in the units of its cadence."""
        if self._in_years:
            return np.round((when - 1970) * DAYS_A_YEAR * 24) / 24
        local = by_clock and times.is_named(self.column.zone)
        return times.clock_days(when, self.column.zone) if local else when

    def frame(self, outlook: Outlook, steps: Any) -> pd.DataFrame:
        """Return the next times of the first series, then those of the second, and so on."""
        ends = np.array(outlook.ends)
        steps = check.whole("steps", steps, 1, max(limits.ROWS // len(ends), 1))
        when = outlook.cadence.after(self.scaled(ends[:, 0], outlook.by_clock), steps).ravel()
        found = self._split(when, outlook.by_clock)
        for j, codes in zip(self.timeline.keys, ends.T[1:], strict=True):
            labels = pd.Series(self.covariates.items[j].column.labels(codes)).infer_objects()
            if labels.dtype.kind == "f" and np.all((labels % 1 == 0) & (labels.abs() < 2**53)):
                labels = labels.astype(int)
            found[j] = labels.repeat(steps).array
        return pd.DataFrame({self.covariates.names[j]: found[j] for j in self.columns})

    def read(self, frame: pd.DataFrame) -> Array:
        """Return the codes of such a frame, with gaps for the other covariates."""
        columns = [item.column for item in self.covariates.items]
        codes = np.full((len(frame), len(columns)), np.nan)
        for j in self.columns:
            codes[:, j] = columns[j].read(frame[columns[j].name])[0]
        codes[:, self.time] = self.timeline.joined(codes[:, self.time], columns, codes)
        return codes

    def _split(self, when: Array, by_clock: bool) -> dict[int, Any]:
        """Return the column of the time, and those of its parts."""
        parts, numbers = dict(self.timeline.parts), dict[str, Any]()
        if "hour" in parts:
            when, numbers["hour"] = np.divmod(np.round(24 * when), 24)
        if self._in_years:
            days = pd.DatetimeIndex(times.clock_times(when, None))
            numbers |= {"month": days.month, "day": days.day, "week": days.isocalendar()["week"]}
            when = np.asarray(days.isocalendar()["year"] if "week" in parts else days.year, float)
        elif part := next((name for name in parts if name != "hour"), None):
            when, rest = np.divmod(np.round(when * PARTS[part][1]), PARTS[part][1])
            numbers[part] = rest + 1
        found = {self.time: self._written(when, by_clock)}
        for part, j in parts.items():
            named = {part_number(part, k): k for k in self.covariates.items[j].column.levels}
            found[j] = [named.get(k, k) for k in np.asarray(numbers[part], int).tolist()]
        return found

    def _written(self, when: Array, by_clock: bool) -> Any:
        column, dtype = self.column, self.timeline.dtype
        whole = "int" in dtype.lower()
        if column.kind == "number":
            return when.astype(int) if whole and not np.any(when % 1) else when
        if column.kind == "duration":
            return times.spans(when)
        stamps = pd.DatetimeIndex(times.clock_times(when, None))
        if column.form:
            return pd.Series(period_text.written(column.form, stamps)).astype(int if whole else str)
        if dtype.startswith("period"):
            return pd.PeriodIndex(stamps, dtype=types.pandas_dtype(dtype))
        stamps = times.in_zone(stamps, column.zone, by_clock)
        if dtype.startswith("datetime64"):
            return stamps.as_unit(dtype.removeprefix("datetime64[").split(",")[0].rstrip("]"))
        return stamps.date if dtype == DATES else stamps.strftime(dtype) if "%" in dtype else stamps


def with_outlook(covariates: Covariates, codes: Array) -> Covariates:
    """Keep what `future` needs of rows that are about to be left out."""
    if covariates.timeline is None:
        return covariates
    timeline = replace(covariates.timeline, outlook=Future(covariates).outlook(codes))
    return replace(covariates, timeline=timeline)
