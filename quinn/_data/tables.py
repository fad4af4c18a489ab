"""Turns whatever holds the covariates into a pandas DataFrame."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.sparse import issparse

from quinn._checks.messages import listing

_SAMPLE = 1000  # values, which put a share within a few percent


def as_table(X: Any) -> tuple[pd.DataFrame, bool]:
    """Return the table with text column names, and whether the names are the user's own."""
    if issparse(X):
        raise TypeError("X is sparse, and sparse input is not supported. Pass X.toarray().")
    if is_polars(X):
        X = _from_polars(X)
    elif hasattr(X, "__arrow_c_stream__") and not isinstance(X, pd.DataFrame | pd.Series):
        X = X.to_pandas() if isinstance(X, pa.ChunkedArray) else from_arrow(pa.table(X))
    elif isinstance(X, np.ndarray) and X.dtype.names:
        X = {name: X[name] for name in X.dtype.names}
    if isinstance(X, pd.Series):
        X = X.to_numpy() if X.name is None else X.to_frame()
    if isinstance(X, dict):
        X = pd.DataFrame(X)
    if not isinstance(X, pd.DataFrame):
        X = _from_array(X)
    if odd := [j for j, dtype in enumerate(X.dtypes) if _needs_numpy(dtype)]:
        X = X.copy(deep=False)
        for j in odd:
            X.isetitem(j, in_numpy(X.iloc[:, j]).array)
    if list(X.columns) == list(range(X.shape[1])):
        return _renamed(X, [f"x{j}" for j in range(X.shape[1])]), False
    names = pd.Index([str(name) for name in X.columns])
    if names.has_duplicates:
        raise ValueError(
            f"More than one column is named {listing(names[names.duplicated()].unique())}. "
            "Rename or drop the repeats."
        )
    return _renamed(X, names), True


def in_numpy(values: pd.Series) -> pd.Series:
    """Return a column in which NaN is a gap, and Arrow's dictionary is a category."""
    if not _needs_numpy(values.dtype):
        return values
    if values.dtype.kind == "f":
        return pd.Series(values.to_numpy(float, na_value=np.nan), name=values.name)
    return pa.table({"": values.array}).to_pandas()[""].rename(values.name)


def _needs_numpy(dtype: Any) -> bool:
    coded = isinstance(getattr(dtype, "pyarrow_dtype", None), pa.DictionaryType)
    return coded or (dtype.kind == "f" and not isinstance(dtype, np.dtype))


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """Convert a table. What pandas stored as a named index is a column like any other."""
    frame = table.to_pandas()
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(named) if named else frame


def spaced(values: Any, most: int = _SAMPLE) -> Any:
    """Return evenly spaced rows of a column or table, or all of a short one."""
    rows = np.linspace(0, len(values) - 1, min(most, len(values)), dtype=int)
    return values if len(values) <= most else values.take(rows)


def is_polars(value: Any) -> bool:
    return type(value).__module__.partition(".")[0] == "polars"


def _renamed(table: pd.DataFrame, names: Any) -> pd.DataFrame:
    # Under pandas 2, set_axis would copy the cells.
    table = table.copy(deep=False)
    table.columns = names
    return table


def _from_array(X: Any) -> pd.DataFrame:
    masked = any(map(np.ma.is_masked, X if isinstance(X, list | tuple) else [X]))
    try:
        # pandas reads a masked cell as a gap.
        array = np.ma.asarray(X) if masked else np.asarray(X)
    except ValueError as error:
        raise ValueError("The rows of X differ in length. Give every row every column.") from error
    if array.ndim != 2:
        raise ValueError(
            f"X must be a table, but its shape is {array.shape}. Reshape your data with "
            "X.reshape(-1, 1) for one covariate, or X.reshape(1, -1) for one row."
        )
    if masked and array.dtype.kind in "SU":
        array = array.astype(object)
    elif array.dtype.kind == "U" and not isinstance(X, np.ndarray):
        # NumPy would have turned the numbers in a mixed list into text.
        array = np.array(X, dtype=object)
    return pd.DataFrame(array, copy=False)


def _from_polars(frame: Any) -> pd.DataFrame | pd.Series:
    """Convert column by column, since Polars' own conversion loses an Enum's order."""
    import polars as pl

    def convert(column: Any) -> pd.Series:
        if isinstance(column.dtype, pl.Enum):
            levels = list(column.dtype.categories)
            values = pd.Categorical(column.to_list(), categories=levels, ordered=True)
        elif column.dtype == pl.Categorical:
            values = pd.Categorical(column.to_list())
        elif zone := getattr(column.dtype, "time_zone", None):
            values = pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
        else:
            values = column.to_numpy()
        return pd.Series(values, name=column.name or None)

    if isinstance(frame, pl.Series):
        return convert(frame)
    if isinstance(frame, pl.LazyFrame):
        frame = frame.collect()
    return pd.DataFrame({column.name: convert(column) for column in frame.iter_columns()})
