"""Far tails against known truths: bills that fall away, tails that are long, and a few maxima."""

from __future__ import annotations

from typing import Any

import common
import numpy as np
import pandas as pd
from scipy import stats

import quinn

POINTS = np.array([[0.1], [0.5], [0.9]])
EFFECT = 1.5  # of x, on the logarithm of the response


class Stays:
    """Log-normal bills, of which a share are hospital stays and so many times dearer."""

    def __init__(self, share: float, times: float) -> None:
        self._shares, self._laws = (1 - share, share), stats.lognorm(1, scale=[1, times])

    def rvs(self, n: int, random_state: np.random.Generator) -> np.ndarray:
        kind = random_state.choice(2, n, p=self._shares)
        return self._laws.rvs((n, 2), random_state=random_state)[np.arange(n), kind]

    def mean(self) -> float:
        return float(self._laws.mean() @ self._shares)

    def sf(self, y: np.ndarray) -> np.ndarray:
        return self._laws.sf(y[..., None]) @ self._shares


LONG = {
    "10% are 20 times dearer": Stays(0.1, 20),
    "20% are 12 times dearer": Stays(0.2, 12),
    "log-normal, sigma 2": stats.lognorm(2),
    "Pareto, index 1.5": stats.pareto(1.5),
    "Lomax, index 2": stats.lomax(2),
}
FEW = {
    "GEV, shape -0.2": stats.genextreme(0.2, 100, 30),  # SciPy's shape has the other sign
    "GEV, shape 0": stats.genextreme(0, 100, 30),
    "GEV, shape 0.3": stats.genextreme(-0.3, 100, 30),
    "t3": stats.t(3),
}


def long_tail(noise: str, seed: int, n: int, effort: float) -> dict[str, Any]:
    """y = exp(1.5 x) times the noise, with x uniform on (0, 1)."""
    law, rng = LONG[noise], np.random.default_rng(seed)
    x = rng.random((n, 1))
    y = np.exp(EFFECT * x[:, 0]) * law.rvs(n, random_state=rng)
    model = quinn.QuinnRegressor(effort=effort, random_state=seed, n_jobs=1).fit(x, y)
    dist, sizes = model.predict_distribution(POINTS), np.exp(EFFECT * POINTS[:, 0])
    expected = np.exp(EFFECT * x).sum() * law.mean()
    warp = model._fit.warp
    return {
        "turned": bool((warp.turns < warp.forward(y).max()).any()),
        "observed total": y.sum() / expected,
        "fitted total": model.predict_distribution(x, n_draws=40).mean().sum() / expected,
        **dict(
            zip(["mean, low x", "middle", "high"], dist.mean() / sizes / law.mean(), strict=True)
        ),
        "beyond 99.9%, in 1,000": 1000 * law.sf(dist.quantile(0.999) / sizes).mean(),
    }


def few_maxima(noise: str, seed: int, effort: float) -> dict[str, Any]:
    """The 1,000-year level, from 50 years."""
    y = FEW[noise].rvs(50, random_state=np.random.default_rng(seed))
    model = quinn.QuinnRegressor(effort=effort, random_state=seed, n_jobs=1)
    bands = model.fit(np.zeros((50, 1)), y).predict_distribution([[0]]).bands().quantile(0.999)
    level = bands.iloc[0][["estimate", "lower", "upper"]] / FEW[noise].ppf(0.999)
    return {**level, "band holds": level["lower"] <= 1 <= level["upper"]}


def show_means(title: str, found: pd.DataFrame) -> None:
    found = found.drop(columns=["seed", "n", "effort", "cpu_seconds"], errors="ignore")
    common.show(title, found.groupby("noise", sort=False).mean())


if __name__ == "__main__":
    chosen = common.flags(__doc__, ["long", "maxima"])
    if "long" in chosen.only:
        size = {"n": 100, "effort": 0.02} if chosen.quick else {"n": 3000, "effort": 0.3}
        tasks = [{"noise": noise, "seed": seed, **size} for seed in range(3) for noise in LONG]
        table = common.run("tails-long", long_tail, tasks[: 1 if chosen.quick else None], chosen)
        show_means("Long tails, over the truth: means over seeds", table)
    if "maxima" in chosen.only:
        size = {"effort": 0.02 if chosen.quick else 1}
        tasks = [{"noise": noise, "seed": seed, **size} for seed in range(20) for noise in FEW]
        table = common.run("tails-maxima", few_maxima, tasks[: 1 if chosen.quick else None], chosen)
        show_means("The 1,000-year level, over the truth: means over seeds", table)
