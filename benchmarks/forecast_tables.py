"""Simulated series. Each gives its rows, the next ones, and those rows' true means and SDs."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

Case = tuple[pd.DataFrame, np.ndarray, pd.DataFrame, Any, Any]


def _split(times: Any, mean: np.ndarray, sd: Any, n: int, rng: np.random.Generator) -> Case:
    X, sd = pd.DataFrame({"when": times}), np.broadcast_to(sd, mean.shape)
    return X[:n], rng.normal(mean, sd)[:n], X[n:], mean[n:], sd[n:]


def walk(rng: np.random.Generator) -> Case:
    X, y = pd.DataFrame({"when": pd.date_range("2022", periods=420)}), rng.normal(size=300).cumsum()
    return X[:300], 200 + y, X[300:], 200 + y[-1], np.sqrt(np.arange(1, 121))


def odd_cycle(rng: np.random.Generator) -> Case:
    mean = 50 + 10 * np.sin(2 * np.pi * np.arange(348) / 24)
    return _split(pd.date_range("2022", periods=348), mean, 2, 300, rng)


def decimal_years(rng: np.random.Generator) -> Case:
    years = 1998 + np.arange(120) / 12
    mean = 30 + 5 * np.cos(2 * np.pi * years) + 6 * (np.arange(120) % 12 == 11)
    return _split(years.round(3), mean, 1, 96, rng)


def shock(rng: np.random.Generator) -> Case:
    weeks = pd.date_range("2018", periods=208, freq="7D")
    mean = 100 + 10 * np.cos(2 * np.pi * weeks.day_of_year.to_numpy() / 365.25)
    mean[114:124] += 40
    return _split(weeks, mean, 3, 156, rng)


def growth(rng: np.random.Generator) -> Case:
    years = np.arange(120) / 12
    mean = 100 * 1.15**years * (1 - 0.25 * np.cos(2 * np.pi * years))
    return _split(pd.date_range("2012", periods=120, freq="MS"), mean, 0.03 * mean, 96, rng)


TRUTHS = {
    "a random walk": walk,
    "a 24-day cycle": odd_cycle,
    "months timed as 1998.083": decimal_years,
    "ten unusual weeks": shock,
    "steady growth": growth,
}


def unstructured(rng: np.random.Generator, n: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """Return n days of independent rows, and flags for many more rows on the days just after."""
    days = np.append(np.arange(n), n + rng.integers(n // 5, size=4000))
    X = pd.DataFrame(rng.normal(size=(len(days), 3)), columns=["a", "b", "c"])
    y = X["a"] + np.sin(2 * X["b"]) + np.exp(0.3 * X["c"]) * rng.normal(size=len(X))
    dates = pd.Timestamp("2020") + pd.to_timedelta(days, "D")
    return X.assign(date=dates), y.to_numpy(), days >= n
