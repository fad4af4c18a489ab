"""Simulated tables whose rows come in groups, or lie on a map, that nobody declares."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

import quinn

# The longitude and the latitude of a centre, and the degrees about it.
REGIONS = {
    "date line": (180, 0, 5), "far north": (20, 75, 5), "pole": (0, 90, 5), "world": (0, 0, 180),
}  # fmt: skip


@dataclass(frozen=True)
class Case:
    """Training rows, and `new` ones with the `mean` and `sd` of the best normal prediction."""

    X: pd.DataFrame
    y: np.ndarray
    new: pd.DataFrame
    mean: np.ndarray
    sd: np.ndarray | float

    def judged(self, model: quinn.QuinnRegressor) -> dict[str, float]:
        """Return what the 90% intervals cover, and the error and the width over the best ones."""
        low, middle, high = model.predict(self.new, [0.05, 0.5, 0.95]).T
        best = stats.norm(self.mean, self.sd)
        return {
            "cover": np.mean(best.cdf(high) - best.cdf(low)),
            "error": np.sqrt(1 + np.mean(((middle - self.mean) / self.sd) ** 2)),
            "width": np.mean((high - low) / np.ptp(best.interval(0.9), axis=0)),
        }


def routes(seed: int, count: int = 100, size: int = 5, between: float = 1) -> Case:
    """Routes are known only by their distance, whose slope is 1 in 1,000. None is new."""
    rng = np.random.default_rng(seed)
    route = np.tile(np.arange(count), size + 1)
    X = pd.DataFrame({"distance": rng.uniform(100, 3000, count).round(1)[route]})
    X["fare"] = rng.normal(size=len(X))
    mean = (X["distance"] / 1000 - X["fare"] + between * rng.normal(size=count)[route]).to_numpy()
    return Case(X[count:], rng.normal(mean, 0.5)[count:], X[:count], mean[:count], 0.5)


def cells(seed: int, size: int = 5) -> Case:
    """Each of 12 products has a level of its own in each of 10 towns."""
    rng = np.random.default_rng(seed)
    cell = np.tile(np.arange(120), size + 1)
    X = pd.DataFrame({"product": cell // 10, "town": cell % 10}).astype("category")
    mean = rng.normal(size=120)[cell]
    return Case(X[120:], rng.normal(mean, 0.5)[120:], X[:120], mean[:120], 0.5)


def shops(seed: int, count: int = 30) -> Case:
    """Each shop has its own level and its own weekdays. Three weeks of four are seen."""
    rng = np.random.default_rng(seed)
    shop, day = np.repeat(np.arange(count), 28), np.tile(np.arange(28), count)
    X = pd.DataFrame({"shop": [f"s{k}" for k in shop], "day": np.datetime64("2023-05-01") + day})
    mean, old = (
        rng.normal(100, 10, count)[shop] + rng.normal(0, 8, (count, 7))[shop, day % 7],
        day < 21,
    )
    return Case(X[old], rng.normal(mean, 2)[old], X[~old], mean[~old], 2)


def kriged(
    X: pd.DataFrame, distance: np.ndarray, n: int, noise: float, rng: np.random.Generator
) -> Case:
    """Draw a field whose range is a `distance` of 1, and see it at the first n rows."""
    covariance = np.exp(-distance) + noise**2 * np.eye(len(X))
    y = np.linalg.cholesky(covariance[:n, :n]) @ rng.normal(size=n)
    weights = np.linalg.solve(covariance[:n, :n], covariance[:n, n:])
    left = np.diag(covariance)[n:] - (weights * covariance[:n, n:]).sum(axis=0)
    return Case(X[:n], y, X[n:], y @ weights, np.sqrt(left))


def stations(seed: int, columns: tuple[str, str] = ("u", "v")) -> Case:
    """Twenty stations are read 25 times each, and the new rows are at 200 other places."""
    rng = np.random.default_rng(seed)
    places = np.vstack(
        [np.repeat(rng.uniform(0, 100, (20, 2)), 25, 0), rng.uniform(0, 100, (200, 2))]
    )
    return kriged(pd.DataFrame(places, columns=columns), cdist(places, places) / 25, 500, 0.5, rng)


def on_the_globe(seed: int, region: str, n: int = 250) -> Case:
    """Places lie evenly over one of the `REGIONS`, on a field that follows great circles."""
    rng, (east, north, radius) = np.random.default_rng(seed), REGIONS[region]
    lon, lat, turn = *np.radians([east, north]), rng.uniform(0, 2 * np.pi, n + 200)
    height = rng.uniform(np.cos(np.radians(radius)), 1, n + 200)
    across = np.sqrt(1 - height**2)
    points = Rotation.from_euler("yz", [-lat, lon]).apply(
        np.column_stack([height, across * np.cos(turn), across * np.sin(turn)])
    )
    angles = np.degrees([np.arctan2(points[:, 1], points[:, 0]), np.arcsin(points[:, 2])])
    arcs = np.degrees(np.arccos((points @ points.T).clip(-1, 1)))
    X = pd.DataFrame({"lon": angles[0], "lat": angles[1]})
    return kriged(X, arcs / min(0.4 * radius, 30), n, 0.15, rng)
