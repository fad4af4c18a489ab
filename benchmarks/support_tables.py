"""Simulated responses on a grid or within limits, and others that have neither."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit

Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def _rating(step: float) -> Draw:
    return lambda rng, x: np.clip(np.round(rng.normal(2 + 2 * x, 1) / step) * step, 1, 5)


def _share(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    mean = expit(5 * x - 2.5)
    return rng.beta(8 * mean, 8 * (1 - mean))


def _heaped(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    true = np.maximum(1, rng.gamma(4, (10 + 12 * x) / 4).round())
    return np.where((true >= 8) & (rng.random(len(x)) < 0.6), 10 * np.floor(true / 10 + 0.5), true)


# Each draws the responses at some x in (0, 1).
RESPONSES: dict[str, Draw] = {
    "counts": lambda rng, x: rng.poisson(1 + 4 * x),
    "sparse counts": lambda rng, x: rng.poisson(0.1 + 0.4 * x),
    "yes or no": lambda rng, x: 1 * (rng.random(len(x)) < 0.2 + 0.6 * x),
    "ratings": _rating(1),
    "half stars": _rating(0.5),
    "tenths": lambda rng, x: rng.normal(36.5 + x, 0.15).round(1),
    "sizes": lambda rng, x: 2.5 * rng.normal(10 + 40 * x, 0.7).round() + 1,
    "heaped counts": _heaped,
    "shares": _share,
    "percentages": lambda rng, x: 100 * expit(rng.normal(6 * x - 3, 0.8)),
    "rounded percentages": lambda rng, x: (100 * _share(rng, x)).round(1),
}


def table(name: str, seed: int, n: int = 500) -> tuple[pd.DataFrame, np.ndarray]:
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1, n)
    return pd.DataFrame({"x": x}), RESPONSES[name](rng, x)


def trials(seed: int, least: float = 0.0) -> tuple[pd.DataFrame, np.ndarray]:
    """Return shares of 3 to 300 trials, whose log odds rise from `least` at x = 0 by 3."""
    rng = np.random.default_rng(seed)
    x, n = rng.uniform(0, 1, 300), np.exp(rng.uniform(np.log(3), np.log(300), 300)).round()
    return pd.DataFrame({"x": x, "n": n}), rng.binomial(n.astype(int), expit(least + 3 * x)) / n


def unlimited(seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return a continuous response with no limit, which may well come near a natural one."""
    rng = np.random.default_rng(seed)
    n = int(rng.choice([100, 300, 1000]))
    X = pd.DataFrame(rng.uniform(0, 1, (n, 3)), columns=["x", "w", "idle"])
    signal = (X["x"], np.sin(6 * X["x"]) / 2 + 0.5, X["x"] * X["w"], 0 * X["x"] + 0.5)[seed % 4]
    noise = (rng.normal(size=n), rng.standard_t(4, n), rng.gumbel(size=n))[seed % 3]
    start, rise, sd = ((0, 3, 1), (20, 72, 3), (0.2, 0.6, 0.06), (3, 5, 1), (500, 50, 10))[seed % 5]
    return X, (start + rise * signal + sd * noise).to_numpy()
