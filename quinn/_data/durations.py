"""Reads lengths of time, and times of day as the time since midnight."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from quinn._data.times import DAY
from quinn._math.arrays import Array

# As spreadsheets, Python and pandas write them: 26:30, 8:30 PM, "1 day, 2:30:00", 1 days 02:30:00.
_TEXT = re.compile(
    r"(?:(?P<days>-?\d{1,5}) days?,? \+?|(?P<minus>-))?(?P<hours>\d{1,5}):(?P<minutes>[0-5]\d)"
    r"(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?\s*(?:(?P<half>[ap])\.?m\.?)?"
    r"|(?P<only_days>-?\d{1,5}) days?",
    re.IGNORECASE | re.ASCII,
)


def span(value: Any) -> datetime.timedelta | None:
    """Return a duration, a time of day or the text of either as a duration, and else None."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return pd.Timedelta(value)
    if isinstance(value, datetime.time):
        value = value.replace(tzinfo=None).isoformat()
    if not (isinstance(value, str) and (found := _TEXT.fullmatch(" ".join(value.split())))):
        return None
    part = found.groupdict("0")
    hours = int(part["hours"])
    if found["half"]:
        written, hours = hours, hours % 12 + 12 * (found["half"].lower() == "p")
        if written > max(hours, 12):  # such as 13:00 AM
            return None
    length = datetime.timedelta(
        days=int(found["only_days"] or part["days"]), hours=hours, minutes=int(part["minutes"]),
        seconds=float(part["seconds"].replace(",", ".")),
    )  # fmt: skip
    return -length if found["minus"] else length


def spans(values: pd.Series) -> pd.Series:
    """Return a column as durations, with a gap for what is none."""
    if types.is_timedelta64_dtype(values):
        return values
    return pd.to_timedelta(pd.Series([span(value) for value in values], dtype=object))


def days(values: pd.Series) -> Array:
    return (spans(values) / DAY).to_numpy(dtype=float, na_value=np.nan)
