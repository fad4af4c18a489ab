"""A quick look at the data, which says how much structure a network will have to hold."""

from __future__ import annotations

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import RidgeCV

from quinn._math.arrays import Array

_ROWS = 3000
_TREES = 8  # in each fold
_FOLDS = 4
_FENCE = 5.0


def nonlinear_gain(x: Array, fields: Array, atoms: Array) -> float:
    """Return the log score a row by which a forest beats a linear fit, out of sample.

    `x` and `fields` are a `Problem`'s, and `atoms` are on the model's scale. Weight 2
    and a repeated row are the same merged row, so they give the same answer.
    """
    rows = np.random.default_rng(0).permutation(len(x))[:_ROWS]
    if len(rows) < 10 * _FOLDS:
        return 0.0
    x, y = x[rows].astype(np.float32), _stand_ins(fields[rows], atoms)
    fold = np.arange(len(y)) % _FOLDS
    forest = ExtraTreesRegressor(
        _TREES, min_samples_leaf=2, max_features=min(x.shape[1], 30), random_state=0
    )
    errors = np.zeros(2)
    for held in (fold == k for k in range(_FOLDS)):
        for place, model in enumerate((RidgeCV(np.geomspace(0.1, 1e4, 6)), forest)):
            errors[place] += np.sum((model.fit(x[~held], y[~held]).predict(x[held]) - y[held]) ** 2)
    linear, trees = errors + 1e-6 * len(y)
    return max(0.5 * float(np.log(linear / trees)), 0.0)


def _stand_ins(fields: Array, atoms: Array) -> Array:
    """One number for each row: its value, an interval's middle or finite end, or its atom."""
    lower, upper = np.clip(fields[:, 1:3], -_FENCE, _FENCE).T
    y = np.where(upper == _FENCE, lower, np.where(lower == -_FENCE, upper, (lower + upper) / 2))
    alone = (fields[:, 3] == 0) & fields[:, 4:].any(axis=1)
    places = np.clip(atoms, y.min() - 0.5, y.max() + 0.5)
    return np.where(alone, fields[:, 4:] @ places, y)
