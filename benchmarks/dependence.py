"""Series and maps: their bands on known truths, their forecasts on real tables, and their cost."""

from __future__ import annotations

import argparse
import tracemalloc
from typing import Any

import common
import numpy as np
import pandas as pd
from common import regressor
from scipy import signal, stats
from scipy.spatial.distance import cdist

LEVELS = np.array([0.05, 0.5, 0.95])
OPTIONS: dict[str, dict[str, Any]] = {"series": {"series": "t"}, "map": {"coordinates": ["u", "v"]}}
INDEPENDENT: dict[str, Any] = {"series": None, "coordinates": None}
NOISES = {"normal": stats.norm(), "skewed": stats.gamma(3, loc=-np.sqrt(3), scale=1 / np.sqrt(3))}


def autoregression(n: int, correlation: float, rng: np.random.Generator) -> np.ndarray:
    shocks = np.append(1, np.full(n - 1, np.sqrt(1 - correlation**2))) * rng.normal(size=n)
    return signal.lfilter([1], [1, -correlation], shocks)


def simulated(kind: str, n: int, seed: int, correlation: float = 0.8) -> tuple[pd.DataFrame, Any]:
    """Return a table whose covariate x drifts, and dependent standard normal scores."""
    rng = np.random.default_rng(seed)
    if kind == "series":
        X = pd.DataFrame({"t": np.arange(n) * 1.0, "x": autoregression(n, 0.95, rng)})
        return X, autoregression(n, correlation, rng)
    places = rng.random((n, 2))
    distance = cdist(places, places)
    x, z = (
        np.linalg.cholesky(share * np.exp(-distance / reach) + (1 - share) * np.eye(n))
        @ rng.normal(size=n)
        for share, reach in ((0.95, 0.2), (correlation, 0.1))
    )
    return pd.DataFrame({"u": places[:, 0], "v": places[:, 1], "x": x}), z


def response(X: pd.DataFrame, noise: Any) -> np.ndarray:
    x = X[["x"]].to_numpy()
    return x + np.exp(0.2 * x) * noise


def bands(kind: str, noise: str, declared: bool, seed: int, quick: bool) -> dict[str, Any]:
    X, z = simulated(kind, 200 if quick else 500, seed)
    y = response(X, NOISES[noise].ppf(stats.norm.cdf(z))[:, None])[:, 0]
    start = common.cpu_seconds()
    model = regressor(quick, seed, **INDEPENDENT | (OPTIONS[kind] if declared else {})).fit(X, y)
    time, found = (
        common.cpu_seconds() - start,
        model.predict_distribution(X[::5], given=None).bands().quantile(LEVELS),
    )
    truth, low, high = (
        response(X[::5], NOISES[noise].ppf(LEVELS)).ravel(),
        found["lower"],
        found["upper"],
    )
    outside = np.maximum(low - truth, 0) + np.maximum(truth - high, 0)
    return {
        "held": np.mean(outside == 0),
        "score": np.mean(high - low + 40 * outside),
        "time": time,
    }


def report_bands(options: argparse.Namespace) -> None:
    """The noise is skewed in every other table."""
    tasks = [
        {"kind": kind, "noise": list(NOISES)[seed % 2], "declared": declared, "seed": seed}
        | {"quick": options.quick}
        for seed in range(1 if options.quick else 20)
        for kind in OPTIONS
        for declared in (True, False)
    ]
    found = common.run("dependence-bands", bands, tasks, options)
    figures = found.groupby(["kind", "declared"])[["held", "score", "time"]].agg(common.with_error)
    common.show("95% bands of the marginal quantiles", figures)
    common.show("By noise", found.groupby(["kind", "declared", "noise"])[["held", "score"]].mean())


def coarse(kind: str, seed: int, quick: bool) -> dict[str, Any]:
    """Fit a series of which little is seen exactly. Its chance of zero is 0.57 or 0.37."""
    X, z = simulated("series", 200 if quick else 1000, seed)
    if kind == "rain":
        chance, y, settings = 0.57, np.expm1(np.maximum(z - stats.norm.ppf(0.57), 0)), {}
    else:
        chance, y, settings = (
            np.exp(-1),
            stats.poisson.ppf(stats.norm.cdf(z), 1),
            {"discrete": True},
        )
    model = regressor(quick, seed, series="t", bounds=(0, None), **settings).fit(X[["t"]], y)
    weights = model._fit.weights.reshape(model._fit.n_draws, -1).astype(float)
    changes = model._fit.network.dependence.changes(weights, 1).sum(axis=0)
    band = model.predict_distribution(X[::20], given=None).pool().bands().cdf(0).iloc[0]
    return {
        "correlation, for 0.8": np.median(1 - changes / 2),
        "chance of zero, less the truth": band["estimate"] - chance,
        "its band holds it": float(band["lower"] <= chance <= band["upper"]),
    }


def report_intervals(options: argparse.Namespace) -> None:
    seeds = range(1 if options.quick else 20)
    tasks = [
        {"kind": k, "seed": s, "quick": options.quick} for s in seeds for k in ("rain", "counts")
    ]
    found = common.run("dependence-intervals", coarse, tasks, options)
    figures = found.drop(columns=["seed", "quick", "cpu_seconds"]).groupby("kind")
    common.show("Series of intervals", figures.agg(common.with_error))


def next_days(model: Any, X: pd.DataFrame, y: pd.Series, start: int, ask: Any) -> np.ndarray:
    """Put a question to each day's forecast, given the month before it."""
    return np.concatenate(
        [
            ask(model.predict_distribution(X[i : i + 1], given=(X[i - 30 : i], y[i - 30 : i])))
            for i in range(start, len(X))
        ]
    )


def report_weather(options: argparse.Namespace) -> None:
    lagged, y = common.read_table("melbourne_maxtemp")
    days = pd.date_range("1981-01-02", "1990-12-31")
    X = pd.DataFrame({"date": days[(days.month != 2) | (days.day != 29)]})
    n = int((X["date"].dt.year <= 1988).sum())
    model = regressor(options.quick, series="date").fit(X[:n], y[:n])
    found = next_days(model, X, y, n, lambda dist: dist.quantile(common.TAUS))
    rival = regressor(options.quick).fit(lagged[:n], y[:n]).predict(lagged[n:], common.TAUS)
    figures = {
        "Melbourne: 90% intervals cover": np.mean((found[:, 0] <= y[n:]) & (y[n:] <= found[:, -1])),
        "Melbourne: loss given the past": common.pinball(y[n:], found),
        "Melbourne: loss of a fit on yesterday": common.pinball(y[n:], rival),
    }
    X, y = common.read_table("seattle_weather")
    X, n = X[["date"]], len(X) - 365
    model = regressor(options.quick, series="date").fit(X[:n], y[:n])
    chances = {
        "given the past": next_days(model, X, y, n, lambda dist: dist.sf(0)),
        "with nothing given": model.predict_distribution(X[n:], given=None).sf(0),
        "without series": regressor(options.quick, **INDEPENDENT)
        .fit(X[:n], y[:n])
        .predict_distribution(X[n:])
        .sf(0),
    }
    for name, chance in chances.items():
        figures[f"Seattle: Brier score of rain, {name}"] = np.mean((chance - (y[n:] > 0)) ** 2)
    common.show("Next-day forecasts", pd.Series(figures, name="result"))


def sized(kind: str, n: int, declared: bool, quick: bool) -> dict[str, Any]:
    """Sums of random waves stand in for a field, whose covariance would not fit in memory."""
    X, z = simulated("series", n, 0)
    if kind == "map":
        rng = np.random.default_rng(0)
        X = X.assign(u=rng.random(n), v=rng.random(n)).drop(columns="t")
        angles = X[["u", "v"]].to_numpy() @ (10 * rng.standard_t(2, (2, 200))) + 7 * rng.random(200)
        z = 0.9 * np.cos(angles).sum(axis=1) / 10 + 0.44 * rng.normal(size=n)
    tracemalloc.start()
    regressor(quick, **INDEPENDENT | (OPTIONS[kind] if declared else {})).fit(
        X, response(X, z[:, None])[:, 0]
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"peak MB": peak / 1e6}


def report_scale(options: argparse.Namespace) -> None:
    tasks = [
        {"kind": kind, "n": n, "declared": declared, "quick": options.quick}
        for n in ([300] if options.quick else [2000, 20_000])
        for kind in OPTIONS
        for declared in (False, True)
    ]
    found = common.run("dependence-scale", sized, tasks, options).set_index(
        ["kind", "n", "declared"]
    )
    common.show("CPU seconds, and Python's memory", found[["cpu_seconds", "peak MB"]].sort_index())


PARTS = {
    "bands": report_bands,
    "intervals": report_intervals,
    "weather": report_weather,
    "scale": report_scale,
}

if __name__ == "__main__":
    chosen = common.flags(__doc__, PARTS)
    for part in chosen.only:
        PARTS[part](chosen)
