"""Says when two labels are one: by their value, however a file or a library spelt it.

So 9, "9" and "9.0" are one label, as are a date and its ISO text. Zeros that no program would
add are part of a text: "007" is not "7", and version "1.10" can stand beside "1.1".
"""

from __future__ import annotations

import datetime
import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks.messages import show, warn
from quinn._data import durations
from quinn._data.times import ISO

Label = str | int | float | bool

# An exponent needs its sign, since 1E5 may be a well or a seat.
_NUMBER = re.compile(r"[+-]?(\d{1,40}([.,]\d*)?|\.\d+)([eE][+-]\d\d?)?", re.ASCII)
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(([,'\u2019\s]\d{3}){1,9}|(\.\d{3}){2,9})")
_PERHAPS_THOUSANDS = re.compile(r"[1-9]\d{0,2}\.\d{3}")
_OTHER_DATE = re.compile(r"\w+[-/., ]+\w+[-/., ]+\d\d+\b|\d{5,8}$")  # or a count of days
_LEADING_ZERO = re.compile(r"\s*[+-]?0\d+([.,]\d*)?\s*")
_TRAILING_ZERO = re.compile(r"\s*[+-]?\d*(\.|,(?!\d{3}$))\d*[1-9]0+\s*")
TRUTH = {"true": True, "false": False}


def as_label(cell: Any) -> Label:
    """Return a cell as a fit stores it. What is neither a number nor text becomes its text."""
    cell = cell.item() if isinstance(cell, np.number | np.bool_) else cell
    if isinstance(cell, float) and cell.is_integer():
        return int(cell)
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return cell if isinstance(cell, str | int | float | bool) else str(cell)


def levels_of(cells: Iterable[Any], ordered: bool = False) -> tuple[Label, ...]:
    """Return one spelling of each label: sorted, unless the cells are already `ordered`."""
    labels = [as_label(cell) for cell in cells]
    if not ordered:
        labels.sort(key=lambda label: (isinstance(label, str), label))
    first: dict[Hashable, Label] = {}
    for label in labels:
        first.setdefault(_identity(label), label)
    return tuple(first.values())


def positions(name: str, levels: Sequence[Label], labels: Sequence[Label]) -> list[int]:
    """Return each label's position among column `name`'s levels, or -1 if it is new."""
    # A level's own spelling comes first, since a saved fit may hold both "9" and "9.0".
    spelt: dict[Label, int] = {str(level): place for place, level in enumerate(levels)}
    spelt |= {level: place for place, level in enumerate(levels)}
    found = {label: spelt.get(label, spelt.get(str(label), -1)) for label in labels}
    if others := [label for label, place in found.items() if place < 0]:
        by_value = defaultdict(list)
        for level in levels:
            by_value[_value(level)].append(level)
        dated = all(isinstance(value, datetime.date) for value in by_value)
        doubts = []
        for label in others:
            alike, text = by_value.get(_value(label), []), str(label)
            if (same := _same(label, alike)) is not None:
                found[label] = spelt[same]
                continue
            if not alike and isinstance(label, str) and _PERHAPS_THOUSANDS.fullmatch(text):
                alike = by_value.get(int(text.replace(".", "")), [])
            if alike or (dated and _OTHER_DATE.match(text) and not ISO.fullmatch(text)):
                doubts.append((label, (alike or levels)[0]))
        for label, level in doubts[:1]:
            warn(
                f"Column {name!r} has {show(label)}, which is taken as a new label. If it is one "
                f"that the fit knows, write it as the fit's are written, such as {show(level)}."
            )
    return [found[label] for label in labels]


def plain(label: Label) -> Label:
    """Return the text of a whole number, such as "9.0", as that number."""
    identity = _identity(label) if isinstance(label, str) and _NUMBER.fullmatch(label) else label
    return identity if isinstance(identity, int) else label


def _same(label: Label, alike: list[Label]) -> Label | None:
    """Choose among the levels that have a label's value."""
    for level in alike:
        if _identity(level) == _identity(label):
            return level
    if len(alike) != 1:
        return None
    # A number has lost whatever zeros it was written with, so only texts can differ in them.
    texts = [each for each in (label, *alike) if isinstance(each, str)]
    return None if len(texts) == 2 and any(map(_LEADING_ZERO.fullmatch, texts)) else alike[0]


def _identity(label: Label) -> Hashable:
    """Return what the spellings of one label share."""
    if isinstance(label, str) and (
        _LEADING_ZERO.fullmatch(label) or _TRAILING_ZERO.fullmatch(label)
    ):
        return label
    return _value(label)


def _value(label: Label) -> Hashable:
    """Return the number, time or duration that a label stands for, or else the label."""
    if isinstance(label, float):
        # 0.1 in single precision is 0.10000000149 in double.
        with np.errstate(over="ignore"):
            single = np.float32(label)
        return float(str(single)) if float(single) == label else label
    if not isinstance(label, str):
        return label
    text = label.strip()
    if _THOUSANDS.fullmatch(text):
        return int(re.sub(r"\D", "", text))
    if _NUMBER.fullmatch(text):
        number = Decimal(text.replace(",", "."))
        return int(number) if number == int(number) else _value(float(number))
    if ISO.fullmatch(text):
        with suppress(ValueError):
            moment = pd.Timestamp(text)
            return moment.tz_convert(None) if moment.tzinfo else moment
    length = durations.span(text)
    return TRUTH.get(text.lower(), label) if length is None else length
