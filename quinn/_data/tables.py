"""Turns whatever holds the covariates into a pandas DataFrame."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pandas.api.types import is_list_like
from scipy.sparse import issparse

from quinn._checks.messages import listing
from quinn._math.arrays import Array
from quinn._math.subsample import some_rows

_SAMPLE = 1000  # values, which put a share within a few percent


def as_table(X: Any) -> tuple[pd.DataFrame, bool]:
    """Return the table with text column names, and whether the names are the user's own."""
    if issparse(X):
        raise TypeError("X is sparse, and sparse input is not supported. Pass X.toarray().")
    X = as_pandas(X)
    if isinstance(X, np.ndarray) and X.dtype.names:
        X = {name: X[name] for name in X.dtype.names}
    if isinstance(X, pd.Series):
        X = X.to_numpy() if X.name is None else X.to_frame()
    if isinstance(X, Mapping) and X and not any(map(is_list_like, X.values())):
        X = [X]
    if isinstance(X, Mapping) or _are_records(X):
        X = as_pandas(pd.DataFrame(dict(X) if isinstance(X, Mapping) else list(map(dict, X))))
    if not isinstance(X, pd.DataFrame):
        X = _from_array(X)
    if list(X.columns) == list(range(X.shape[1])):
        X.columns = [f"x{j}" for j in range(X.shape[1])]
        return X, False
    names = pd.Index([str(name) for name in X.columns])
    if names.has_duplicates:
        raise ValueError(
            f"More than one column is named {listing(names[names.duplicated()].unique())}. "
            "Rename or drop the repeats."
        )
    X.columns = names
    return X, True


def as_rows(X: Any, names: Sequence[str]) -> Any:
    """Let ``X.iloc[3]`` be one row of these covariates, and see that no record lacks one."""
    if isinstance(X, pd.Series):
        if (X.name not in names and X.index.isin(names).any()) or len(X) == len(names) > 1:
            return pd.DataFrame([X.tolist()], columns=X.index)
    elif _are_records(X):
        keys = [set(map(str, record)) for record in X]
        known = set(names) & set().union(*keys)
        for row, own in enumerate(keys):
            if not known <= own:
                raise ValueError(
                    f"Record {row} has no {listing(sorted(known - own))}, which other records "
                    "have. Add the value, or None if it is missing."
                )
    return X


def _are_records(X: Any) -> bool:
    return isinstance(X, list | tuple) and bool(X) and all(isinstance(x, Mapping) for x in X)


def as_pandas(value: Any) -> Any:
    """Convert any library's table or column to pandas, and leave all else as it is.

    In the result NaN is a gap, and Arrow's dictionary is a category.
    """
    if isinstance(value, pd.Series):
        return _in_numpy(value)
    if isinstance(value, pd.DataFrame):
        value = value.copy(deep=False)  # the caller may rename its columns
        for j, dtype in enumerate(value.dtypes):
            if not isinstance(dtype, np.dtype):
                value.isetitem(j, _in_numpy(value.iloc[:, j]).array)
        return value
    return value if isinstance(value, np.ndarray | list | tuple | Mapping) else _converted(value)


def _in_numpy(values: pd.Series) -> pd.Series:
    if values.dtype.kind == "f" and not isinstance(values.dtype, np.dtype):
        return pd.Series(values.to_numpy(float, na_value=np.nan), name=values.name)
    if isinstance(getattr(values.dtype, "pyarrow_dtype", None), pa.DictionaryType):
        return pa.table({"": values.array}).to_pandas()[""].rename(values.name)
    return values


def _converted(value: Any) -> Any:
    import narwhals as nw  # late, since most users never need it

    if isinstance(value, pa.ChunkedArray):  # whose name Narwhals would lose
        return value.to_pandas()
    found = nw.from_native(value, pass_through=True, allow_series=True)
    if isinstance(found, nw.Series):
        return _converted(found.alias("_").to_frame())["_"].rename(found.name or None)
    if isinstance(found, nw.LazyFrame):
        found = found.collect()
    if not isinstance(found, nw.DataFrame):
        if not hasattr(value, "__arrow_c_stream__"):
            return value
        found = nw.from_arrow(value, backend="pyarrow")
    frame = found.to_pandas()
    for name, kind in found.schema.items():
        if isinstance(kind, nw.Enum):  # not every version of Polars hands its order over
            frame[name] = frame[name].cat.set_categories(kind.categories, ordered=True)
    # What pandas stored as a named index is a column like any other.
    named = [name for name in frame.index.names if name is not None and name not in frame]
    return frame.reset_index(named) if named else frame


def sampled(values: Any, most: int = _SAMPLE) -> Any:
    """Return some rows of a column or table, or all of a short one."""
    return values if len(values) <= most else values.take(np.sort(some_rows(len(values), most)))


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


def row_keys(table: Array) -> Array:
    """Return a number that equal rows share, whatever the signs of their gaps and zeros."""
    same = pd.DataFrame(np.where(np.isnan(table), np.nan, table + 0.0))
    return np.asarray(pd.util.hash_pandas_object(same, index=False))
