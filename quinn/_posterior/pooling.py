"""Reads the weights and labels by which rows are mixed into pools."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks import arguments as check
from quinn._checks.messages import count, first_row, show
from quinn._data.response import read_weights
from quinn._data.tables import as_pandas
from quinn._math.arrays import Array
from quinn._posterior.predictor import Pools, Predictor


def pooled(predictor: Predictor, weights: Any, by: Any, resample: Any) -> Predictor:
    """Mix a predictor's rows, which may themselves be pools."""
    predictor = replace(predictor, resampled=check.choice("resample", resample, (True, False)))
    if weights is None and by is None and predictor.pools is None:
        return replace(predictor, pooled=True)
    shares = read_row_weights(weights, predictor.n_rows)
    pool, labels = _read_labels(by, predictor.n_rows)
    if not (totals := np.bincount(pool, shares)).all():
        raise ValueError(
            f"The weights of the rows labelled {show(labels[totals.argmin()])} are all zero, so "
            "their pool is empty. Give one of them a weight, or leave those rows out."
        )
    if (origins := predictor.origins) and not predictor.pooled:
        predictor = replace(predictor, origins=replace(origins, counts=origins.counts * shares))
    shares = shares / totals[pool]
    if predictor.pooled:
        inner = [own / len(own) for _, own in predictor.each_pool()]
        outer = np.repeat(np.arange(len(inner)), list(map(len, inner)))
        pool, shares = pool[outer], shares[outer] * np.concatenate(inner)
    kept = np.flatnonzero(shares)
    kept = kept[np.argsort(pool[kept], kind="stable")]
    sizes = np.bincount(pool[kept])
    pools = Pools(np.append(0, sizes.cumsum()), shares[kept] * sizes[pool[kept]])
    return replace(predictor.take(kept), pooled=True, pools=pools)


def read_row_weights(weights: Any, n_rows: int) -> Array:
    if weights is not None:
        _check_one_a_row("weights", weights, n_rows)
    return read_weights(weights, n_rows, "weights")


def _read_labels(by: Any, n_rows: int) -> tuple[Array, Any]:
    """Return each row's place among the sorted labels, and those labels."""
    if by is None:
        return np.zeros(n_rows, np.intp), [None]
    _check_one_a_row("by", by, n_rows)
    pool, labels = pd.factorize(pd.Series(as_pandas(by)), sort=True)
    if (pool < 0).any():
        raise ValueError(
            f"by is missing {first_row(pool < 0)[1]}. Give such rows a label, such as 'unknown'."
        )
    return pool, labels


def _check_one_a_row(name: str, values: Any, n_rows: int) -> None:
    if np.ndim(values) != 1:
        check.refuse(name, values, "one value for each row, such as X['column']")
    if len(values) != n_rows:
        raise ValueError(
            f"{name} has {count(len(values), 'value')} for {count(n_rows, 'row')}. Give one a row."
        )
