"""Whether `diagnostics_.reliable` picks out the fits that a longer run would improve.

The look-alike tables have real covariates and a known truth, so they also test the bands.
"""

from __future__ import annotations

from typing import Any

import common
import numpy as np
import pandas as pd
import tables
from scipy import stats
from sklearn.kernel_ridge import KernelRidge

import quinn

STARVED, LONG = (0.03, 0.2), 10
TABLES = [
    "mcycle", "engel", "airquality", "penguins", "biomass", "car_prices", "journal_subs",
    "cigarette_sales", "state_product", "uci/yacht", "uci/energy", "uci/concrete", "salaries",
    "saratoga", "deliveries", "air_passengers",
]  # fmt: skip
# Each table's covariates, with the noise's SD over the centre's.
LOOK_ALIKES = [
    ("incomes", 1.5), ("saratoga", 0.7), ("car_prices", 0.3), ("uci/concrete", 0.3),
    ("cigarette_sales", 0.1), ("uci/concrete", 0.05),
]  # fmt: skip
LEVELS, NOISE = np.array([0.05, 0.5, 0.95]), stats.gamma(6, loc=-(6**0.5), scale=6**-0.5)


def fitted(X: Any, y: Any, split: int, effort: float) -> quinn.QuinnRegressor:
    return quinn.QuinnRegressor(effort=effort, random_state=split, n_jobs=1).fit(X, y)


def real(file: str, split: int, effort: float) -> dict[str, Any]:
    X, y = tables.read(file)
    test = common.held_out(len(y), split)
    model = fitted(X[~test], y[~test], split, effort)
    loss = quinn.metrics.pinball(model.predict_distribution(X[test]), y[test])
    return {"loss": loss, "warns": not model.diagnostics_.reliable}


def truth_like(X: pd.DataFrame, y: pd.Series, ratio: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a centre and a spread that follow the real response, by two kernel ridge fits."""
    numbers = X.select_dtypes("number")
    numbers = np.arcsinh((numbers - numbers.mean()) / numbers.std()).fillna(0)
    x = pd.get_dummies(X.assign(**numbers), dtype=float).to_numpy(float)

    def smoothed(values: np.ndarray, ridge: float) -> np.ndarray:
        model = KernelRidge(ridge, kernel="rbf", gamma=0.25 / x.var(axis=0).sum())
        return model.fit(x[:1500], values[:1500] - values.mean()).predict(x)

    centre = smoothed(scores := stats.norm.ppf(stats.rankdata(y) / (len(y) + 1)), 0.3)
    log_spread = 0.3 * stats.zscore(smoothed(np.abs(scores - centre), 30))
    return centre, ratio * centre.std() * np.exp(log_spread)


def look_alike(file: str, ratio: float, effort: float) -> dict[str, Any]:
    X, y = tables.read(file)
    (centre, spread), test = truth_like(X, y, ratio), common.held_out(len(y), 0)
    y = centre + spread * NOISE.rvs(len(y), np.random.default_rng(0))
    model = fitted(X[~test], y[~test], 0, effort)
    bands = model.predict_distribution(X[test]).bands(0.95).quantile(LEVELS)
    truth = (centre[test, None] + spread[test, None] * NOISE.ppf(LEVELS)).ravel()
    unit = spread[test].repeat(len(LEVELS))
    beyond = np.maximum(bands["lower"] - truth, truth - bands["upper"]).clip(0)
    return {
        "error over noise": np.sqrt(np.mean(((bands["estimate"] - truth) / unit) ** 2)),
        "bands hold": np.mean(beyond == 0),
        "interval score": np.mean((bands["upper"] - bands["lower"] + 40 * beyond) / unit),
        "reliable": model.diagnostics_.reliable,
        "converged": model.diagnostics_.converged,
    }


def report_warnings(found: pd.DataFrame, reference: float) -> None:
    best = found[found["effort"] == reference].set_index(["file", "split"])["loss"]
    shorter = found[found["effort"] < reference].join(best.rename("best"), ["file", "split"])
    edges, names = [-np.inf, 1.01, 1.05, np.inf], ["within 1%", "between", "5% above"]
    kinds = pd.cut(shorter["loss"] / shorter["best"], edges, labels=names).rename("loss")
    table = shorter.groupby(kinds, observed=False)["warns"].agg(fits="size", warn="sum")
    common.show(f"Shorter fits, against one with effort={reference:g}", table)


if __name__ == "__main__":
    chosen = common.flags(__doc__, ["starved", "long", "look-alike"])
    for part, efforts in (("starved", (*STARVED, 1)), ("long", (*STARVED, 1, LONG))):
        if part in chosen.only:
            files, splits = (["engel"], [0]) if chosen.quick else (TABLES, [2])
            tasks = [
                {"file": f, "split": s, "effort": e} for e in efforts for s in splits for f in files
            ]
            report_warnings(common.run("verdict", real, tasks, chosen), efforts[-1])
    if "look-alike" in chosen.only:
        kinds = [("engel", 0.7)] if chosen.quick else LOOK_ALIKES
        tasks = [{"file": file, "ratio": ratio, "effort": 1} for file, ratio in kinds]
        found = common.run("look-alike", look_alike, tasks, chosen)
        common.show("Look-alike tables", found.drop(columns="effort").set_index("file"))
