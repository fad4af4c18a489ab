"""Simulated tables in which a few rows are noisier than the rest, or a few columns matter."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

MARKS = ("flag", "level", "level of 20", "level of 40", "group", "gap", "code")


@dataclass(frozen=True)
class Table:
    """At the rows `new`, the response is normal with this `centre` and `sd`."""

    X: pd.DataFrame
    y: np.ndarray
    new: pd.DataFrame
    centre: np.ndarray
    sd: Any
    settings: dict[str, Any] = field(default_factory=dict)

    def judge(self, model: Any) -> tuple[float, float]:
        """Return the true probability in the 90% intervals, and the medians' RMS error."""
        low, median, high = model.predict(self.new, [0.05, 0.5, 0.95]).T
        inside = np.diff(stats.norm.cdf([low, high], self.centre, self.sd), axis=0)
        return float(inside.mean()), float(np.sqrt(np.mean((median - self.centre) ** 2)))


def noisy_rows(rng: np.random.Generator, mark: str, times: float = 4) -> Table:
    """Of 300 rows, 15 have several `times` the spread. A column marks them in one of `MARKS`."""
    row = np.arange(300)
    noisy, x, other = row < 15, rng.normal(size=300), rng.uniform(0, 10, 300)
    levels = {"level": 4, "level of 40": 40}.get(mark, 20)
    labels = np.where(noisy, 0, 1 + row % (levels - 1)).astype(str)
    marks = {"flag": noisy, "gap": np.where(noisy, np.nan, other)}
    marks["code"] = np.where(noisy, 999, other)
    X = pd.DataFrame({"x": x, "mark": marks.get(mark, np.char.add("s", labels))})
    y, settings = rng.normal(2 * x, np.where(noisy, times, 1)), {"groups": ["mark"]}
    return Table(X, y, X[noisy], 2 * x[noisy], times, settings if mark == "group" else {})


def three_slopes(x: np.ndarray) -> np.ndarray:
    return x[:, [7, 20, 41]] @ [2, 1.5, 1]


def wide(
    rng: np.random.Generator, rows: int = 80, columns: int = 200, *, alike: float = 0,
    factors: int = 0, levels: int = 0, centre: Callable[[np.ndarray], np.ndarray] = three_slopes,
    spread: float = 0,
) -> Table:  # fmt: skip
    """Neighbouring columns have the correlation `alike`, or all follow a few `factors`.

    With `levels`, every column is a category. The noise's log SD has the slope `spread` in one.
    """
    x = rng.normal(size=(rows + 300, columns))
    for j in range(1, columns):
        x[:, j] = alike * x[:, j - 1] + np.sqrt(1 - alike**2) * x[:, j]
    if factors:
        shared = rng.normal(size=(len(x), factors)) @ rng.normal(size=(factors, columns))
        x = (x + shared / np.sqrt(factors)) / np.sqrt(2)
    X = pd.DataFrame(x).add_prefix("x")
    if levels:
        codes = np.floor(levels * stats.norm.cdf(x)).astype(int)
        x = (codes - codes.mean()) / codes.std()
        X = pd.DataFrame(np.array([*"abcdefgh"])[codes]).add_prefix("x")
    mean, sd = centre(x), np.exp(spread * x[:, 3])
    return Table(X[:rows], rng.normal(mean, sd)[:rows], X[rows:], mean[rows:], sd[rows:])


WIDE: dict[str, Callable[[np.random.Generator], Table]] = {
    "three slopes": wide,
    "1,000 columns": partial(wide, columns=1000),
    "200 rows, 60 columns": partial(wide, rows=200, columns=60),
    "neighbours alike": partial(wide, alike=0.9),
    "categories": partial(wide, columns=60, levels=3),
    "ten slopes": partial(wide, centre=lambda x: x[:, :10] @ np.linspace(1.2, 0.3, 10)),
    "all weak": partial(wide, centre=lambda x: x.sum(axis=1) / 8),
    "five factors": partial(wide, factors=5, centre=lambda x: x[:, :100].sum(axis=1) / 3),
    "a square": partial(wide, centre=lambda x: 2 * x[:, 7] + 1.5 * x[:, 20] ** 2),
    "a product": partial(wide, centre=lambda x: x[:, 7] + 2 * x[:, 20] * x[:, 41]),
    "a changing spread": partial(wide, rows=160, spread=0.5),
    "pure noise": partial(wide, centre=lambda x: 0 * x[:, 0]),
}
