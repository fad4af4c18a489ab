"""Learns the parts of the warp that depend on the response alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from quinn._checks import limits
from quinn._checks.messages import setting, show
from quinn._data.response import Observations
from quinn._data.response_checks import check_lifetimes, check_support
from quinn._data.ties import examine_ties
from quinn._math.arrays import Array, robust_scale, tally, weighted_quantile
from quinn._math.warp import Warp

# The share of rows within a softplus's logarithmic part. The adaptive model bends the rest as it
# needs, and the paper's cannot.
_SOFT_SHARE, _PAPER_SOFT_SHARE = 0.01, 0.9


def learn_warp(
    declared: Warp,
    response: Observations,
    observed: Array,
    adaptive: bool,
    finds_grid: bool = False,
) -> Warp:
    """Check the response, and scale a warp that so far holds only the user's options."""
    check_support(declared, response)
    check_lifetimes(declared, response)
    rows = response.take(used := response.used)
    lower, upper, weights = rows.lower, rows.upper, rows.frequencies
    values = representatives(declared, lower, upper, weights)[0]
    if len(values) < (1 if declared.atoms else 2):
        found = f"is {show(values[0])} in every row" if len(values) else "has no informative row"
        if len(declared.atoms) > 1:
            raise ValueError(
                f"{response.title} has no value but its atoms, which leaves the splines nothing to "
                f"describe. For whole numbers such as 0 and 1, set {setting('discrete', True)} "
                "in place of the atoms."
            )
        raise ValueError(
            f"{response.title} {found}{', apart from its atoms' if declared.atoms else ''}, so it "
            "is constant and there is no distribution to learn. Check that it is the right column."
        )
    warp = fitted_to(declared, rows, adaptive)
    ends = np.abs(warp.forward(np.stack([response.lower, response.upper])))
    response.refuse(
        used & (ends.min(axis=0) > limits.RESPONSE_SPREADS) & np.isfinite(ends.min(axis=0)),
        f", over {limits.RESPONSE_SPREADS:.0e} times the others' spread away from them",
        "Correct it, drop the row, or model the logarithm.",
    )
    point = rows.point
    ties = lower[point], weights[point], observed[used][point]
    return replace(warp, blur=examine_ties(warp, response.title, *ties, adaptive, finds_grid))


def fitted_to(warp: Warp, rows: Observations, adaptive: bool = True) -> Warp:
    """Give a straight warp the softness, follow-up, centre and spread that suit some rows."""
    values, counts = representatives(warp, rows.lower, rows.upper, rows.frequencies)
    low, high = warp.support
    if np.isfinite(low) != np.isfinite(high):
        distance = np.minimum(values - low, high - values)
        level = _SOFT_SHARE if adaptive else _PAPER_SOFT_SHARE
        warp = replace(warp, softness=float(weighted_quantile(distance, counts, level)))
    warp = replace(warp, follow_up=_follow_up(warp, rows.lower, rows.upper, rows.entry))
    if adaptive:
        return standardised(warp, values, counts)
    return _scaled(warp, *_span(warp, rows.lower, rows.upper, warp.open(values)))


def standardised(warp: Warp, values: Array, counts: Array) -> Warp:
    """Give a warp the robust centre and spread of its `representatives`."""
    return _scaled(warp, *robust_scale(warp.bend.forward(warp.open(values)), counts))


def _scaled(warp: Warp, centre: float, spread: float) -> Warp:
    if warp.logged:  # a logarithm has units of its own, and the kernel reads a whole centre
        return replace(warp, centre=float(round(centre)), spread=1.0)
    return replace(warp, centre=centre, spread=spread or max(abs(centre), 1.0))


def _follow_up(warp: Warp, lower: Array, upper: Array, entry: Array) -> tuple[float, float]:
    """Return how far the data reach on each side that censoring or late entry hides."""
    ends, censored = np.append(lower, upper), lower < upper
    ends = ends[(ends > warp.lower) & (ends < warp.upper)]
    left, right = (censored & (lower <= warp.lower)).any(), (censored & (upper >= warp.upper)).any()
    earliest = float(entry.min()) if entry.min() > warp.lower else -np.inf
    return (
        float(ends.min()) if left and len(ends) else earliest,
        float(ends.max()) if right and len(ends) else np.inf,
    )


def representatives(warp: Warp, lower: Array, upper: Array, weights: Array) -> tuple[Array, Array]:
    """Stand one value in for each row that says where the continuous part lies."""
    point, (lower, upper) = lower == upper, warp.placed(lower, upper)
    half = (warp.grid.step if warp.discrete else warp.resolution or 0) / 2
    low, high = warp.support
    start = np.clip(warp.squeeze(lower - point * half), low, high)
    stop = np.clip(warp.squeeze(upper + point * half), low, high)
    with np.errstate(invalid="ignore"):
        middle = start / 2 + stop / 2
    values = np.where(np.isinf(start), stop, np.where(np.isinf(stop), start, middle))
    useful = (values > low) & (values < high) & ~(point & warp.on_atom(lower).any(axis=0))
    return tally(values[useful], weights[useful])


def _span(warp: Warp, lower: Array, upper: Array, opened: Array) -> tuple[float, float]:
    """Return the paper's min-max map, with room beyond it for open-ended rows."""
    seen = warp.observe(lower, upper)
    spans = seen.upper > seen.lower
    ends = np.concatenate([opened, seen.lower[spans], seen.upper[spans]])
    low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
    room = (high - low) / 4
    low -= room * np.isinf(seen.lower[spans]).any()
    high += room * np.isinf(seen.upper[spans]).any()
    return float(low), float(high - low)
