"""Chooses how to bend and scale the response."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.stats import norm

from quinn._data.response import Observations
from quinn._data.response_scale import representatives, standardised
from quinn._fitting.base_regression import BaseRegression
from quinn._fitting.pilot import Pilot
from quinn._fitting.series_study import Along
from quinn._fitting.tail_choice import with_turns
from quinn._fitting.warp_scores import WarpScorer
from quinn._math.arrays import Array, weighted_quantile
from quinn._math.bend import Bend
from quinn._math.warp import Warp
from quinn._posterior.fitted_model import Fit

_POWERS = (0.5, 0.25, 0.0)  # tried in turn, until one is clearly worse than the last
# The log score by which a bend must beat none. Zero and a bound are natural origins. One that is
# read off the data needs more, as the rough regression's own faults favour it, row after row.
_MARGIN, _MARGIN_ELSEWHERE, _MARGIN_A_ROW = 3.0, 15.0, 0.015
_MARGIN_BETWEEN = 1.0  # more for a power, since effects that add or multiply are the commonest
_NEAR_ZERO = 0.2  # of the median
_HOPELESS = 15.0  # if half a bend loses this much, the rest of it is not tried
# A logarithm all the way could leave no mean, so a bend turns straight at this many times the
# farthest response at most. Where censoring hid some, it must reach well past the follow-up.
_STRAIGHT_AT, _STRAIGHT_IF_CENSORED = 1.5, 100
_LEAST_RATIO = 1.5  # of the distances from an origin. Over less, any bend is nearly straight
_EDGE_LEVEL = 0.05  # an origin beyond the data is as far from their end as this quantile is
_BELOW_ALL = 0.01  # of the least response: a knee this low leaves almost no mass below zero
_PROFIT_KNEE = 0.25  # the share of a response of both signs that stays straight, about zero
_BLINDNESS_POWER = 5  # with half the rows censored the median is still seen, and this gives 0.03
_FEWEST_ROWS, _MOST_ROWS = 20, 2000  # the most keeps the choice to about a second
_REACH_DRAWS = 20  # enough to place each row's location
# A series leans to a square root by this much. A stronger bend carries a rate of growth on, which a
# series seldom keeps up, least of all one that wanders. So it has a margin a row, up to so many.
_ROOT_FIRST, _STEEPER, _MOST_DOUBTED = 4.0, (0.2, 0.5), 120
_PERSISTENT, _STEADY = 0.5, 0.35  # of a residual that the next row keeps: it wanders, or does not
_WILD = 0.002  # the share of rows at each end, one at least, that takes no part in the choice


def choose_warp(pilot: Pilot, training: Observations, series: bool = False) -> Warp:
    """Return the pilot's straight warp with the best bend, and a centre and spread to match."""
    if (warp := pilot.warp).logged:
        return warp
    values, counts = representatives(warp, training.lower, training.upper, training.frequencies)
    rows = pilot.take(np.flatnonzero(pilot.located)[:_MOST_ROWS])
    if not np.isfinite(warp.support).all() and len(rows) >= _FEWEST_ROWS:
        wild = int(np.ceil(_WILD * len(rows)))
        usual = np.sort(np.argsort(rows.values, kind="stable")[wild:-wild])
        best = _best(warp, rows.take(usual), values, counts, series)
        warp = with_turns(replace(pilot, warp=best))
    return _past_the_censoring(warp, rows, blindness(warp, training))


def with_reach(fit: Fit) -> Fit:
    """Say where an exposed fit's logarithm turns straight: beyond the row that is farthest out.

    That is measured from each row's own location, so that it grows with the exposure.
    """
    if (exposure := fit.network.exposure) is None:
        return fit
    rows, warp = fit.rows("an exposure"), fit.warp
    (location,) = fit.predictor(rows.codes, _REACH_DRAWS).mean_of(
        lambda law: law.mixture.frame()[:1]
    )
    ends = warp.forward(np.where(np.isinf(rows.upper), rows.lower, rows.upper + warp.discrete / 2))
    times = _STRAIGHT_AT if np.isinf(warp.follow_up[1]) else _STRAIGHT_IF_CENSORED
    reach = float(np.max(ends - location, initial=0) + np.log(times))
    return replace(fit, network=replace(fit.network, exposure=replace(exposure, reach=reach)))


def blindness(warp: Warp, training: Observations) -> float:
    """Return how far censoring hides the distribution: near 0 until most rows are open-ended."""
    lower, upper = training.lower, training.upper
    open_ended = (lower < upper) & ((lower <= warp.lower) | (upper >= warp.upper))
    return float(np.average(open_ended, weights=training.frequencies)) ** _BLINDNESS_POWER


def _best(straight: Warp, rows: Pilot, values: Array, counts: Array, series: bool) -> Warp:
    middles = rows.values
    # A spread cannot follow a level that wanders, so there the warp must steady it.
    wanders = series and (along := Along(rows)).persistence > _PERSISTENT
    scorer = along.warp_score if wanders else WarpScorer(rows).score
    none, scaled = scorer(straight), straight.from_squeezed(values)
    # The values themselves, not the middles, since an exact zero would not survive scaling.
    usual = np.isclose(scaled, scaled.clip(middles.min(), middles.max()))
    best, most = straight, none
    steeper = _STEEPER[wanders] * min(len(rows), _MOST_DOUBTED)
    for logarithm, natural in _logarithms(straight, values[usual], counts[usual]):
        margin = _MARGIN_ELSEWHERE + _MARGIN_A_ROW * rows.frequency.sum()
        if natural:
            margin = -_MARGIN if _expects_a_bend(straight, values, counts) else _MARGIN
        logarithm = _straightened(logarithm, straight, values)
        last, leans = none - _HOPELESS, series and natural
        if leans and wanders:  # unless it only seemed to, as it grew at a steady rate
            logged = standardised(replace(straight, bend=logarithm), values, counts)
            leans = Along(replace(rows, warp=logged)).persistence > _STEADY
        for power in _POWERS:
            bent = replace(straight, bend=replace(logarithm, power=power))
            score = scorer(warp := standardised(bent, values, counts))
            net = score - margin - _MARGIN_BETWEEN * (power > 0)
            if leans:
                net = score + (_ROOT_FIRST if power == 0.5 else -steeper)
            if net > most:
                best, most = warp, net
            if score < last:
                break
            last = score - _MARGIN
    return best


def _expects_a_bend(warp: Warp, values: Array, counts: Array) -> bool:
    """Say whether a bend at zero should win if the data cannot tell.

    Without it, an unbounded fit spills over a zero that the responses come near but never cross.
    Lifetimes, whose upper part is often unseen, get the logarithm that is usual for them.
    """
    if values[0] < 0 < values[-1]:
        return False
    near = np.abs(values).min() < _NEAR_ZERO * np.abs(weighted_quantile(values, counts, 0.5))
    lifetimes = values[0] >= 0 and np.isfinite(warp.follow_up[1])
    return bool((near and np.isinf(warp.support).all()) or lifetimes)


def _straightened(bend: Bend, warp: Warp, values: Array) -> Bend:
    """Turn a bend straight beyond the data, and where there are none on a side of its origin."""
    times = np.where(np.isinf(warp.follow_up), _STRAIGHT_AT, _STRAIGHT_IF_CENSORED)
    low, high = (times * (warp.open(values[[0, -1]]) - bend.origin) / bend.knee).tolist()
    # Toward a bound, the opened scale is a logarithm already.
    low, high = 0 if np.isfinite(warp.lower) else low, 0 if np.isfinite(warp.upper) else high
    return replace(bend, low=min(low, 0.0), high=max(high, 0.0))


def _logarithms(warp: Warp, values: Array, counts: Array) -> Iterator[tuple[Bend, bool]]:
    """Yield the logarithms that are worth trying, and whether each one's origin is natural."""
    if np.isfinite(warp.support).any():
        yield Bend(0.0), True  # an opened value is the distance from the bound, in knees
        return
    if len(values) < 2:
        return
    levels = [0, _EDGE_LEVEL, 0.5, 1 - _EDGE_LEVEL, 1]
    least, low, median, high, most = weighted_quantile(values, counts, levels).tolist()
    near, far = sorted([abs(least), abs(most)])
    # A negative response that is right-censored may well cross zero unseen.
    one_sign = least >= 0 or (most <= 0 and np.isinf(warp.follow_up[1]))
    if one_sign and far > _LEAST_RATIO * near:
        plain = Bend.logarithm(0.0, values, counts)
        yield replace(plain, knee=near * _BELOW_ALL or plain.knee), True
    skewed_right = high - median >= median - low
    origin = 2 * least - low if skewed_right else 2 * most - high
    yield Bend.logarithm(origin, values, counts), False
    if least < 0 < most:  # long on both sides, as profits and losses are
        knee = weighted_quantile(np.abs(values[values != 0]), counts[values != 0], _PROFIT_KNEE)
        yield Bend(0.0, 0.0, float(knee)), False


def _past_the_censoring(warp: Warp, rows: Pilot, blind: float) -> Warp:
    """Centre and scale on the whole distribution, with room to spare if little of it was seen."""
    if not blind:
        return warp
    seen, ones = replace(rows, warp=warp).seen, np.ones((len(rows), 1))
    found = BaseRegression.fit(seen.lower, seen.upper, rows.frequency, ones, ones, np.zeros(2))
    low, median, high = found.quantiles(norm.cdf([-1, 0, 1])).tolist()
    spread = warp.spread * max((high - low) / 2, 1) * (1 + blind)
    return replace(warp, centre=warp.centre + warp.spread * median, spread=spread)
