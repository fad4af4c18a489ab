"""Checks and encodes a fit's data, so that any fault is found before sampling starts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks import limits
from quinn._checks.messages import warn
from quinn._data.covariates import Covariates
from quinn._data.response import Response, column_name, read_weights
from quinn._data.response_checks import learn_warp
from quinn._data.tables import as_table
from quinn._fitting.options import Options
from quinn._math.network import Network
from quinn._math.warp import Warp
from quinn._posterior.fitted_model import Training


@dataclass(frozen=True)
class Encoded:
    """Checked data, with the encoders learnt from them."""

    covariates: Covariates
    warp: Warp
    response_name: str
    training: Training


def encode(options: Options, X: Any, y: Any, sample_weight: Any) -> Encoded:
    table, named = as_table(X)
    response = Response.read(y)
    if len(response.lower) != len(table):
        raise ValueError(
            f"X has {len(table)} rows but y has {len(response.lower)}: inconsistent numbers of "
            "samples. Give one response for each row."
        )
    _check_table_size(*table.shape)
    _check_alignment(X, y, "y")
    _check_alignment(X, sample_weight, "sample_weight")
    weights = read_weights(sample_weight, len(table))
    if np.ceil(weights).sum() < limits.FEWEST_ROWS:
        raise ValueError(
            f"There are only {np.ceil(weights).sum():.0f} sample(s) with any weight. "
            f"Give at least {limits.FEWEST_ROWS} rows."
        )
    covariates, codes = Covariates.learn(table, named, weights, options.adaptive)
    warp = learn_warp(options.warp, response, weights, options.adaptive)
    kept = weights > 0
    training = Training(codes, response.lower[kept], response.upper[kept], weights[kept])
    return Encoded(covariates, warp, column_name(y) or "y", training)


def _check_table_size(n_rows: int, n_columns: int) -> None:
    if n_columns == 0:
        raise ValueError(
            f"X has 0 feature(s) (shape=({n_rows}, 0)) while a minimum of 1 is required. "
            "Add a covariate; a constant one gives the response's own distribution."
        )
    if n_rows < limits.FEWEST_ROWS // 2:
        raise ValueError(f"X has {n_rows} sample(s). Give at least {limits.FEWEST_ROWS} rows.")
    for count, limit, what in (
        (n_rows, limits.ROWS, "rows"),
        (n_columns, limits.COLUMNS, "columns"),
    ):
        if count > limit:
            raise ValueError(
                f"X has {count:,} {what}, and the limit is {limit:,}. Use fewer {what}."
            )


def _check_alignment(X: Any, values: Any, name: str) -> None:
    """Rows pair by position, so the same labels in another order are almost surely a slip."""
    if not (isinstance(X, pd.DataFrame | pd.Series) and isinstance(values, pd.Series)):
        return
    if len(X) != len(values) or X.index.equals(values.index) or not X.index.is_unique:
        return
    if X.index.isin(values.index).all():
        warn(
            f"X and {name} have the same index labels in different orders, and rows are paired by "
            f"position. Pass {name}.loc[X.index] to pair them by label."
        )


def check_network(network: Network, draws: int) -> None:
    if network.size > limits.WEIGHTS:
        raise ValueError(
            f"n_hidden={network.hidden} on {network.n_inputs:,} inputs needs {network.size:,} "
            f"weights, and the limit is {limits.WEIGHTS:,}. Use fewer units or fewer columns."
        )
    if network.size * draws > limits.STORED_WEIGHTS:
        raise ValueError(
            f"{draws:,} draws of {network.size:,} weights pass the limit of "
            f"{limits.STORED_WEIGHTS:,} stored values. Lower draws, effort, chains or n_hidden."
        )
