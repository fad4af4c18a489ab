"""Turns whatever holds the covariates into a pandas DataFrame."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse

from quinn._checks.messages import listing


def as_table(X: Any) -> tuple[pd.DataFrame, bool]:
    """Return the table with text column names, and whether the names are the user's own."""
    if issparse(X):
        raise TypeError("X is sparse, and sparse input is not supported. Pass X.toarray().")
    if is_polars(X):
        X = _from_polars(X)
    if isinstance(X, pd.Series):
        X = X.to_numpy() if X.name is None else X.to_frame()
    if isinstance(X, dict):
        X = pd.DataFrame(X)
    if not isinstance(X, pd.DataFrame):
        table = _from_array(X)
        return table.set_axis([f"x{j}" for j in range(table.shape[1])], axis=1), False
    if list(X.columns) == list(range(X.shape[1])):
        return X.set_axis([f"x{j}" for j in range(X.shape[1])], axis=1), False
    names = pd.Index([str(name) for name in X.columns])
    if names.has_duplicates:
        raise ValueError(
            f"More than one column is named {listing(names[names.duplicated()].unique())}. "
            "Rename or drop the repeats."
        )
    return X.set_axis(names, axis=1), True


def is_polars(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "polars"


def _from_array(X: Any) -> pd.DataFrame:
    try:
        array = np.asarray(X)
    except ValueError as error:
        raise ValueError("The rows of X differ in length. Give every row every column.") from error
    if array.dtype.names:
        return pd.DataFrame(array)
    if array.ndim != 2:
        raise ValueError(
            f"X must be a table, but its shape is {array.shape}. Reshape your data with "
            "X.reshape(-1, 1) for one covariate, or X.reshape(1, -1) for one row."
        )
    if array.dtype.kind == "U" and not isinstance(X, np.ndarray):
        # NumPy would have turned the numbers in a mixed list into text.
        array = np.array(X, dtype=object)
    return pd.DataFrame(array, copy=False)


def _from_polars(frame: Any) -> pd.DataFrame | pd.Series:
    """Convert column by column, since Polars' own conversion needs PyArrow."""
    import polars as pl

    def convert(column: Any) -> pd.Series:
        if isinstance(column.dtype, pl.Enum):
            levels = list(column.dtype.categories)
            values = pd.Categorical(column.to_list(), categories=levels, ordered=True)
        elif column.dtype == pl.Categorical:
            values = pd.Categorical(column.to_list())
        else:
            values = column.to_numpy()
        return pd.Series(values, name=column.name or None)

    if isinstance(frame, pl.Series):
        return convert(frame)
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    return pd.DataFrame({column.name: convert(column) for column in frame.iter_columns()})
