"""Reads and writes a quarter, a month or a week, such as "1998 Q1", as the day that it starts."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from quinn._math.arrays import Array

_NAMES = "january february march april may june july august september october november december"
MONTHS = _NAMES.split()
_YEAR, _GAP = r"(?P<year>(?:1[5-9]|2[01])\d\d)", r"[-/._:, ]*"
_PARTS = (r"q(?P<quarter>[1-4])", r"w(?P<week>\d\d?)", r"(?P<name>[a-z]{3,9})")
_FORMS = [
    re.compile(pattern, re.IGNORECASE | re.ASCII)
    for pattern in (
        *(_YEAR + _GAP + part for part in _PARTS),
        *(part + _GAP + _YEAR for part in _PARTS),
        rf"{_YEAR}(?:{_GAP}m|[-/])(?P<month>\d\d?)",
        rf"(?P<month>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)?",
    )
]
_EPOCH = datetime.date(1970, 1, 1)
_FEWEST, _FEWEST_NUMBERS = 3, 13  # values. A few codes such as 200101 could be anything


def month_of(name: str) -> int:
    """Return the number of a month from its English name, whole or short, and else 0."""
    starts = (len(name) > 2 and month.startswith(name.lower().rstrip(".")) for month in MONTHS)
    return next((number for number, fits in enumerate(starts, 1) if fits), 0)


def days(values: pd.Series) -> Array:
    """Return days since 1970, and NaN for what is no period."""
    position, distinct = pd.factorize(values)
    return np.array([*(_day(_match(value)) for value in distinct), np.nan])[position]


def form_of(values: pd.Series) -> str | None:
    """Return a template for `written`, if all the values are periods in one form."""
    known = values.notna().to_numpy()
    if values.dtype.kind not in "iufOU" or isinstance(values.dtype, pd.PeriodDtype):
        return None
    if not known.any() or not _match(values.iloc[known.argmax()]):
        return None
    seen = {}
    for text in map(str, values[known]):
        if text not in seen:
            if (match := _match(text)) is None or np.isnan(_day(match)):
                return None
            seen[text] = match
    matches = list(seen.values())
    numeric = matches[0][0].isdigit()
    if len(matches) < (_FEWEST_NUMBERS if numeric else _FEWEST):
        return None
    if len({(match.re, match.lastgroup) for match in matches}) > 1 or all(map(_season, matches)):
        return None
    return _template(matches)


def written(form: str, stamps: pd.DatetimeIndex) -> list[str]:
    """Write the periods that start on these days."""

    def one(stamp: pd.Timestamp) -> str:
        name, (year, week, _) = MONTHS[stamp.month - 1].title(), stamp.isocalendar()
        return form.format(
            year=year if "{week" in form else stamp.year, quarter=stamp.quarter, week=week,
            month=stamp.month, day=stamp.day, name=name, lower=name.lower(), upper=name.upper(),
        )  # fmt: skip

    return list(map(one, stamps))


def _match(value: Any) -> re.Match[str] | None:
    text = str(value).strip().removesuffix(".0")  # a gap turns whole numbers into floats
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)


def _day(match: re.Match[str] | None) -> float:
    if match is None:
        return np.nan
    part = match.groupdict()
    year, month = int(part["year"]), int(part.get("month", 0)) or month_of(part.get("name", ""))
    try:
        if "week" in part:
            start = datetime.date.fromisocalendar(year, int(part["week"]), 1)
        else:
            month = 3 * int(part["quarter"]) - 2 if "quarter" in part else month
            start = datetime.date(year, month, int(part.get("day") or 1))
    except ValueError:
        return np.nan
    return float((start - _EPOCH).days)


def _season(match: re.Match[str]) -> bool:
    """A school's or a sport's year, such as 2003-04, looks like a month."""
    part = match.groupdict()
    return "month" in part and int(part["month"]) == (int(part["year"]) + 1) % 100


def _template(matches: list[re.Match[str]]) -> str:
    first = matches[0]
    text, groups = first[0], [name for name, own in first.groupdict().items() if own]
    for name in sorted(groups, key=first.start, reverse=True):
        seen = [match[name] for match in matches]
        field = name + ":02" * (all(len(each) == 2 for each in seen))
        if name == "name":
            field = "upper" if seen[0].isupper() else "lower" if seen[0].islower() else "name"
            field += ":.3" * all(len(each) == 3 or each.lower() == "sept" for each in seen)
        text = f"{text[: first.start(name)]}{{{field}}}{text[first.end(name) :]}"
    return text
