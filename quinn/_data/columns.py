"""Decides what each covariate is, and reads its values as codes.

A code is one float for each cell: the number itself, days since 1970 for a date, or a
level's position for a category. A gap is NaN.
"""

from __future__ import annotations

import datetime
import numbers
import re
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

import numpy as np
import pandas as pd
from pandas.api import types

from quinn._checks import limits
from quinn._checks.messages import first_row, listing, show, terms
from quinn._math.arrays import Array

Kind = Literal["number", "date", "duration", "category", "ordered"]
Label = str | int | float | bool

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)? ?(Z|[+-]\d\d(:?\d\d)?)?)?")
_EPOCH = pd.Timestamp("1970-01-01", tz="UTC").as_unit("s")
_DAY = pd.Timedelta(days=1).as_unit("s")
_SCALARS = (str, bytes, numbers.Number, np.bool_, datetime.date, datetime.time, datetime.timedelta)


@dataclass(frozen=True)
class Column:
    """A covariate's name and kind, and a category's levels."""

    name: str
    kind: Kind
    levels: tuple[Label, ...] = ()

    @property
    def categorical(self) -> bool:
        return self.kind in ("category", "ordered")

    def read(self, values: pd.Series) -> tuple[Array, list[Label]]:
        """Return the codes, and the labels that are not among the levels. Their code is -1."""
        if not self.categorical:
            return self._read_numbers(values), []
        position, distinct = pd.factorize(values)
        labels = [_label(value) for value in distinct]
        # 3 and "3" differ only in how a file was read, so text is the second way to match.
        known = {str(level): code for code, level in enumerate(self.levels)}
        exact = {level: code for code, level in enumerate(self.levels)}
        found = [exact.get(label, known.get(str(label), -1)) for label in labels]
        unseen = [label for label, code in zip(labels, found, strict=True) if code < 0]
        return np.array([*found, np.nan])[position], unseen

    def labels(self, codes: Array) -> Array:
        """Return codes as the user's own values."""
        if self.categorical:
            choices = np.array([*self.levels, None], dtype=object)
            return choices[np.where(np.isnan(codes), -1, codes).astype(int)]
        if self.kind == "number":
            return codes
        offset = np.round(codes * 86_400_000).astype("timedelta64[ms]")
        return offset if self.kind == "duration" else np.datetime64(0, "ms") + offset

    def _read_numbers(self, values: pd.Series) -> Array:
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = values.astype(object)
        codes = _PARSERS[self.kind](values)
        stray = np.isnan(codes) & values.notna().to_numpy()
        if stray.any():
            row, where = first_row(stray)
            what = {"number": "is numeric", "date": "holds dates", "duration": "holds durations"}
            form = " Write dates as 2024-01-31." if self.kind == "date" else ""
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
    if isinstance(values.dtype, pd.CategoricalDtype):
        used = values.cat.remove_unused_categories().cat.categories
        levels = [_label(level) for level in used]
        if values.dtype.ordered:
            return _category(name, "ordered", levels, values, weights)
        return _category(name, "category", sorted(levels, key=_order), values, weights)
    kind = _kind(name, values)
    if kind != "category":
        if types.is_integer_dtype(values):
            _check_row_number(name, values)
        return Column(name, kind)
    levels = sorted({_label(value) for value in values.dropna().unique()}, key=_order)
    return _category(name, kind, levels, values, weights)


def _kind(name: str, values: pd.Series) -> Kind:
    if types.is_bool_dtype(values):
        return "category"
    if types.is_numeric_dtype(values):
        return "number"
    if types.is_datetime64_any_dtype(values) or isinstance(values.dtype, pd.PeriodDtype):
        return "date"
    if types.is_timedelta64_dtype(values):
        return "duration"
    present = values.dropna().astype(object)
    for row, value in present.items() if types.infer_dtype(present) != "string" else ():
        if not isinstance(value, _SCALARS):
            raise TypeError(
                f"Column {name!r} holds {show(value)} at row {row}, but each argument must be a "
                "string or a real number, or a date. Give each cell one such value."
            )
    if present.empty:
        return "number"
    if types.infer_dtype(present) == "boolean":
        return "category"
    # Counting distinct values too catches a column that is mostly one word for "missing".
    counts = present.value_counts()
    distinct = counts.index.to_series().astype(object)
    kind: Kind
    for kind in ("number", "date", "duration"):
        parsed = ~np.isnan(_PARSERS[kind](distinct))
        if counts[parsed].sum() >= len(present) / 2 or parsed.mean() > 0.6:
            return kind
    return "category"


def _category(
    name: str, kind: Kind, levels: list[Label], values: pd.Series, weights: Array
) -> Column:
    # A level with weight 2 occurs twice, as it would if its row were repeated.
    rows = np.maximum(weights, 1)[values.notna().to_numpy()].sum()
    if len(levels) >= 20 and len(levels) >= 0.9 * rows:
        raise ValueError(
            f"Column {name!r} looks like an identifier: it has {len(levels):,} different values "
            f"in {rows:,.0f} rows, such as {listing(levels[:3])}. {terms().drop_column()}, "
            "or convert it to numbers or dates if that is what it holds."
        )
    if len(levels) > limits.LEVELS:
        raise ValueError(
            f"Column {name!r} has {len(levels):,} levels, and the limit is {limits.LEVELS:,}. "
            "Merge its rare levels, or drop it."
        )
    return Column(name, kind, tuple(levels))


def _check_row_number(name: str, values: pd.Series) -> None:
    """Refuse a numeric identifier. Its values alone could be a time, so its name must agree."""
    if len(values) < 20 or not values.is_unique:
        return
    if re.search(r"(?i:(^|[\W_])id$|^rownames$|^Unnamed: \d+$)|[a-z]I[dD]$", name):
        raise ValueError(
            f"Column {name!r} looks like an identifier: each row has a whole number of its own, "
            f"such as {listing(values.iloc[:3])}. {terms().drop_column()}, or convert it to "
            "float if it is a measurement."
        )


def _label(value: Any) -> Label:
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return value if isinstance(value, str | int | float | bool) else str(value)


def _order(label: Label) -> tuple[bool, Any]:
    return isinstance(label, str), label


def _numbers(values: pd.Series) -> Array:
    if types.is_numeric_dtype(values) and not types.is_complex_dtype(values):
        return values.to_numpy(dtype=float, na_value=np.nan)
    plain = values.astype(object).map(
        lambda v: v if isinstance(v, str | numbers.Real | Decimal | np.bool_) else None
    )
    return pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float, na_value=np.nan)


def _dates(values: pd.Series) -> Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if not types.is_datetime64_any_dtype(values):
        values = values.astype(object).map(_date_or_none)
    stamps = pd.to_datetime(values, errors="coerce", utc=True, format="ISO8601")
    return ((stamps - _EPOCH) / _DAY).to_numpy(dtype=float, na_value=np.nan)


def _date_or_none(value: Any) -> Any:
    if isinstance(value, str):
        return value.strip() if _ISO_DATE.fullmatch(value.strip()) else None
    return value if isinstance(value, datetime.date | np.datetime64) else None


def _durations(values: pd.Series) -> Array:
    spans = values
    if not types.is_timedelta64_dtype(values):
        kinds = (datetime.timedelta, np.timedelta64)
        spans = pd.to_timedelta(
            values.astype(object).map(lambda v: v if isinstance(v, kinds) else None)
        )
    return (spans / _DAY).to_numpy(dtype=float, na_value=np.nan)


_PARSERS = {"number": _numbers, "date": _dates, "duration": _durations}
