"""The ways in which people write numbers, dates, truth values and gaps."""

from __future__ import annotations

import datetime
import re
from typing import Any

import pandas as pd

GAPS = {"", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>", "nat", "\\n", ".", "-", "--", "?",
        "\u2013", "\u2014"}  # fmt: skip
# In a column of text these may well be levels.
WORDY_GAPS = {"none", "missing", "unknown", "nil", "(blank)", "(null)"}
TRUTH = {"true": True, "false": False}

_SPACES = " \u00a0\u202f\u2009'\u2019"
_CURRENCY = r"[A-Z]{0,2}[$€£¥₹]|(?:USD|EUR|GBP|CHF|CAD|AUD|JPY)\b"
_QUANTITY = re.compile(
    rf"(?P<sign>[+-]?)\s*(?P<before>{_CURRENCY})?\s*(?P<late>-?)"
    rf"(?P<digits>[.,]?\d(?:[\d.,{_SPACES}]*\d)?\.?)(?P<power>[eE][+-]?\d+)?"
    r"(?:\s*(?P<after>[%$€£¥₹]|°[CF]?)|\s+(?P<word>[^\W\d][\w/²³]{0,7}))?"
)
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}})"
        rf"(?:[{mark}](\d*))?"
    )
    for mark, group in ((".", ","), (",", "."))
}
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_TIME = re.compile(r"(?i)[T\s,]+(\d{1,2}:\d\d.*)$")
_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_MONTH = re.compile(
    r"(?i)jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t(ember)?)?"
    r"|oct(ober)?|nov(ember)?|dec(ember)?"
)


def number(cell: Any, mark: str) -> tuple[float, str] | None:
    """Return a cell's value and its unit, if it is a number with this decimal mark."""
    if not isinstance(cell, str):
        return (float(cell), "") if type(cell) in (int, float) else None
    text = cell.replace("\u2212", "-").removeprefix("'")
    if re.fullmatch(r"(?i)[+-]?inf(inity)?", text):
        return float(text), ""
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    found = _QUANTITY.fullmatch(text)
    digits = found and _DIGITS[mark].fullmatch(found["digits"])
    if not found or not digits:
        return None
    whole = re.sub(r"\D", "", digits[1])
    value = float(f"{whole or 0}.{digits[2] or 0}{found['power'] or ''}")
    unit = found["before"] or found["after"] or found["word"] or ""
    return -value if "-" in found["sign"] + found["late"] else value, unit


def date(cell: Any, order: str) -> pd.Timestamp | None:
    """Return a cell's time in UTC, if it is a date. `order` settles forms such as 01/02/03."""
    if not isinstance(cell, str):
        return pd.to_datetime(cell, utc=True) if isinstance(cell, datetime.date) else None
    text = _WEEKDAY.sub("", cell)
    clock = _TIME.search(text)
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text[: clock.start()] if clock else text)
    parts = re.split(r"[-/.,\s]+", text)
    if re.fullmatch(r"(19|20)\d{6}", text):
        parts = [text[:4], text[4:6], text[6:]]
    named = [place for place, part in enumerate(parts) if _MONTH.fullmatch(part)]
    if len(parts) != 3 or sum(part.isdecimal() for part in parts) + len(named[:1]) != 3:
        return None
    if named:
        parts[named[0]] = str(_MONTHS.index(parts[named[0]][:3].lower()) + 1)
    if len(parts[0]) == 4:
        order = "ymd"
    elif named:
        order = "mdy" if named[0] == 0 else "dmy"
    fields = dict(zip(order, parts, strict=True))
    if len(fields["y"]) not in (2, 4) or max(len(fields["m"]), len(fields["d"])) > 2:
        return None
    year = int(fields["y"])
    year += 0 if len(fields["y"]) == 4 else 2000 if year < 69 else 1900
    try:
        day = datetime.date(year, int(fields["m"]), int(fields["d"]))
        stamp = pd.Timestamp(f"{day.isoformat()} {clock[1]}" if clock else day)
    except ValueError:
        return None
    return stamp.tz_convert("UTC") if stamp.tzinfo else stamp.tz_localize("UTC")
