"""The ways in which people write numbers and times. The patterns are RE2's, for Arrow to run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quinn._data import durations
from quinn._data.tables import sampled
from quinn._math.arrays import Array

# For each style, the values, missing where unreadable. With them go the numbers' units, if any,
# or the times as ISO text, if any has an offset.
Readings = dict[str, tuple[Array, pa.Array | None]]

POINT = "\u2396"  # a decimal mark in either style, for the numbers that a workbook holds as such
# Here <.> stands for the decimal mark, and <,> for the other one.
_QUANTITY = (
    r"^'?(?P<sign>[+-]?)\pZ*(?P<before>[A-Z]{0,2}[$€£¥₹]|(?:USD|EUR|GBP|CHF|CAD|AUD|JPY)\b)?\pZ*"
    r"(?P<late>-?)(?P<digits>(?:\d+|[1-9]\d{0,2}(?:(?:<,>|[\pZ'\x{2019}])\d{3})+"
    r"|[1-9]\d?(?:<,>\d\d)+<,>\d{3})(?:<.>\d*)?|<.>\d+)(?P<power>[eE][+-]?\d+)?"
    r"(?P<after>\pZ*(?:[%$€£¥₹]|°[CF]?)|\pZ+[^\d\pZ[:punct:]](?:[\w/]|[^\pZ[:ascii:]]){0,7})?$"
)
_MINUS = {"\u2212": "-", r"^\((.*)\)$": r"-\1"}
_MOMENT = (
    r"(?i)^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\pZ+)?"
    r"(?P<day>(?:19|20)\d{6}|\w+[-/.,\pZ]+\w+[-/.,\pZ]+\d+(?:st|nd|rd|th)?)"
    r"(?:[T,\pZ]+(?P<clock>\d\d?:\d\d[\d:.,]*(?:\pZ*[ap]\.?m\.?)?)"
    r"\pZ*(?P<zone>(?:Z|UTC|GMT)? ?(?:[+-]\d\d?(?::?\d\d)?)?))?$"
)
# A day is respelt, and then read by the first of pandas' formats that fits.
_DAY = {r"^(\d{4})(\d\d)(\d\d)$": r"\1 \2 \3", r"(\d)(st|nd|rd|th)\b": r"\1",
        r"(?i)\bsept\b": "sep", r"[-/.,\pZ]+": " "}  # fmt: skip
_NAMED = ["%Y %b %d", "%d %b %Y", "%b %d %Y", "%d %b %y", "%b %d %y"]
_DAYS = ["%Y %m %d", *_NAMED, *(form.replace("%b", "%B") for form in _NAMED)]
_ORDERS = {"dmy": ["%d %m %Y", "%d %m %y"], "mdy": ["%m %d %Y", "%m %d %y"], "ymd": ["%y %m %d"]}
# An offset is given ISO's form, since pandas reverses the sign of GMT+2.
_ZONE = {r"(?i)^[a-z]* ?([+-])": r"\1", r"(?i)^[a-z]+$": "Z", r"^([+-])(\d(:?\d\d)?)$": r"\10\2"}


def found(cells: pa.Array, pattern: str) -> Array:
    return np.asarray(pc.match_substring_regex(cells, pattern).fill_null(False))


def numbers(cells: pa.Array, marks: Sequence[str]) -> Readings:
    """Read the cells with whichever decimal marks fit the most of a sample."""
    patterns = {
        mark: _QUANTITY.replace("<.>", f"[{mark}{POINT}]").replace("<,>", f"[{other}]")
        for mark, other in (".,", ",.") if mark in marks
    }  # fmt: skip
    sample = _respelt(sampled(cells.drop_null()), _MINUS)
    fits = {mark: found(sample, pattern).sum() for mark, pattern in patterns.items()}
    if not any(fits.values()):
        return dict.fromkeys(marks, (np.full(len(cells), np.nan), None))
    best, plain = [mark for mark in marks if fits[mark] == max(fits.values())], None
    with suppress(pa.ArrowInvalid):  # plain numbers need no pattern, which is ten times slower
        plain = np.asarray(cells.cast("float64")), None
    whole = "," in best and not pc.any(pc.match_substring(cells, ".")).as_py()
    return {
        m: plain if plain and (m == "." or whole) else _numbers(cells, m, patterns[m]) for m in best
    }


def _numbers(cells: pa.Array, mark: str, pattern: str) -> tuple[Array, pa.Array]:
    sign, before, late, digits, power, after = _parts(_respelt(cells, _MINUS), pattern)
    plain = {rf"[^\w{mark}{POINT}+-]": "", f"[,{POINT}]": ".", "^[+-]-": "-"}
    values = _respelt(_joined(sign, late, digits, power), plain).cast("float64")
    return np.asarray(values), pc.utf8_trim_whitespace(_joined(before, after))


def dates(cells: pa.Array, orders: Sequence[str]) -> Readings:
    """Read the cells in each order of day, month and year."""
    if not found(sample := sampled(cells.drop_null()), _MOMENT).any():
        return dict.fromkeys(orders, (np.full(len(cells), None, "M8[us]"), None))
    for zone, text in ((None, None), ("UTC", cells)):
        with suppress(pa.ArrowInvalid):  # nor do ISO times
            sample.cast(pa.timestamp("us", zone))  # a cast fails slowly, so try it on a few
            return dict.fromkeys(orders, (np.asarray(cells.cast(pa.timestamp("us", zone))), text))
    day, clock, zone = _parts(cells, _MOMENT)
    time, readings = _each_distinct(_respelt(clock, {"^$": "0:00"}), _spans), {}
    time[time >= np.timedelta64(1, "D")] = None
    offsets = _respelt(zone, _ZONE) if found(zone, ".").any() else None
    for order in orders:
        values = _each_distinct(day, partial(_days, _ORDERS[order] + _DAYS)) + time
        readings[order] = values, offsets and _joined(pa.array(values).cast("string"), offsets)
    return readings


def spans(cells: pa.Array, styles: Sequence[str]) -> Readings:
    """Read durations and times of day, which have only one style."""
    return dict.fromkeys(styles, (_each_distinct(cells, _spans), None))


def _parts(cells: pa.Array, pattern: str) -> list[pa.Array]:
    return list(pc.extract_regex(cells, pattern).flatten())


def _joined(*parts: pa.Array) -> pa.Array:
    return pc.binary_join_element_wise(*parts, "")


def _respelt(text: pa.Array, changes: dict[str, str]) -> pa.Array:
    for pattern, replacement in changes.items():
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _each_distinct(cells: pa.Array, read: Callable[[pa.Array], Array]) -> Array:
    distinct = cells.unique()
    return read(distinct)[np.asarray(pc.index_in(cells, distinct))]


def _spans(cells: pa.Array) -> Array:
    return np.asarray(durations.spans(pd.Series(cells.to_pylist())), "m8[us]")


def _days(formats: Sequence[str], cells: pa.Array) -> Array:
    spelt, days = np.asarray(_respelt(cells, _DAY)), np.full(len(cells), None, "M8[us]")
    for form in formats:
        if len(left := np.flatnonzero(np.isnat(days))):
            days[left] = pd.to_datetime(spelt[left], format=form, errors="coerce")
    return days
