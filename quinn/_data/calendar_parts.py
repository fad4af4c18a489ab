"""The parts of a date, such as its weekday, each of which sorts clock times into levels."""

from __future__ import annotations

import calendar
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np
import pandas as pd

from quinn._data import times
from quinn._math.arrays import Array

_ORDINALS = ("first", "second", "third", "fourth", "fifth")
_COMMON_YEAR = pd.date_range("2001-01-01", "2001-12-31")
_LAST_WEEK = 51  # it takes the day that is left over, and so runs from 24 December
_LEAP_DAY = 365  # last, so that every other date has one level in all years
_SHORT_MONTH = 25  # days, which is less than between two months' last working days
_LIMIT = 2.9e6  # days from 1970. Beyond them a date has no calendar, but still has its trend


class Clock:
    """Days since 1970, as a zone's clocks and calendars showed them."""

    def __init__(self, codes: Array, zone: str | None) -> None:
        self.known = np.abs(codes) < _LIMIT
        self.moments = times.clock_times(np.where(self.known, codes, 0), zone)

    def since_1970(self, unit: str) -> Array:
        if unit == "W":  # NumPy's weeks begin on Thursdays
            return (self.since_1970("D") + 3) // 7
        return self.moments.astype(f"datetime64[{unit}]").astype(np.int64)

    def _days_into(self, unit: str, later: int = 0) -> Array:
        start = (self.since_1970(unit) + later).astype(f"datetime64[{unit}]")
        return self.since_1970("D") - start.astype("datetime64[D]").astype(np.int64)

    @cached_property
    def hour(self) -> Array:
        return self.since_1970("h") % 24

    @cached_property
    def weekday(self) -> Array:
        return (self.since_1970("D") + 3) % 7  # 1970 began on a Thursday

    @cached_property
    def month(self) -> Array:
        return self.since_1970("M") % 12

    @cached_property
    def day(self) -> Array:
        """The days since the month began."""
        return self._days_into("M")

    @cached_property
    def days_left(self) -> Array:
        return -1 - self._days_into("M", 1)

    @cached_property
    def day_of_year(self) -> Array:
        starts = np.flatnonzero(_COMMON_YEAR.day == 1)
        leap = (self.month == 1) & (self.day == 28)
        return np.where(leap, _LEAP_DAY, starts[self.month] + self.day)

    def week(self) -> Array:
        day = np.where(self.day_of_year == _LEAP_DAY, self._days_into("Y"), self.day_of_year)
        return np.minimum(day // 7, _LAST_WEEK)

    def iso_week(self) -> Array:
        thursdays = (self.since_1970("D") + 3 - self.weekday).astype("datetime64[D]")
        return (thursdays - thursdays.astype("datetime64[Y]")).astype(np.int64) // 7

    def working_days(self, other: Array) -> Array:
        """Count those from each day to another, or give -1 on a weekend."""
        first, last = np.sort([self.since_1970("D"), self.since_1970("D") + other], axis=0)
        count = np.busday_count(first.astype("datetime64[D]"), (last + 1).astype("datetime64[D]"))
        return np.where(self.weekday < 5, count - 1, -1)

    def since_easter(self) -> Array:
        """Count from the Sunday seven weeks before it, or give -1 beyond Corpus Christi."""
        years, place = np.unique(1970 + self.since_1970("Y"), return_inverse=True)
        sundays = [(datetime(max(k, 1), 1, 1) + pd.offsets.Easter()).date() for k in years.tolist()]
        days = (
            self.since_1970("D") - np.array(sundays, "datetime64[D]").astype(np.int64)[place] + 49
        )
        return np.where((days >= 0) & (days < 112), days, -1)


@dataclass(frozen=True)
class Part:
    """Within one `unit` of time a level occurs once, however many rows it has.

    If it is `whole`, all its levels may differ a little. Otherwise only a few, such as holidays.
    If its `size` levels in turn make up a `cycle`, the effect is named after that.
    """

    level: Callable[[Clock], Array]
    label: Callable[[int], str]
    unit: str = "D"
    whole: bool = False
    cycle: str = ""
    size: int = 0

    def levels(self, clock: Clock) -> Array:
        """Return each time's level, or -1 if it has none."""
        return np.where(clock.known, self.level(clock), -1)


def parts_of(codes: Array) -> dict[str, Part]:
    """Return the parts that some dates can have. Months have no weekday, and days have no hour."""
    closest = np.diff(np.unique(codes[~np.isnan(codes)])).min(initial=np.inf)
    within = {"m": 0.9 / 24, "h": 0.9}  # short of a whole step, since clocks change
    return {
        name: part
        for name, part in PARTS.items()
        if name == "month" or closest < within.get(part.unit, _SHORT_MONTH)
    }


def _date(day: int) -> str:
    if day == _LEAP_DAY:
        return "29 February"
    return f"{_COMMON_YEAR[day].day} {_COMMON_YEAR[day].month_name()}"


def _week(week: int) -> str:
    return f"{_date(7 * week)} to {_date(7 * week + 6 + (week == _LAST_WEEK))}"


def _nth(level: int) -> str:
    return f"the {_ORDINALS[level // 7]} {calendar.day_name[level % 7]}"


def _month(month: int) -> str:
    return calendar.month_name[month + 1]


def _before_the_end(kind: str) -> Callable[[int], str]:
    return lambda k: f"{kind} {k + 1} from the month's end" if k else f"the month's last {kind}"


# Saved fits name these, so a name keeps its meaning. Of two that fit alike, the first is taken.
PARTS = {
    "hour": Part(lambda c: c.hour, "the hour from {:02}:00".format, "h", True, "time of day", 24),
    "weekday": Part(
        lambda c: c.weekday, lambda k: f"{calendar.day_name[k]}s", "D", True, "day of the week", 7
    ),
    "month": Part(lambda c: c.month, _month, "Y", True, "time of year", 12),
    "day of the month": Part(lambda c: c.day, lambda k: f"day {k + 1} of the month", "D", True),
    "end of the month": Part(lambda c: c.days_left, _before_the_end("day")),
    "week": Part(Clock.week, _week, "Y", True, "time of year", 52),
    "ISO week": Part(Clock.iso_week, lambda k: f"ISO week {k + 1}", "W", True, "time of year", 53),
    "day of the year": Part(lambda c: c.day_of_year, _date),
    "minute": Part(lambda c: c.since_1970("m") % 60, "minute {} of the hour".format, "m", True),
    "hour of the week": Part(
        lambda c: 24 * c.weekday + c.hour,
        lambda k: f"{calendar.day_name[k // 24]}s from {k % 24:02}:00",
        "h",
    ),
    "fortnight": Part(
        lambda c: (c.since_1970("D") + 3) % 14, lambda k: f"every other {calendar.day_name[k % 7]}"
    ),
    "working day": Part(
        lambda c: c.working_days(-c.day), lambda k: f"working day {k + 1} of the month"
    ),
    "last working days": Part(
        lambda c: c.working_days(c.days_left), _before_the_end("working day")
    ),
    "weekday of the month": Part(
        lambda c: c.day // 7 * 7 + c.weekday, lambda k: f"{_nth(k)} of the month"
    ),
    "last weekday of the month": Part(
        lambda c: np.where(c.days_left < 7, c.weekday, -1),
        lambda k: f"the last {calendar.day_name[k]} of the month",
    ),
    "weekday of a month": Part(
        lambda c: 35 * c.month + c.day // 7 * 7 + c.weekday,
        lambda k: f"{_nth(k % 35)} of {_month(k // 35)}",
    ),
    "last weekday of a month": Part(
        lambda c: np.where(c.days_left < 7, 7 * c.month + c.weekday, -1),
        lambda k: f"the last {calendar.day_name[k % 7]} of {_month(k // 7)}",
    ),
    "Easter": Part(Clock.since_easter, lambda k: f"day {k - 49:+} from Easter Sunday"),
}
