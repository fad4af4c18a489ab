"""Simulated tables that plainly show a pattern, each with the rows that test it and their truth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Case:
    """At the rows `new`, the response is normal with this `centre` and `sd`."""

    X: pd.DataFrame
    y: np.ndarray
    new: pd.DataFrame
    centre: Any
    sd: float
    settings: dict[str, Any] = field(default_factory=dict)


def dated(
    rng: np.random.Generator, *, start: Any, periods: int, ahead: int, freq: str, sd: float,
    effect: Callable[[pd.DatetimeIndex], Any],
) -> Case:  # fmt: skip
    """A level of 100 with a calendar effect. The new rows are the later ones that have it."""
    dates = pd.date_range(start, periods=periods + ahead, freq=freq)
    centre, X = 100 + np.asarray(effect(dates), float), pd.DataFrame({"date": dates})
    new = (np.arange(len(X)) >= periods) & (centre != 100)
    return Case(X[:periods], rng.normal(centre[:periods], sd), X[new], centre[new], sd)


def shop(rng: np.random.Generator) -> Case:
    """It is shut on Sundays."""
    X = pd.DataFrame({"date": pd.date_range("2023-01-02", periods=364 + 28)})
    shut = (X["date"].dt.day_of_week == 6).to_numpy()
    y = np.where(shut, 0, rng.normal(200, 20, len(X)))
    return Case(X[:364], y[:364], X[364:][shut[364:]], 0, 0, {"bounds": (0, None), "atoms": [0]})


def sites(rng: np.random.Generator, n_sites: int = 40, **settings: Any) -> Case:
    """All are near 50 but the first."""
    centres = np.append(65, rng.normal(50, 0.3, n_sites - 1))
    X = pd.DataFrame({"site": np.repeat([f"s{j:02}" for j in range(n_sites)], 8)})
    return Case(X, rng.normal(np.repeat(centres, 8)), X[:1], 65, 1, settings)


def firms(rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """Sales are 30 times the staff, give or take 20%. The largest firms come last."""
    staff = np.sort(1 + rng.pareto(1.1, 400))
    return pd.DataFrame({"staff": staff}), 30 * staff * rng.lognormal(0, 0.2, 400)


def straight(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    X = rng.normal(size=(n, 3))
    return X, rng.normal(2 * X[:, 0])


_daily = partial(dated, start="2021-01-01", freq="D", sd=5)
CASES: dict[str, Callable[[np.random.Generator], Case]] = {
    "first of the month": partial(
        _daily, periods=730, ahead=90, effect=lambda t: 40 * (t.day == 1)
    ),
    "24 to 31 December": partial(
        _daily, periods=1064, ahead=31, effect=lambda t: 60 * ((t.month == 12) & (t.day >= 24))
    ),
    "monthly, December": partial(
        dated, start="2015-01-01", periods=96, ahead=12, freq="MS", sd=3,
        effect=lambda t: 30 * (t.month == 12),
    ),
    "clocks change": partial(
        dated, start=pd.Timestamp("2024-03-10", tz="Europe/Berlin"), periods=504, ahead=168,
        freq="h", sd=1, effect=lambda t: 20 * np.sin(2 * np.pi * t.hour / 24),
    ),
    "shut on Sundays": shop,
    "odd site, groups": partial(sites, groups=["site"]),
    "odd site, category": sites,
    "odd site of 12": partial(sites, n_sites=12),
    "last of the month": partial(
        _daily, periods=730, ahead=90, effect=lambda t: -30 * t.is_month_end
    ),
    "20 December to 2 January": partial(
        _daily, periods=1064, ahead=35,
        effect=lambda t: 60 * ((t + pd.Timedelta(days=12)).dayofyear <= 14)
    ),
    "first Monday": partial(
        _daily, periods=730, ahead=90, effect=lambda t: 25 * ((t.day <= 7) & (t.day_of_week == 0))
    ),
}  # fmt: skip
