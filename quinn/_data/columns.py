"""Decides what each covariate is, and reads its values as codes.

A code is one float for each cell: the number itself, days since 1970 for a date, or a
level's position for a category. A gap is NaN, and a level that training lacked is negative.
"""

from __future__ import annotations

import datetime
import hashlib
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from quinn._checks import limits
from quinn._checks.messages import count, first_row, listing, setting, show, terms, warn
from quinn._data import durations, period_text, times
from quinn._data.labels import Label, as_label, levels_of, plain, positions
from quinn._data.tables import sampled
from quinn._math.arrays import Array

Kind = Literal["number", "date", "duration", "category", "ordered", "group"]

# A column is of a kind if this share of its rows read as one, or else over this share of its
# distinct values, which catches a column that is mostly one word for "missing".
_MOST_ROWS, _MOST_VALUES = 0.5, 0.6
# An identifier has nearly a value for each row. With fewer values, that could be chance.
_IDENTIFIER_SHARE, IDENTIFIER_VALUES = 0.9, 20
_SCALARS = (str, bytes, numbers.Number, np.bool_, datetime.date, datetime.time, datetime.timedelta)


@dataclass(frozen=True)
class Column:
    """A covariate's name and kind, a category's levels, and the time zone of dates.

    `zone` is a zone's name or one of the two marks in `times`. It is None for other kinds.
    Dates that were written as periods, such as "1998 Q1", have the template of that `form`.
    """

    name: str
    kind: Kind
    levels: tuple[Label, ...] = ()
    zone: str | None = None
    form: str | None = None

    @property
    def categorical(self) -> bool:
        return self.kind in ("category", "ordered", "group")

    def read(self, values: pd.Series) -> tuple[Array, list[Label]]:
        """Return the codes, and the labels that are not among the levels."""
        if not self.categorical:
            return self._read_numbers(values), []
        position, distinct = _distinct(self.name, values)
        labels = [as_label(value) for value in distinct]
        found = positions(self.name, self.levels, labels)
        unseen = [label for label, code in zip(labels, found, strict=True) if code < 0]
        codes = [self.new_code(k) if c < 0 else c for k, c in zip(labels, found, strict=True)]
        return np.array([*codes, np.nan], dtype=float)[position], unseen

    def new_code(self, label: Label | None) -> float:
        """Return a negative code that depends on nothing but the column's name and the label."""
        text = ascii((self.name, None if label is None else str(plain(label))))
        return -1.0 - int.from_bytes(hashlib.blake2b(text.encode(), digest_size=6).digest())

    def labels(self, codes: Array) -> Array:
        """Return codes as the user's own values."""
        if self.categorical:
            choices = np.array([*self.levels, None], dtype=object)
            return choices[np.where(codes >= 0, codes, -1).astype(int)]
        if self.kind == "number":
            return codes
        return (
            times.spans(codes) if self.kind == "duration" else times.clock_times(codes, self.zone)
        )

    def _read_numbers(self, values: pd.Series) -> Array:
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(object)
        if self.kind == "date":
            codes = period_text.days(values) if self.form else np.full(len(values), np.nan)
            if (rest := np.isnan(codes)).any():
                others = values.where(rest) if self.form else values
                codes = np.fmin(codes, times.days_in_zone(self.name, others, self.zone))
        else:
            codes = _numbers(values) if self.kind == "number" else durations.days(values)
        stray = np.isnan(codes) & values.notna().to_numpy()
        if stray.any():
            row, where = first_row(stray)
            what = {"number": "is numeric", "date": "holds dates", "duration": "holds durations"}
            day = pd.DatetimeIndex(["2024-01-31"])
            example = period_text.written(self.form, day)[0] if self.form else day[0].date()
            form = f" Write dates as {example}." if self.kind == "date" else ""
            raise ValueError(
                f"Column {self.name!r} {what[self.kind]} but for {show(values.iloc[row])} {where}. "
                f"Correct it, mark it as missing, or fit with the column made categorical.{form}"
            )
        if np.isinf(codes).any():
            row, where = first_row(np.isinf(codes))
            raise ValueError(
                f"Column {self.name!r} contains {show(codes[row])} {where}. "
                "Replace the value, mark it as missing or drop the row."
            )
        return codes


def infer_column(name: str, values: pd.Series, weights: Array) -> Column:
    """Decide a column's kind from its training values, which all have positive weight."""
    if types.is_complex_dtype(values):
        raise ValueError(f"Complex data not supported: column {name!r}. Pass its real parts.")
    kind = kind_of(name, values)
    if kind in ("category", "ordered"):
        return Column(name, kind, _levels(name, kind, values, weights))
    if kind == "date":
        return Column(name, kind, zone=times.zone_of(values))
    if kind == "number" and len(text := _text(values)) and not np.isnan(_numbers(text)).any():
        warn(
            f"Column {name!r} is text that looks like numbers, such as {show(text.iloc[0])}, so it "
            f"is read as numbers. If it holds labels, {terms().make_category(name)}."
        )
    return Column(name, kind)


def period_column(name: str, form: str) -> Column:
    return Column(name, "date", zone=times.NO_ZONE, form=form)


def group_column(name: str, values: pd.Series) -> Column:
    """Take a column's values as the labels of groups, whatever their type."""
    levels = levels_of(_distinct(name, values)[1])
    if not 2 <= len(levels) <= limits.GROUPS:
        remedy = "Fit a sample of the groups" if levels[1:] else terms().drop_column()
        raise ValueError(
            f"Column {name!r} names {count(len(levels), 'group')}, but it takes from 2 to "
            f"{limits.GROUPS:,} to learn how groups differ. {remedy}."
        )
    if (gaps := values.isna().to_numpy()).any():
        warn(
            f"Column {name!r} has no label in {count(int(gaps.sum()), 'row')}, which are fitted "
            "as one more group. If they are unrelated, give each a label of its own."
        )
    return Column(name, "group", levels)


def _distinct(name: str, values: pd.Series) -> tuple[Array, Any]:
    try:
        return pd.factorize(values)
    except TypeError as error:
        raise TypeError(
            f"Column {name!r} holds a cell that cannot be a label ({error}). "
            "Give each cell one number, text or date."
        ) from None


def kind_of(name: str, values: pd.Series) -> Kind:
    """Take a column's kind from its type or, if that is text or object, from its values."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "ordered" if values.dtype.ordered else "category"
    if types.is_bool_dtype(values):
        return "category"
    if types.is_numeric_dtype(values):
        return "number"
    if types.is_datetime64_any_dtype(values) or isinstance(values.dtype, pd.PeriodDtype):
        return "date"
    if types.is_timedelta64_dtype(values):
        return "duration"
    present = values.dropna()
    content = types.infer_dtype(present)
    for row, value in present.items() if content != "string" else ():
        if not isinstance(value, _SCALARS):
            raise TypeError(
                f"Column {name!r} holds {show(value)} at row {row}, but each argument must be a "
                "string or a real number, or a date. Give each cell one such value."
            )
    return "category" if content == "boolean" else decide_kind(present, _PARSERS)


def decide_kind(present: pd.Series, parsers: Mapping[Kind, Callable[[pd.Series], Any]]) -> Kind:
    """Decide what untyped values are, from an API's table or from a file.

    Each parser gives a missing value for what it cannot read. The one that reads most wins, and
    the first on a tie, even if it cannot read all: a stray word is then an error, not a level.
    """
    if present.empty:
        return "number"

    def best(sample: pd.Series) -> tuple[Kind, float]:
        shares = {kind: float(np.mean(pd.notna(parse(sample)))) for kind, parse in parsers.items()}
        return max(shares.items(), key=lambda pair: pair[1])

    kind, share = best(sampled(present))
    if share < _MOST_ROWS:
        kind, share = best(sampled(pd.Series(present.unique(), dtype=present.dtype)))
        if share <= _MOST_VALUES:
            return "category"
    # Nobody pads a measurement with zeros, as postcodes and account numbers are padded.
    text = _text(present if kind == "number" else present[:0])
    padded = text[text.str.startswith("0")].str.contains(r"^0\d+ *$")
    return "category" if padded.any() else kind


def _text(values: pd.Series) -> pd.Series:
    """Return the values that are text."""
    present = values[:0] if types.is_numeric_dtype(values) else values.dropna()
    if len(present) and types.is_string_dtype(present):
        return present
    return present[[isinstance(value, str) for value in present]].astype(object)


def _levels(name: str, kind: Kind, values: pd.Series, weights: Array) -> tuple[Label, ...]:
    distinct = values.dropna().unique()
    # A level with weight 2 occurs twice, as it would if its row were repeated.
    rows = np.maximum(weights, 1)[values.notna().to_numpy()].sum()
    if len(distinct) >= max(IDENTIFIER_VALUES, _IDENTIFIER_SHARE * rows):
        raise ValueError(
            f"Column {name!r} looks like an identifier: it has {len(distinct):,} different values "
            f"in {rows:,.0f} rows, such as {listing(distinct[:3])}. {terms().drop_column()}, "
            "or convert it to numbers or dates if that is what it holds."
        )
    if len(distinct) > limits.LEVELS:
        raise ValueError(
            f"Column {name!r} has {len(distinct):,} levels, and the limit is {limits.LEVELS:,}. "
            f"Merge its rare levels, drop it, or set {setting('groups', [name])} for clusters."
        )
    ordered = kind == "ordered"
    return levels_of(distinct.sort_values() if ordered else distinct, ordered)


def _numbers(values: pd.Series) -> Array:
    if types.is_numeric_dtype(values) and not types.is_complex_dtype(values):
        return values.to_numpy(dtype=float, na_value=np.nan)
    simple = values.astype(object).map(
        lambda v: v if isinstance(v, str | numbers.Real | Decimal | np.bool_) else None
    )
    return pd.to_numeric(simple, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _durations(values: pd.Series) -> Array:
    """Text makes no column one of durations, since "1:10" may as well be a ratio."""
    return np.where([isinstance(value, str) for value in values], np.nan, durations.days(values))


_PARSERS: dict[Kind, Callable[[pd.Series], Array]] = {
    "number": _numbers,
    "date": lambda values: times.days(values)[0],
    "duration": _durations,
}
