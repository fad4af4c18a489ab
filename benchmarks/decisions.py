"""Explanations and totals against known truths."""

from __future__ import annotations

import math
from functools import cache
from itertools import permutations
from typing import Any

import common
import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

import quinn
from quinn._effects.evaluator import Evaluator
from quinn._math.shapley import Design

TAU = 0.9


def location_and_spread(n: int, d: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Return X, y and each cell's part in the true quantile, which is their sum."""
    rng = np.random.default_rng(0)
    X = rng.uniform(0, 1, (n, d))
    location, spread = np.zeros((2, n, d))
    location[:, 0], location[:, 1] = 3 * X[:, 0], np.sin(2 * np.pi * X[:, 1])
    spread[:, 2] = 0.3 + X[:, 2]
    y = location.sum(axis=1) + spread.sum(axis=1) * rng.standard_normal(n)
    return pd.DataFrame(X).add_prefix("x"), y, location + ndtri(TAU) * spread


def by_orderings(model: Any, row: pd.DataFrame, reference: pd.DataFrame) -> np.ndarray:
    @cache
    def worth(names: frozenset[str]) -> float:
        mixed = reference.assign(**{name: row[name].iloc[0] for name in names})
        return float(model.predict_distribution(mixed).draws().quantile(TAU).mean())

    gains = dict.fromkeys(row, 0.0)
    for order in permutations(row):
        for place, name in enumerate(order):
            gains[name] += worth(frozenset(order[: place + 1])) - worth(frozenset(order[:place]))
    return np.array([worth(frozenset()), *np.array([*gains.values()]) / math.factorial(len(gains))])


def explanations(quick: bool) -> None:
    lines = {}
    for d in (5,) if quick else (5, 14):
        X, y, parts = location_and_spread(60 if quick else 1000, d)
        model = quinn.QuinnRegressor(effort=0.02 if quick else 0.3, n_jobs=1, random_state=0)
        some = X[: 2 if quick else 10]
        found = quinn.explain(model.fit(X, y), some, TAU, n_draws=100).query("term != '(baseline)'")
        truth = (parts - parts.mean(axis=0))[: len(some)].ravel()
        real = np.abs(truth) > 0
        lines[d] = {
            "RMS of real terms": np.sqrt(np.mean(truth[real] ** 2)),
            "their RMS error": np.sqrt(np.mean((found["estimate"] - truth)[real] ** 2)),
            "their 95% bands hold": ((found["lower"] <= truth) & (truth <= found["upper"]))[
                real
            ].mean(),
            "RMS of null terms": np.sqrt(np.mean(found["estimate"][~real] ** 2)),
        }
        if d == 5:
            exact = quinn.explain(model, X[:1], TAU, reference=X[1:41])["estimate"]
            lines[d]["from brute force"] = np.abs(exact - by_orderings(model, X[:1], X[1:41])).max()
    common.show("Terms of the 90% quantile", pd.DataFrame(lines).T.rename_axis("covariates"))


def sampling_error(model: Any, X: pd.DataFrame) -> None:
    """Compare sampled terms with those from one ordering for each of 3,000 reference rows."""
    fit, lines = model._fit, {}
    evaluator = Evaluator(fit, fit.thinned(48), quantiles=TAU)
    design = Design.sampled(np.random.default_rng(0).permutation(fit.training.codes)[:3000])
    order = np.argsort(model.predict(X, TAU))
    for name, place in (("low", 0.1), ("middle", 0.5), ("high", 0.99)):
        row = X.iloc[[order[int(place * len(X))]]]
        found = quinn.explain(model, row, TAU, n_draws=48)[1:]
        close = evaluator.summarise(design.values(evaluator.evaluate, fit.covariates.read(row)[0]))
        estimate, width = close["estimate"][0, 1:], (close["upper"] - close["lower"])[0, 1:]
        widths = (found["upper"] - found["lower"]) / width
        lines[name] = {
            "worst error over largest term": np.abs(found["estimate"] - estimate).max()
            / np.abs(estimate).max(),
            "least ratio of widths": widths.min(),
            "median": widths.median(),
            "greatest": widths.max(),
        }
    common.show("The error of sampling orderings", pd.DataFrame(lines).T.rename_axis("patient"))


def patients(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Return covariates, the chance of spending anything, and the shift in its logarithm."""
    X = pd.DataFrame(
        {"age": rng.uniform(0, 65, n), "diseases": rng.gamma(3, 4, n), "free": rng.random(n) < 0.4}
    )
    risk = (0.02 * (X["age"] - 32) + 0.03 * (X["diseases"] - 12) + 0.3 * X["free"]).to_numpy()
    return X, expit(1.1 + 1.2 * risk), risk


def portfolio(seed: int, effort: float) -> dict[str, Any]:
    """Fit 200 people's gamma claims, and place the total of 400 more."""
    rng = np.random.default_rng(seed)
    X, chance, risk = patients(600, rng)
    y = (rng.random(600) < chance) * rng.gamma(2, 50 * np.exp(risk))
    settings = {"bounds": (0, None), "atoms": [0], "effort": effort, "n_jobs": 1}
    model = quinn.QuinnRegressor(**settings, random_state=seed).fit(X[:200], y[:200])
    dist = model.predict_distribution(X[200:])
    totals = dist.total(500, random_state=rng)
    apart = rng.permuted(dist.draws().sample(rng).values.reshape(-1, 400), axis=0).sum(axis=1)
    return {"total": np.mean(totals < y[200:].sum()), "independent": np.mean(apart < y[200:].sum())}


# The share, and the mean and SD of the logarithm, of each kind of bill. Both have about the mean
# of medexp's bills, and the second also has its skew.
BILLS = {
    "log-normal": [(1, 4.1, 1.35)],
    "with hospital stays": [(0.88, 3.65, 1.1), (0.12, 6.5, 1.0)],
}


def spending(truth: str, seed: int, n: int, effort: float) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    X, chance, risk = patients(n, rng)
    shares, centres, spreads = np.array(BILLS[truth]).T
    kind = rng.choice(len(shares), n, p=shares)
    y = (rng.random(n) < chance) * rng.lognormal(risk + centres[kind], spreads[kind])
    expected = (chance @ np.exp(risk)) * (shares @ np.exp(centres + spreads**2 / 2))
    settings = {"bounds": (0, None), "atoms": [0], "effort": effort, "n_jobs": 1}
    dist = quinn.QuinnRegressor(**settings, random_state=seed).fit(X, y).predict_distribution(X)
    totals = dist.total(600, random_state=rng)
    return {
        "observed": y.sum() / expected,
        "predicted mean": totals.mean() / expected,
        "predicted median": np.median(totals) / expected,
    }


if __name__ == "__main__":
    chosen = common.flags(__doc__, ["explain", "sampling", "coverage", "bias"])
    if "explain" in chosen.only:
        explanations(chosen.quick)
    if "sampling" in chosen.only:
        X, y = (part[: 200 if chosen.quick else None] for part in common.read_table("medexp"))
        model = quinn.QuinnRegressor(bounds=(0, None), atoms=[0], n_jobs=1, random_state=0)
        sampling_error(model.set_params(effort=0.02 if chosen.quick else 1).fit(X, y), X)
    if "coverage" in chosen.only:
        seeds, effort = (range(1), 0.02) if chosen.quick else (range(100), 0.15)
        tasks = [{"seed": seed, "effort": effort} for seed in seeds]
        places = common.run("decisions-coverage", portfolio, tasks, chosen)[
            ["total", "independent"]
        ]
        held = {
            "below": places < 0.05,
            "within": (places >= 0.05) & (places <= 0.95),
            "above": places > 0.95,
        }
        counts = pd.DataFrame({name: flags.sum() for name, flags in held.items()})
        common.show("Portfolios, beside the 90% interval", counts.rename_axis("samples"))
    if "bias" in chosen.only:
        seeds, size = (range(1), (100, 0.02)) if chosen.quick else (range(6), (5574, 0.5))
        tasks = [
            {"truth": truth, "seed": seed, "n": size[0], "effort": size[1]}
            for seed in seeds
            for truth in BILLS
        ]
        found = common.run("decisions-bias", spending, tasks, chosen).groupby("truth")
        ratios = found[["observed", "predicted mean", "predicted median"]].agg(common.with_error)
        common.show("The total of the training rows, over its true expectation", ratios)
