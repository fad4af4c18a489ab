"""A quick look at the data, which says how much structure a network will have to hold.

It sees merged rows, in which weight 2 and a repeated row are the same thing.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import RidgeCV

from quinn._data.covariates import Covariates
from quinn._engine.rows import Rows
from quinn._math.arrays import Array

# These sizes keep the pilot to about a second.
_FOREST_ROWS, _DETAIL_ROWS, _DETAIL_COLUMNS = 3000, 10_000, 50
_FOLDS, _TREES, _SPLIT_COLUMNS = 4, 8, 30
_ROWS_A_FOLD = _ROWS_A_WAVE = 10  # the fewest that tell anything
_FENCE = 5.0  # spreads, beyond which one response would decide a sum of squares
_OCTAVES = (0, 4, 8, 16, 32, 64)  # waves are tested together between these frequencies
_SURE = 4.0  # standard deviations of a chi-squared statistic
_WORTHWHILE = 0.005  # of the residual variance


def stand_ins(rows: Rows, atoms: Array) -> Array:
    """Return one number a row: its value, an interval's middle or finite end, or its atom."""
    lower, upper = np.clip([rows.lower, rows.upper], -_FENCE, _FENCE)
    y = np.where(upper == _FENCE, lower, np.where(lower == -_FENCE, upper, (lower + upper) / 2))
    alone = (rows.width == 0) & rows.covers.any(axis=1)
    places = np.clip(atoms, y.min() - 0.5, y.max() + 0.5)
    return np.where(alone, rows.covers @ places, y)


def nonlinear_gain(x: Array, y: Array) -> float:
    """Return the log score a row by which a forest beats a linear fit, out of sample."""
    rows = some_rows(len(x), _FOREST_ROWS)
    if len(rows) < _ROWS_A_FOLD * _FOLDS:
        return 0.0
    x, y, errors = x[rows], y[rows], np.zeros(2)
    for held in folds(len(rows)):
        for place, model in enumerate((ridge(), forest(x.shape[1], 2))):
            errors[place] += np.sum((model.fit(x[~held], y[~held]).predict(x[held]) - y[held]) ** 2)
    linear, trees = errors + 1e-6 * len(y)
    return max(0.5 * float(np.log(linear / trees)), 0.0)


def finest_waves(covariates: Covariates, codes: Array, kept: Array, y: Array) -> list[int]:
    """Return, for each covariate, the highest frequency at which the response surely varies."""
    rows = some_rows(len(y), _DETAIL_ROWS)
    codes, y, ones = codes[kept[rows]], y[rows], np.ones(len(rows))
    x = covariates.inputs(codes)[:, : covariates.n_inputs]
    # A wide table is examined in the columns that are most correlated with the response.
    strength = np.abs((x - x.mean(axis=0)).T @ y)
    ranked = dict.fromkeys(covariates.covariate_of[np.argsort(-strength, kind="stable")].tolist())
    most = min(_OCTAVES[-1], len(y) // _ROWS_A_WAVE)
    waves: dict[int, Array] = {}
    for j in ranked:
        item = covariates.items[j].detailed(codes[:, j], ones, most)
        if item.waves and len(waves) < _DETAIL_COLUMNS:
            waves[j] = np.column_stack([ones, *item.inputs(codes[:, j])[-item.waves :]])
    finest = [0] * len(covariates.items)
    if not waves:
        return finest
    linear = y - ridge().fit(x, y).predict(x)
    smooth = np.hstack([x, *(block[:, 1 : 1 + _OCTAVES[1]] for block in waves.values())])
    rest = y - ridge().fit(smooth, y).predict(smooth)
    for j, block in waves.items():
        basis = np.linalg.qr(block)[0][:, 1:]
        for low, high in pairwise(_OCTAVES):
            if _explains(basis[:, low:high], rest if low else linear):
                finest[j] = min(high, basis.shape[1])
    return finest


def _explains(basis: Array, residual: Array) -> bool:
    """Say whether orthonormal columns explain more of the residuals than chance would.

    The residuals' variance may differ from row to row.
    """
    squares, count = residual**2, basis.shape[1]
    found, expected = np.sum((residual @ basis) ** 2), np.sum(squares @ basis**2)
    sure = found > expected * (1 + _SURE * np.sqrt(2 / max(count, 1)))
    return bool(sure and found - expected > _WORTHWHILE * squares.sum())


def some_rows(n: int, most: int) -> Array:
    return np.random.default_rng(0).permutation(n)[:most]


def folds(n: int) -> list[Array]:
    """Flag each fold of n rows that are already in a random order."""
    return [np.arange(n) % _FOLDS == fold for fold in range(_FOLDS)]


def forest(n_inputs: int, leaf_rows: int) -> ExtraTreesRegressor:
    tried = min(n_inputs, _SPLIT_COLUMNS)
    return ExtraTreesRegressor(
        _TREES, min_samples_leaf=leaf_rows, max_features=tried, random_state=0
    )


def ridge() -> RidgeCV:
    return RidgeCV(np.geomspace(0.1, 1e4, 6))
