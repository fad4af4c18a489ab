"""Simulated responses on a grid or within limits, and others that have neither."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, gammainc, ndtr
from scipy.stats import poisson

Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]
Cdf = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of a value, at some x


def _rating(step: float) -> Draw:
    return lambda rng, x: np.clip(np.round(rng.normal(2 + 2 * x, 1) / step) * step, 1, 5)


def _share(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    mean = expit(5 * x - 2.5)
    return rng.beta(8 * mean, 8 * (1 - mean))


def _heaped(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    true = np.maximum(1, rng.gamma(4, (10 + 12 * x) / 4).round())
    return np.where((true >= 8) & (rng.random(len(x)) < 0.6), 10 * np.floor(true / 10 + 0.5), true)


def _grades(rng: np.random.Generator, x: np.ndarray) -> np.ndarray:
    points = np.array([0, 1, 2, 2.3, 2.7, 3, 3.3, 3.7, 4])
    return points[np.clip(rng.normal(3 + 4 * x, 1.6).round(), 0, 8).astype(int)]


# Each draws the responses at some x in (0, 1).
RESPONSES: dict[str, Draw] = {
    "counts": lambda rng, x: rng.poisson(1 + 4 * x),
    "sparse counts": lambda rng, x: rng.poisson(0.1 + 0.4 * x),
    "yes or no": lambda rng, x: 1 * (rng.random(len(x)) < 0.2 + 0.6 * x),
    "ratings": _rating(1),
    "half stars": _rating(0.5),
    "tenths": lambda rng, x: rng.normal(36.5 + x, 0.15).round(1),
    "sizes": lambda rng, x: 2.5 * rng.normal(10 + 40 * x, 0.7).round() + 1,
    "grade points": _grades,
    "logged counts": lambda rng, x: np.log1p(rng.poisson(1 + 4 * x)),
    "heaped counts": _heaped,
    "shares": _share,
    "percentages": lambda rng, x: 100 * expit(rng.normal(6 * x - 3, 0.8)),
    "rounded percentages": lambda rng, x: (100 * _share(rng, x)).round(1),
}


def table(name: str, seed: int, n: int = 500) -> tuple[pd.DataFrame, np.ndarray]:
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1, n)
    return pd.DataFrame({"x": x}), RESPONSES[name](rng, x)


def _normal_cells(y: np.ndarray, x: np.ndarray, step: float, ends: bool) -> Cdf:
    def cdf(p: np.ndarray, value: np.ndarray, at: np.ndarray) -> np.ndarray:
        below = ndtr((value + step / 2 - p[0] - p[1] * at) / np.exp(p[2]))
        return np.where(ends & (value >= y.max()), 1, below * ~(ends & (value < y.min())))

    start = [*np.polyfit(x, y, 1)[::-1], np.log(step)]
    return _likeliest(cdf, start, y, x, step)


def _heaped_cdf(p: np.ndarray, value: np.ndarray, at: np.ndarray) -> np.ndarray:
    shape, heaping = np.exp(p[2]), expit(p[3])
    last_rounded = np.where(value < 10, np.minimum(value, 7), 10 * np.floor(value / 10) + 4)
    exact, rounded = (
        gammainc(shape, (top + 0.5) * shape / (p[0] + p[1] * at)) * (top >= 1)
        for top in (value, last_rounded)
    )
    return (1 - heaping) * exact + heaping * rounded


def _likeliest(cdf: Callable, start: list, y: np.ndarray, x: np.ndarray, step: float) -> Cdf:
    def loss(p: np.ndarray) -> float:
        return -np.log(np.maximum(cdf(p, y, x) - cdf(p, y - step, x), 1e-300)).sum()

    return partial(cdf, minimize(loss, start, method="Nelder-Mead").x)


# Each fits a response's true form to y and x by maximum likelihood, and so errs only by chance.
TRUE_FORMS: dict[str, Callable[[np.ndarray, np.ndarray], Cdf]] = {
    "counts": lambda y, x: _likeliest(
        lambda p, value, at: poisson.cdf(value, p[0] + p[1] * at), [1, 4], y, x, 1
    ),
    "ratings": partial(_normal_cells, step=1, ends=True),
    "half stars": partial(_normal_cells, step=0.5, ends=True),
    "tenths": partial(_normal_cells, step=0.1, ends=False),
    "sizes": partial(_normal_cells, step=2.5, ends=False),
    "heaped counts": lambda y, x: _likeliest(_heaped_cdf, [10, 12, 1.4, 0.4], y, x, 1),
}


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
