"""A Gaussian copula whose correlation decays with distance: neighbours, kriging and simulation.

A *place* is a pair of coordinates. On a series it is the time, and a number that sets each
group's series far from the others. ``stan/include/copula.stan`` has the likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_ndtr, ndtri

from quinn._math.arrays import Array

LARGEST_SHARE = 0.999  # what is left keeps rows that have one place from being one row
OF_SPACING = 1 / 2  # the shortest range, at which little is left of a correlation
_FAR = 50  # longest ranges, at which nothing is left of a correlation
_LEAST, _NARROWEST, _LEAST_KNOWN = 1e-9, 0.02, 1e-6  # as in the likelihood
_ENTRIES = 1 << 20  # of the covariances that are held at once
_FEW = 128  # places, all of whose distances are found sooner than a tree is built


@dataclass(frozen=True)
class Dependence:
    """Rows of a `series`, or else of a map, whose range lies from `shortest` to `longest`."""

    series: bool
    shortest: float
    longest: float

    @property
    def n_weights(self) -> int:
        """How many of the network's last weights it has: here, for the range and the share."""
        return 2

    @property
    def spacing(self) -> float:
        """The usual distance between neighbours."""
        return self.shortest / OF_SPACING

    @property
    def far(self) -> float:
        return _FAR * self.longest

    def parameters(self, weights: Array) -> Array:
        """Return the range and the share, from weights of shape (..., size)."""
        along, part = expit(np.moveaxis(weights[..., -self.n_weights :], -1, 0))
        return np.array(
            [self.shortest * (self.longest / self.shortest) ** along, LARGEST_SHARE * part]
        )


def score_ends(below: Array, above: Array) -> Array:
    """Return the two ends of a z-score, given the CDF at them. An exact row's are equal."""
    a, b = ndtri(np.clip([below, above], _LEAST, 1 - _LEAST))
    missing = np.maximum(_NARROWEST - (b - a), 0) * (below != above)
    return np.array([a - missing / 2, b + missing / 2])


def truncated(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the mean of a standard normal between two ends, and 1 less its variance."""
    exact, high = low == high, np.where(low == high, low + 1, high)
    near, far = np.where(low + high < 0, [-high, -low], [low, high])
    log_mass = log_ndtr(-near) + np.log(-np.expm1(log_ndtr(-far) - log_ndtr(-near)))
    at_low, at_high = np.exp(-np.square([low, high]) / 2 - log_mass) / np.sqrt(2 * np.pi)
    mean = at_low - at_high
    known = np.clip(at_high * (high - mean) + at_low * (mean - low), 0, 1)
    return np.where(exact, low, mean), np.where(exact, 1, known)


def as_values(below: Array, above: Array) -> Array:
    """Return the value and the variance that stand for a z-score, given the CDF at its two ends."""
    mean, known = truncated(*score_ends(below, above))
    return np.array([mean, np.ones(mean.shape)]) / (known + _LEAST_KNOWN * (below != above))


def nearest(among: Array, places: Array, count: int) -> Array:
    """Return the positions of each place's neighbours, nearest first: (n, count or all)."""
    from scipy.spatial import KDTree  # late, since most fits are loaded without it

    ranks = np.arange(1, min(count, len(among)) + 1)
    return np.asarray(KDTree(among).query(places, ranks)[1])


def nearest_earlier(places: Array, count: int) -> Array:
    """Return the same among the earlier places, with -1 for none: (n, count)."""
    rows, half = np.arange(len(places))[:, None], len(places) // 2
    if len(places) <= _FEW:
        return _closest(places, places, np.where(rows > rows.T, rows.T, -1), count)
    # A search among all places could meet only later ones, where they crowd together.
    early, late = places[:half], places[half:]
    within = nearest_earlier(late, count)
    near = np.hstack([nearest(early, late, count), np.where(within < 0, -1, within + half)])
    return np.vstack([nearest_earlier(early, count), _closest(places, late, near, count)])


def nearest_others(places: Array, count: int) -> Array:
    near = nearest(places, places, count + 1)
    itself = near == np.arange(len(places))[:, None]
    return first(np.where(itself, -1, near), itself, count)


def _closest(among: Array, places: Array, near: Array, count: int) -> Array:
    squares = sum((a[near] - b[:, None]) ** 2 for a, b in zip(among.T, places.T, strict=True))
    return first(near, np.where(near < 0, np.inf, squares), count)


def first(near: Array, rank: Array, count: int) -> Array:
    """Return each row's neighbours of the lowest rank, and -1 for any that it lacks."""
    chosen = np.take_along_axis(near, np.argsort(rank, axis=1, kind="stable")[:, :count], axis=1)
    return np.pad(chosen, [(0, 0), (0, count - chosen.shape[1])], constant_values=-1)


def in_sequence(places: Array, series: bool) -> Array:
    """Order the rows: by group and time along a series, and otherwise at random."""
    # A user who made the data with a small seed would otherwise see their order come back.
    order = np.random.default_rng(0xC0FFEE).permutation(len(places))
    return order[np.lexsort(places[order].T)] if series else order


def coarse_first(places: Array) -> Array:
    """Order distinct places so that those that stand apart come before a crowd fills in."""
    order = in_sequence(places, False)
    before = nearest_earlier(shuffled := places[order], 1)[:, 0]
    gaps = np.where(before < 0, np.inf, np.linalg.norm(shuffled - shuffled[before], axis=1))
    return order[np.argsort(-gaps, kind="stable")]


def predecessors(places: Array, series: bool, count: int) -> Array:
    """Return some rows that come before each one `in_sequence`, with -1 for none: (n, count)."""
    order = in_sequence(places, series)
    if series:
        before = np.arange(len(order))[:, None] - np.arange(1, count + 1)
    else:
        before = nearest_earlier(places[order], count)
    return np.where(before < 0, -1, order[before.clip(0)])[np.argsort(order)]


def blocks(n_rows: int, n_draws: int, n_neighbours: int) -> list[slice]:
    """Split rows so that their `distances` and covariances take little memory."""
    step = max(_ENTRIES // (n_draws * n_neighbours**2), 1)
    return [slice(start, start + step) for start in range(0, n_rows, step)]


def distances(among: Array, neighbours: Array, places: Array, far: float) -> Array:
    """Return those among each place's neighbours and, last, itself: (n, k + 1, k + 1)."""
    points = np.concatenate([among[neighbours], places[:, None]], axis=1)
    absent = np.pad(neighbours < 0, [(0, 0), (0, 1)])
    found = np.linalg.norm(points[:, :, None] - points[:, None], axis=-1)
    found[absent[:, :, None] | absent[:, None]] = far
    return np.asarray(found * (1 - np.eye(points.shape[1])))


def krige(distance: Array, variance: Array, parameters: Array) -> tuple[Array, Array]:
    """Return the neighbours' weights (n_draws, n, k), and the SD that they leave (n_draws, n).

    `variance` is that of the neighbours' values, and has the weights' shape.
    """
    reach, share = parameters[..., None, None, None]
    covariance, own = share * np.exp(-distance / reach), np.arange(variance.shape[-1])
    among, with_row = covariance[..., :-1, :-1], covariance[..., :-1, -1:]
    among[..., own, own] = variance
    weights = np.linalg.solve(among, with_row)[..., 0]
    return weights, np.sqrt(1 - (weights * with_row[..., 0]).sum(axis=-1))
