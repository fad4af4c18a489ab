"""Reads the response and the weights as a user gives them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api import types

from quinn._checks.messages import first_row, show, warn
from quinn._data.pairing import check_paired
from quinn._data.tables import as_pandas
from quinn._math.arrays import Array

_FIELDS = ("lower", "upper", "entry")  # of a censored response, which may lack the last


def censored(
    time: ArrayLike,
    *,
    event: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    entry: ArrayLike | None = None,
) -> Array:
    """Describe a response that is known only to lie in an interval, or was seen only if late.

    Parameters
    ----------
    time : array-like of shape (n,)
        With `event`, the time of the event or of censoring. With `upper`, the
        lower end of the interval, which is ``-inf`` for a left-censored row.
    event : array-like of shape (n,), optional
        1 or True where the event was seen, 0 or False where it came after `time`.
    upper : array-like of shape (n,), optional
        The upper end, which is ``inf`` for a right-censored row. The response is in
        (lower, upper], or is exact where the two are equal.
    entry : array-like of shape (n,), optional
        Each row was seen only because its response outlasted this, such as the age at which a
        person joined a study. It may be given alone, if no row is censored.

    Returns
    -------
    ndarray of shape (n,)
        A structured array with fields ``lower``, ``upper`` and any ``entry``, to pass as ``y``.

    Examples
    --------
    >>> import quinn
    >>> quinn.censored([2.5, 4.0], event=[1, 0]).tolist()
    [(2.5, 2.5), (4.0, inf)]
    """
    if event is None and upper is None and entry is not None:
        upper = time
    if (event is None) == (upper is None):
        raise ValueError("Give either event or upper: censored(time, event=...) or "
                         "censored(lower, upper=...).")  # fmt: skip
    check_paired(time=time, event=event, upper=upper, entry=entry)
    lower = numbers(time, _title(time, "time"), "Fill it in, or use -inf for an open end.")

    def beside(values: Any, role: str, remedy: str) -> Array:
        found = numbers(values, _title(values, role), remedy)
        if len(found) != len(lower):
            raise ValueError(
                f"time has {len(lower)} rows but {role} has {len(found)}. Give both for every row."
            )
        return found

    if event is None:
        ends = beside(upper, "upper", "Fill it in, or use inf for an open end.")
    else:
        ends = beside(event, "event", "Use 1 or 0.")
        wrong = (ends != 0) & (ends != 1)
        if wrong.any():
            row, where = first_row(wrong)
            raise ValueError(
                f"{_title(event, 'event')} is {show(ends[row])} {where}. "
                "Use 1 for an event and 0 for a censored row."
            )
        ends = np.where(ends == 1, lower, np.inf)
    entries = np.full(len(lower), -np.inf)
    if entry is not None:
        given = np.full(len(lower), entry) if np.isscalar(entry) else entry
        remedy = "Fill it in, or use -inf for a row that was followed from the start."
        entries = beside(given, "entry", remedy)
    response = Observations.of("The response", lower, ends, entries)
    response.check(_title(entry, "entry"))
    result = np.empty(len(lower), [(name, float) for name in _FIELDS[: 2 + (entry is not None)]])
    for field in result.dtype.names or ():
        result[field] = getattr(response, field)
    return result


@dataclass(frozen=True)
class Observations:
    """Some rows in the user's order and units. `title` names their response in messages.

    Each lies in (lower, upper], or equals both, and is seen only if beyond its `entry`.
    """

    lower: Array
    upper: Array
    entry: Array
    frequencies: Array
    codes: Array  # of the covariates, once those are read
    title: str = "y"

    @classmethod
    def of(cls, title: str, lower: Array, upper: Array, entry: Array | None = None) -> Observations:
        ones = np.ones(len(lower))
        entry = -np.inf * ones if entry is None else entry
        return cls(lower, upper, entry, ones, np.empty((len(ones), 0)), title)

    @classmethod
    def read(cls, y: Any, codes: Array | None = None, weights: Any = None) -> Observations:
        if y is None:
            raise ValueError("QuinnRegressor requires y to be passed, but the target y is None.")
        title = _title(y, "y")
        fields = getattr(getattr(y, "dtype", None), "names", None)
        if fields:
            if fields not in (_FIELDS[:2], _FIELDS):
                raise ValueError(f"y has the fields {fields}. Build it with quinn.censored.")
            parts = [numbers(y[end], f"y's {end} end", "Fill it in.") for end in fields]
        else:
            parts = [numbers(y, title, "Drop the rows that have no response.")] * 2
        (rows := cls.of(title, *parts)).check()
        if codes is None:
            return rows
        if len(codes) != len(rows.lower):
            raise ValueError(
                f"X has {len(codes)} rows but y has {len(rows.lower)}: inconsistent numbers of "
                "samples. Give one response for each row."
            )
        return replace(rows, codes=codes, frequencies=read_weights(weights, len(codes)))

    @property
    def arrays(self) -> dict[str, Any]:
        return {name: array for name, array in vars(self).items() if name != "title"}

    @property
    def used(self) -> Array:
        return self.frequencies > 0

    @property
    def point(self) -> Array:
        """Which rows are not censored."""
        return self.lower == self.upper

    @property
    def responses(self) -> tuple[Array, ...]:
        """The responses as the arguments of a query, such as `Law.log_likelihood`."""
        return self.lower[None], self.upper[None], self.entry[None]

    @property
    def plain(self) -> bool:
        """Whether every response was seen, and none only because it came late."""
        return bool(self.point.all() and np.all(self.entry == -np.inf))

    def take(self, rows: Array | slice) -> Observations:
        return replace(self, **{name: array[rows] for name, array in self.arrays.items()})

    def coarsened(self, value: float, width: float) -> Observations:
        """Say of each response near a value only that it lies within a cell of this width."""
        low, high = value - width / 2, value + width / 2
        inside = self.point & (self.lower > low) & (self.upper <= high)
        lower = np.where(inside, np.maximum(low, self.entry), self.lower)
        return replace(self, lower=lower, upper=np.where(inside, high, self.upper))

    def same_observations(self, other: Observations) -> bool:
        """Compare the responses and weights, which two fits must share to be ranked."""
        ours, theirs = ([r.lower, r.upper, r.frequencies, r.entry] for r in (self, other))
        return np.array_equal(ours, theirs)

    def check(self, entry_title: str = "entry") -> None:
        self.refuse(self.point & np.isinf(self.lower), "", "Replace the value or drop the row.")
        self.refuse(self.lower > self.upper, ", whose ends are reversed", "Swap or correct them.")
        if (wrong := self.entry > self.lower).any():
            row, where = first_row(wrong)
            raise ValueError(
                f"{entry_title} is {show(self.entry[row])} {where}, after that row's time of "
                f"{show(self.lower[row])}. Correct it, or drop the row."
            )

    def refuse(self, wrong: Array, reason: str, remedy: str) -> None:
        """Raise an error about the first flagged row, if there is one."""
        if wrong.any():
            row, where = first_row(wrong)
            low, high = self.lower[row], self.upper[row]
            value = show(low) if low == high else f"({show(low)}, {show(high)}]"
            raise ValueError(f"{self.title} contains {value} {where}{reason}. {remedy}")


def read_weights(sample_weight: Any, n_rows: int, role: str = "sample_weight") -> Array:
    if sample_weight is None:
        return np.ones(n_rows)
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    title = _title(sample_weight, role)
    weights = numbers(sample_weight, title, "Give every row a weight, or 0 to leave it out.")
    if len(weights) != n_rows:
        raise ValueError(
            f"{role} has {len(weights)} rows but X has {n_rows}. Give one weight a row."
        )
    Observations.of(title, weights, weights).refuse(
        (weights < 0) | np.isinf(weights), "", "Weights must be finite, and 0 or more."
    )
    if not weights.any():
        raise ValueError(f"{title} is zero for every row. Give some rows a positive weight.")
    return weights


def numbers(values: Any, title: str, gap_remedy: str) -> Array:
    """Read one column of numbers, none of them missing."""
    if not isinstance(values := as_pandas(values), pd.Series):
        masked = np.ma.is_masked(values)
        array = np.ma.filled(values.astype(float), np.nan) if masked else np.asarray(values)
        if array.ndim == 2 and array.shape[1] == 1:
            # Loading a fit and predicting must not wait for scikit-learn's import.
            from sklearn.exceptions import DataConversionWarning

            message = (
                "A column-vector y was passed when a 1d array was expected. It is read as one."
            )
            warn(message, DataConversionWarning)
            array = array[:, 0]
        if array.ndim != 1:
            raise ValueError(f"{title} must be one column, but its shape is {array.shape}.")
        values = pd.Series(array)
    if types.is_complex_dtype(values):
        raise ValueError(f"Complex data not supported: {title} must be real.")
    if values.dtype.kind in "mM":
        raise ValueError(f"{title} holds dates or durations. Convert it to a number, such as days.")
    gaps = values.isna().to_numpy()
    if gaps.any():
        raise ValueError(f"{title} is missing (NaN) {first_row(gaps)[1]}. {gap_remedy}")
    plain = values if types.is_numeric_dtype(values) else values.astype(object)
    result = pd.to_numeric(plain, errors="coerce").to_numpy(dtype=float, na_value=np.nan, copy=True)
    if np.isnan(result).any():
        row, where = first_row(np.isnan(result))
        raise ValueError(
            f"{title} contains {show(values.iloc[row])} {where}, which is not a number. "
            "Correct it or drop the row."
        )
    return result


def column_name(values: Any) -> str | None:
    name = getattr(values, "name", None)
    return str(name) if name is not None and name != "" else None


def _title(values: Any, role: str) -> str:
    name = column_name(values)
    return role if name in (None, role) else f"Column {name!r} ({role})"
