"""Reads the far tails from the pilot: where a long one falls away, and what a few rows suggest.

The base has one delta a side, and most of the rows that inform it lie near the middle. So alone it
would carry a shoulder on beyond the data, and in a small table it would hardly leave its prior.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from numpy.polynomial import legendre

from quinn._engine.logit_prior import LOG_DELTA
from quinn._fitting.base_regression import BaseRegression
from quinn._fitting.pilot import Pilot
from quinn._math.arrays import Array, weighted_quantile
from quinn._math.warp import Warp

_TAIL = 1 / 8  # the share of the rows that must show a tail to be shorter than a power law
_SURE = 2.5  # standard errors
# The shares of the rows beyond a turn. The deeper one shows best that a tail falls away, but it is
# only tried: effects add beyond a turn, which would flatten the means of the rows that lie there.
_DEEP, _BEYOND = 1 / 16, 1 / 64
_FEWEST_BEYOND = 25  # any tail seems to fall away in its last few rows
_MARGIN = 1.0  # in log score. A tail that really is long loses far more than this by a turn
# A side's length is the L-kurtosis, plus this much of the L-skewness toward it. That is about 0.12
# for a normal, 0.24 for a Laplace distribution and 0.39 for the upper side of a log-normal.
_SKEW = 0.2
# What a length adds to log delta. Few rows often look short by chance, so that makes no edge.
_LENGTHS, _MOVES = (0.185, 0.36), (0.0, -2.3)
# If the longer side is about a normal's, so probably are both. A narrow prior then discounts power
# laws, which would decide a far quantile, and also the edges that so few rows would fall for.
_NORMAL_LENGTHS, _NORMAL_DELTA, _NORMAL_SD = (0.0, 0.05, 0.14, 0.2), 1.5, 0.45
# How much of each change is made, by the number of rows. Few tell nothing, and many need no help.
_ROWS, _TRUST = (15, 40, 100, 300), (0, 1, 1, 0)
_NO_NOISE = 1e-9  # in spreads of the response


@dataclass(frozen=True)
class Tails:
    """The prior of the two log deltas. Two of the usual SDs reach from a power law to an edge."""

    means: tuple[float, float] = (LOG_DELTA, LOG_DELTA)
    sd: float = 1.0


def with_turns(pilot: Pilot) -> Warp:
    """Return the pilot's warp, turned straight among the data on a side whose tail falls away."""
    warp = pilot.warp
    if warp.bend.straight or pilot.located.sum() * _DEEP < _FEWEST_BEYOND:
        return warp
    rows = pilot.matched().take(np.flatnonzero(pilot.located))
    for side, end, seen_to in zip((-1, 1), ("low", "high"), warp.follow_up, strict=True):
        if getattr(warp.bend, end) and np.isinf(seen_to):
            warp = _turned(replace(rows, warp=warp), side, end)
    return warp


def expected_tails(pilot: Pilot) -> Tails:
    """Return the usual prior, unless a small table's residuals suggest another."""
    located, seen = pilot.located, pilot.seen
    trust = np.interp(located.sum(), _ROWS, _TRUST)
    hidden = np.isinf(seen.lower) | np.isinf(seen.upper) | (pilot.rows.entry > pilot.warp.lower)
    if not trust or hidden[located].any():
        return Tails()
    rows = pilot.take(np.flatnonzero(located))
    _, spread, skew, kurtosis = _l_moments(rows.misses, rows.frequency)
    if spread <= _NO_NOISE:
        return Tails()
    lengths = (kurtosis + _SKEW * skew * np.array([-1, 1])) / spread
    normal = float(trust * np.interp(lengths.max(), _NORMAL_LENGTHS, (0, 1, 1, 0)))
    # A bend is chosen for making them look so, and those of dependent rows are not their noise.
    normal *= pilot.warp.bend.straight and not pilot.covariates.located
    usual = LOG_DELTA + normal * (np.log(_NORMAL_DELTA) - LOG_DELTA)
    means = usual + trust * np.interp(lengths, _LENGTHS, _MOVES)
    return Tails(tuple(means.tolist()), 1 + normal * (_NORMAL_SD - 1))


def _l_moments(values: Array, weights: Array) -> Array:
    """Return the first four L-moments: the Legendre coefficients of the quantile function."""
    order = np.argsort(values)
    edges = 2 * np.append(0, np.cumsum(weights[order])) / weights.sum() - 1
    areas = legendre.legval(edges, legendre.legint(np.eye(4))) / 2
    return np.diff(areas) @ values[order]


def _shorter_than_exponential(values: Array, weights: Array) -> bool:
    """Say whether the largest values surely have a generalised Pareto shape below 0."""
    excess = values - weighted_quantile(values, weights, 1 - _TAIL)
    if (beyond := excess > 0).sum() < _FEWEST_BEYOND:
        return False
    excess, weights = excess[beyond], weights[beyond]
    mean, spread = _l_moments(excess, weights)[:2]
    # The shape is 2 - mean / spread. Near 0, its variance is 4/3 over the number of rows.
    error = np.sqrt(4 / 3 * (weights @ weights)) / weights.sum()
    return bool(mean > spread * (2 + _SURE * error))


def _turned(rows: Pilot, side: int, end: str) -> Warp:
    """Turn the warp on one side, if a turn makes a rough regression likelier."""
    warp, bend, weights = rows.warp, rows.warp.bend, rows.frequency
    shares = np.array([_DEEP, _BEYOND])
    places = side * weighted_quantile(side * rows.values, weights, 1 - shares)
    turns = (bend.inverse(warp.centre + warp.spread * places) - bend.origin) / bend.knee
    # After a logarithm a power law has a shape of 0. The regression fits it too loosely to judge.
    if (side * turns <= 0).any() or not _shorter_than_exponential(side * rows.misses, weights):
        return warp
    line = np.column_stack([np.ones(len(rows)), rows.values - rows.misses])
    start = np.array([0, 1, np.log(np.median(np.abs(rows.misses)) + 1e-3), 0])

    def score(tried: Warp) -> float:
        seen = replace(rows, warp=tried).seen
        found = BaseRegression.fit(seen.lower, seen.upper, weights, line, line, start)
        return found.score + float(weights @ seen.log_slope)

    turned = [replace(warp, bend=replace(bend, **{end: turn})) for turn in turns.tolist()]
    tried, bar = compress(turned, shares * len(rows) >= _FEWEST_BEYOND), score(warp) + _MARGIN
    return turned[-1] if any(score(each) > bar for each in tried) else warp
