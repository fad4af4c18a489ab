"""Which columns say when each row of a series was, and which series of a panel it is in."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from quinn._data.cadence import DAYS_A_YEAR, Cadence
from quinn._data.columns import Column
from quinn._data.period_text import month_of
from quinn._data.times import ISO
from quinn._math.arrays import Array

DATES = "date"  # in place of a dtype, for the objects of Python's own
# The parts that may stand beside a year or a day: the words that name each, and its last value.
PARTS = {
    "month": ("month mon mo mnth mth mm", 12),
    "quarter": ("quarter qtr q", 4),
    "week": ("week wk", 53),
    "day": ("day dd", 31),
    "hour": ("hour hr hh", 24),
}


@dataclass(frozen=True)
class Outlook:
    """How the times go on, perhaps `by_clock` in their zone, from each series' time and keys."""

    cadence: Cadence
    by_clock: bool
    ends: tuple[tuple[float, ...], ...]

    def of(self, ends: Array) -> Outlook:
        return replace(self, ends=tuple(map(tuple, ends.tolist())))


@dataclass(frozen=True)
class Timeline:
    """The positions of the `keys` that part the series, and of any finer `parts` of the time.

    A part is a name in `PARTS` and a position. The parts are added to the code of the time's own
    column, so that a year beside a month is read as 1998.25. The fit may have `found` it all.
    The time's column had this `dtype`. Only a fit without its rows stores their `outlook`.
    """

    keys: tuple[int, ...] = ()
    parts: tuple[tuple[str, int], ...] = ()
    found: bool = False
    dtype: str = ""
    outlook: Outlook | None = None

    def joined(self, times: Array, columns: Sequence[Column], codes: Array) -> Array:
        """Return whole years, or days, with their parts added."""
        part = {name: part_numbers(name, columns[j], codes[:, j]) for name, j in self.parts}
        hours = part.pop("hour", 0) / 24
        if not part:
            return times + hours
        if "day" not in part and "week" not in part:
            ((name, numbers),) = part.items()
            return times + (numbers - 1) / PARTS[name][1]
        if "week" in part:  # the first is the one that holds the 4th of January
            fourth = _first_days(times, 1) + 3
            days = fourth - (fourth + 3) % 7 + 7 * (part["week"] - 1)
        else:
            days = _first_days(times, part["month"]) + part["day"] - 1
        return 1970 + (days + hours) / DAYS_A_YEAR


def dtype_of(values: pd.Series) -> str:
    """Name a column's type or, if it holds ISO text, give the format that writes more like it."""
    first = values[values.notna()].iloc[0]
    if isinstance(first, str) and (text := ISO.fullmatch(first.strip())):
        clock = text[0][10:11] + "%H:%M" + ":%S" * bool(text[2]) + ".%f" * bool(text[3])
        return "%Y-%m-%d" + clock * bool(text[1]) + "%z" * bool(text["offset"])
    return DATES if type(first) is datetime.date else str(values.dtype)


def words(name: str) -> set[str]:
    """Return the words of a column's name, such as those of OrderYear or order_year."""
    return {word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def part_numbers(part: str, column: Column, codes: Array) -> Array:
    """Return a column's values as numbers of that part, and NaN for any that is none."""
    if column.categorical:
        numbers = [part_number(part, level) for level in column.levels]
        codes = np.array([*numbers, np.nan])[np.where(codes >= 0, codes, -1).astype(int)]
    fits = (codes >= (part != "hour")) & (codes <= PARTS[part][1]) & (codes == np.round(codes))
    return np.where(fits, codes, np.nan)


def part_number(part: str, level: object) -> float:
    if digits := re.fullmatch(rf"(?i)(?:{part[0]}[a-z]* ?)?(\d\d?)", str(level)):
        return float(digits[1])
    return month_of(str(level)) or np.nan if part == "month" else np.nan


def _first_days(years: Array, months: Array | int) -> Array:
    """Return the first of each month as days since 1970."""
    count = 12 * (years - 1970) + months - 1
    known = np.abs(count) < 1e9  # neither a gap nor absurd
    days = np.where(known, count, 0).astype("M8[M]").astype("M8[D]").astype(float)
    return np.where(known, days, np.nan)
