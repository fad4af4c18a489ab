"""The rivals. Each is tuned on the training rows alone, and predicts the levels in `TAUS`."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from common import TAUS, pinball
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import QuantileRegressor, RidgeCV
from sklearn.model_selection import KFold, train_test_split
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

Array = np.ndarray
_PROBES = np.array([0.1, 0.5, 0.9])
_FOLDS = KFold(5, shuffle=True, random_state=0)
_ROUNDS = {"LightGBM": 2000, "NGBoost": 500, "CatBoost": 1500}


class Answer(NamedTuple):
    """Quantiles for the new rows, and whether boosting was still improving at its last round."""

    quantiles: Array
    capped: bool = False


def _typed(train: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """Join the rows, with dates as days and other text as categories."""
    both = pd.concat([train, new], ignore_index=True)
    for name in both.select_dtypes(exclude=["number", "bool"]):
        dates = pd.to_datetime(both[name], format="%Y-%m-%d", errors="coerce")
        days = (dates - dates.min()).dt.days
        both[name] = days if dates.notna().all() else both[name].astype("category")
    return both


def _numeric(train: pd.DataFrame, new: pd.DataFrame) -> list[Array]:
    """Expand the categories, and fill gaps with the training median."""
    both = pd.get_dummies(_typed(train, new)).astype(float)
    values = both.fillna(both[: len(train)].median()).fillna(0).to_numpy()
    return np.split(values, [len(train)])


def _validation(x: Any, y: Array) -> list[Any]:
    return train_test_split(x, y, test_size=0.2, random_state=0)


def lightgbm(train: pd.DataFrame, y: Array, test: pd.DataFrame) -> Answer:
    import lightgbm as lgb

    both = _typed(train, test).set_axis([f"x{j}" for j in range(train.shape[1])], axis=1)
    x, new = both[: len(y)], both[len(y) :]
    x_fit, x_check, y_fit, y_check = _validation(x, y)

    def boost(setting: tuple[int, int], tau: float, data: Any, rounds: int, **extra: Any) -> Any:
        parameters = {
            "objective": "quantile", "alpha": tau, "learning_rate": 0.08, "num_threads": 1,
            "num_leaves": setting[0], "min_data_in_leaf": setting[1], "verbose": -1,
        }  # fmt: skip
        return lgb.train(parameters, data, rounds, **extra)

    def probe(setting: tuple[int, int]) -> tuple[float, tuple[int, int], list[int]]:
        models = [
            boost(
                setting, tau, lgb.Dataset(x_fit, y_fit), _ROUNDS["LightGBM"],
                valid_sets=[lgb.Dataset(x_check, y_check)],
                callbacks=[lgb.early_stopping(30, verbose=False)],
            )
            for tau in _PROBES
        ]  # fmt: skip
        loss = pinball(y_check, np.column_stack([m.predict(x_check) for m in models]), _PROBES)
        return loss, setting, [model.best_iteration for model in models]

    _, best, rounds = min(map(probe, [(4, 20), (8, 5), (31, 20), (63, 10)]))
    each = zip(TAUS, np.interp(TAUS, _PROBES, rounds).round().astype(int), strict=True)
    found = np.sort([boost(best, t, lgb.Dataset(x, y), n).predict(new) for t, n in each], axis=0)
    return Answer(found.T, max(rounds) > _ROUNDS["LightGBM"] - 30)


def forest(train: pd.DataFrame, y: Array, test: pd.DataFrame) -> Answer:
    from quantile_forest import ExtraTreesQuantileRegressor, RandomForestQuantileRegressor

    x, new = _numeric(train, test)
    x_fit, x_check, y_fit, y_check = _validation(x, y)

    def predict(setting: tuple[Any, int, float], trees: int, *data: Array) -> Array:
        kind, leaf, features = setting
        model = kind(
            trees, min_samples_leaf=leaf, max_features=features, max_samples_leaf=None,
            random_state=0,
        )  # fmt: skip
        return np.asarray(model.fit(*data[:2]).predict(data[2], list(TAUS)))

    kinds = [(RandomForestQuantileRegressor, 0.5), (ExtraTreesQuantileRegressor, 1.0)]
    best = min(
        ((kind, leaf, features) for (kind, features), leaf in product(kinds, (1, 5, 20, 50))),
        key=lambda setting: pinball(y_check, predict(setting, 60, x_fit, y_fit, x_check)),
    )
    return Answer(predict(best, 300, x, y, new))


def ngboost(train: pd.DataFrame, y: Array, test: pd.DataFrame) -> Answer:
    from ngboost import NGBRegressor
    from ngboost.distns import LogNormal, Normal

    x, new = _numeric(train, test)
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
        model = build(family, depth, _ROUNDS["NGBoost"])
        model.fit(x_fit, y_fit, X_val=x_check, Y_val=y_check, early_stopping_rounds=20)
        rounds = model.best_val_loss_itr + 1
        return pinball(y_check, quantiles(model, x_check, rounds)), family, depth, rounds

    settings = [(Normal, 3), (Normal, 5)] + [(LogNormal, 4)] * bool(y.min() > 0)
    _, family, depth, rounds = min((probe(*s) for s in settings), key=lambda found: found[0])
    found = quantiles(build(family, depth, rounds).fit(x, y), new, rounds)
    return Answer(found, rounds > _ROUNDS["NGBoost"] - 20)


def linear(train: pd.DataFrame, y: Array, test: pd.DataFrame) -> Answer:
    x, new = _standardised(train, test)
    x_fit, x_check, y_fit, y_check = _validation(x, y)

    def predict(alpha: float, taus: Array, x: Array, y: Array, new: Array) -> Array:
        models = (QuantileRegressor(quantile=t, alpha=alpha, solver="highs-ipm") for t in taus)
        return np.sort([model.fit(x, y).predict(new) for model in models], axis=0).T

    median = np.array([0.5])
    best = min(
        (0.0, 0.003, 0.03),
        key=lambda alpha: pinball(y_check, predict(alpha, median, x_fit, y_fit, x_check), median),
    )
    return Answer(predict(best, TAUS, x, y, new))


def catboost(train: pd.DataFrame, y: Array, test: pd.DataFrame) -> Answer:
    """Boost the centre in five folds, and let a forest learn the spread of the residuals."""
    from catboost import CatBoostRegressor

    x, new = _numeric(train, test)

    def attempt(target: Array) -> tuple[Array, Answer]:
        centre, ahead, rounds = np.empty(len(y)), [], 0
        for fit, held in _FOLDS.split(x):
            model = CatBoostRegressor(
                _ROUNDS["CatBoost"], 0.08, border_count=128, thread_count=1, random_seed=0,
                verbose=False, allow_writing_files=False,
            )  # fmt: skip
            model.fit(
                x[fit], target[fit], eval_set=(x[held], target[held]), early_stopping_rounds=50
            )
            centre[held], rounds = model.predict(x[held]), max(rounds, model.tree_count_)
            ahead.append(model.predict(new))
        residual = target - centre
        spread = RandomForestRegressor(
            100, min_samples_leaf=15, max_features=0.33, oob_score=True, random_state=0
        ).fit(np.column_stack([x, centre]), np.abs(residual))
        own, middle = spread.oob_prediction_[:, None], np.mean(ahead, axis=0)[:, None]
        shape = np.quantile(residual / own[:, 0], TAUS)
        found = middle + spread.predict(np.hstack([new, middle]))[:, None] * shape
        return centre[:, None] + own * shape, Answer(found, rounds > _ROUNDS["CatBoost"] - 50)

    return _on_the_better_scale(attempt, y)


def ridge(train: pd.DataFrame, y: Array, test: pd.DataFrame) -> Answer:
    x, new = _standardised(train, test)
    model = RidgeCV(np.geomspace(0.01, 1e4, 13))

    def attempt(target: Array) -> tuple[Array, Answer]:
        centre = np.empty(len(y))
        for fit, held in _FOLDS.split(x):
            centre[held] = model.fit(x[fit], target[fit]).predict(x[held])
        shape = np.quantile(target - centre, TAUS)
        return centre[:, None] + shape, Answer(model.fit(x, target).predict(new)[:, None] + shape)

    return _on_the_better_scale(attempt, y)


def _standardised(train: pd.DataFrame, test: pd.DataFrame) -> list[Array]:
    parts = _numeric(train, test)
    return list(map(StandardScaler().fit(parts[0]).transform, parts))


def _on_the_better_scale(attempt: Callable[[Array], tuple[Array, Answer]], y: Array) -> Answer:
    """Try a positive response's logarithm too, and let the out-of-fold quantiles decide."""
    left_out, answer = attempt(y)
    if y.min() > 0:
        logged_out, logged = attempt(np.log(y))
        if pinball(y, np.exp(logged_out)) < pinball(y, left_out):
            return logged._replace(quantiles=np.exp(logged.quantiles))
    return answer


RIVALS: dict[str, Callable[[pd.DataFrame, Array, pd.DataFrame], Answer]] = {
    "CatBoost": catboost,
    "LightGBM": lightgbm,
    "forest": forest,
    "NGBoost": ngboost,
    "linear": linear,
    "ridge": ridge,
}
