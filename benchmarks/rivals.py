"""The rivals. Each is tuned on a fifth of the training rows, then fitted again to all of them."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from common import TAUS, pinball
from sklearn.linear_model import QuantileRegressor
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

Array = np.ndarray
_PROBES = np.array([0.1, 0.5, 0.9])


def numeric(train: pd.DataFrame, test: pd.DataFrame) -> tuple[Array, Array]:
    """Expand the categories, and fill gaps with the training median."""
    both = pd.get_dummies(pd.concat([train, test])).astype(float)
    values = both.fillna(both.iloc[: len(train)].median()).to_numpy()
    return values[: len(train)], values[len(train) :]


def _validation(x: Array, y: Array) -> list[Array]:
    return train_test_split(x, y, test_size=0.2, random_state=0)


def lightgbm(x: Array, y: Array, new: Array) -> Array:
    import lightgbm as lgb

    x_fit, x_check, y_fit, y_check = _validation(x, y)

    def train(setting: tuple[int, int], tau: float, data: Any, rounds: int, **extra: Any) -> Any:
        parameters = {
            "objective": "quantile", "alpha": tau, "learning_rate": 0.08, "num_threads": 1,
            "num_leaves": setting[0], "min_data_in_leaf": setting[1], "verbose": -1,
        }  # fmt: skip
        return lgb.train(parameters, data, rounds, **extra)

    def probe(setting: tuple[int, int]) -> tuple[float, tuple[int, int], list[int]]:
        models = [
            train(
                setting, tau, lgb.Dataset(x_fit, y_fit), 1000,
                valid_sets=[lgb.Dataset(x_check, y_check)],
                callbacks=[lgb.early_stopping(30, verbose=False)],
            )
            for tau in _PROBES
        ]  # fmt: skip
        loss = pinball(y_check, np.column_stack([m.predict(x_check) for m in models]), _PROBES)
        return loss, setting, [model.best_iteration for model in models]

    _, best, rounds = min(map(probe, [(4, 20), (8, 5), (31, 20), (63, 10)]))
    each = zip(TAUS, np.interp(TAUS, _PROBES, rounds).round().astype(int), strict=True)
    return np.sort([train(best, t, lgb.Dataset(x, y), n).predict(new) for t, n in each], axis=0).T


def quantile_forest(x: Array, y: Array, new: Array) -> Array:
    from quantile_forest import RandomForestQuantileRegressor

    x_fit, x_check, y_fit, y_check = _validation(x, y)

    def predict(setting: tuple[int, float], trees: int, x: Array, y: Array, new: Array) -> Array:
        forest = RandomForestQuantileRegressor(
            trees, min_samples_leaf=setting[0], max_features=setting[1], random_state=0
        )
        return np.asarray(forest.fit(x, y).predict(new, list(TAUS)))

    best = min(
        product((1, 5, 20, 50), (0.5, 1.0)),
        key=lambda setting: pinball(y_check, predict(setting, 60, x_fit, y_fit, x_check)),
    )
    return predict(best, 300, x, y, new)


def ngboost(x: Array, y: Array, new: Array) -> Array:
    from ngboost import NGBRegressor
    from ngboost.distns import LogNormal, Normal

    x_fit, x_check, y_fit, y_check = _validation(x, y)

    def build(family: Any, depth: int, rounds: int) -> Any:
        base = DecisionTreeRegressor(max_depth=depth, random_state=0)
        return NGBRegressor(
            family, Base=base, n_estimators=rounds, learning_rate=0.04, verbose=False,
            random_state=0,
        )  # fmt: skip

    def quantiles(model: Any, rows: Array, rounds: int) -> Array:
        return np.asarray(model.pred_dist(rows, max_iter=rounds).dist.ppf(TAUS[:, None]).T)

    def probe(family: Any, depth: int) -> tuple[float, Any, int, int]:
        model = build(family, depth, 500)
        model.fit(x_fit, y_fit, X_val=x_check, Y_val=y_check, early_stopping_rounds=20)
        rounds = model.best_val_loss_itr + 1
        return pinball(y_check, quantiles(model, x_check, rounds)), family, depth, rounds

    settings = [(Normal, 3), (Normal, 5)] + [(LogNormal, 4)] * bool(y.min() > 0)
    _, family, depth, rounds = min((probe(*s) for s in settings), key=lambda found: found[0])
    return quantiles(build(family, depth, rounds).fit(x, y), new, rounds)


def linear(x: Array, y: Array, new: Array) -> Array:
    scaler = StandardScaler().fit(x)
    x, new = scaler.transform(x), scaler.transform(new)
    x_fit, x_check, y_fit, y_check = _validation(x, y)

    def predict(alpha: float, taus: Array, x: Array, y: Array, new: Array) -> Array:
        models = (QuantileRegressor(quantile=t, alpha=alpha, solver="highs-ipm") for t in taus)
        return np.sort([model.fit(x, y).predict(new) for model in models], axis=0).T

    median = np.array([0.5])
    best = min(
        (0.0, 0.003, 0.03),
        key=lambda alpha: pinball(y_check, predict(alpha, median, x_fit, y_fit, x_check), median),
    )
    return predict(best, TAUS, x, y, new)


RIVALS: dict[str, Callable[[Array, Array, Array], Array]] = {
    "LightGBM": lightgbm,
    "quantile-forest": quantile_forest,
    "NGBoost": ngboost,
    "linear": linear,
}
