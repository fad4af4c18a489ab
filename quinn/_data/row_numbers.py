"""Refuses a column of numbers that only names the rows, or that gives their responses away."""

from __future__ import annotations

import re
from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pandas as pd
from pandas.api import types
from scipy.special import gammaln

from quinn._checks.messages import listing, setting, terms
from quinn._data.columns import IDENTIFIER_VALUES
from quinn._data.covariates import Covariates
from quinn._data.response import Observations
from quinn._math.arrays import Array

_IDENTIFIER_NAME = r"(?i:(^|[\W_])id$|^rownames$|^Unnamed: \d+$)|[a-z]I[dD]$"
# Row numbers still start near 0 and fill most of their range once a test set is taken out.
_FIRST, _FIRST_SHARE, _FILLED = 5, 0.05, 0.6
_CHANCE = 1e-6  # that rows in a random order are sorted, which ties make likelier


def check_row_numbers(
    table: pd.DataFrame, used: Array, covariates: Covariates, training: Observations,
    declared: Collection[str | int], adaptive: bool,
) -> None:  # fmt: skip
    """Check each numeric column of the `used` rows, unless an argument has `declared` it."""
    spared = set()
    for each in declared:
        with suppress(ValueError):  # a wrong name is reported with its argument
            spared.add(covariates.position(each))
    for j, (name, item) in enumerate(zip(covariates.names, covariates.items, strict=True)):
        if item.column.kind == "number" and j not in spared:
            if adaptive:
                _check_order(name, training.codes[:, j], training)
            if re.search(_IDENTIFIER_NAME, name):
                _check_identifier(name, table[name][used])


def _check_identifier(name: str, values: pd.Series) -> None:
    """Its values alone could be a time, so this is only for a column named like an identifier."""
    if types.is_integer_dtype(values) and len(values) >= IDENTIFIER_VALUES and values.is_unique:
        raise ValueError(
            f"Column {name!r} looks like an identifier: each row has a whole number of its own, "
            f"such as {listing(values.iloc[:3])}. {terms().drop_column()}, set "
            f"{setting('series', name)} if it is a time, or convert it to float if it is a "
            "measurement."
        )


def counts_rows(values: Array) -> bool:
    """Whether these could be the rows' numbers, which start again in the next file."""
    n = len(values)
    near_zero = 0 <= values.min() <= max(_FIRST, _FIRST_SHARE * n)
    if not near_zero or n < _FILLED * (np.ptp(values) + 1):
        return False
    return bool(np.all(values == np.round(values)) and len(np.unique(values)) == n)


def _check_order(name: str, values: Array, rows: Observations) -> None:
    """Refuse the row numbers of a table that was sorted by its response, in either direction."""
    if len(values) < IDENTIFIER_VALUES or not counts_rows(values):
        return
    order = np.argsort(values)
    if any(_sorted(y[order]) for y in _as_written(rows)):
        raise ValueError(
            f"Column {name!r} looks like the row numbers of a table that was sorted by "
            f"the response: it counts from {values.min():.0f} to "
            f"{values.max():.0f}, and puts the responses in exact order, which it cannot do for "
            f"new rows. {terms().drop_column()}, or set {setting('series', name)} if it is a time, "
            f"or {setting('linear', [name])} if it is a measurement."
        )


def _as_written(rows: Observations) -> list[Array]:
    """Return each end of the responses. A file has the other end in place of an open one."""
    ends = rows.lower, rows.upper
    return [np.where(np.isinf(end), other, end) for end, other in (ends, ends[::-1])]


def _sorted(y: Array) -> bool:
    if not (np.all(y[1:] >= y[:-1]) or np.all(y[1:] <= y[:-1])):
        return False
    ties = np.unique(y, return_counts=True)[1]
    return bool(gammaln(ties + 1).sum() - gammaln(len(y) + 1) < np.log(_CHANCE))
