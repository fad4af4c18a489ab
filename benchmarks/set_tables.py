"""Simulated tables in which a few rows are noisier than the rest, or a few columns matter."""

from __future__ import annotations

from dataclasses import dataclass, field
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
