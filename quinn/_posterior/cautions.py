"""Warnings about answers for which the data give no ground."""

from __future__ import annotations

from functools import partial

import numpy as np

from quinn._checks.messages import setting, show, warn
from quinn._data.response import Observations
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._math.moments import merged, of_point
from quinn._posterior.predictor import Predictor, Query

_UNSEEN_MASS = 0.02  # with this much beyond the follow-up, a long tail can decide a mean
_UNSEEN_SHIFT = 0.1  # of the SD of what was seen: how far the unseen values may move an average
_NEGATIVE_MASS = 0.005  # less would hardly ever show in a quantile that is asked for


def warn_beyond_follow_up(
    predictor: Predictor, what: str, levels: Array | None, average: Query | None = None
) -> None:
    """Warn if what is asked for was hidden: quantiles at `levels`, or else an average.

    `average` is `Law.mean`, `Law.std`, or `Law.tail_mean` at `levels`. By default it is either of
    the first two.
    """
    lowest, highest = predictor.warp.follow_up
    sides = (
        (highest, Law.sf, "above", "the longest follow-up"),
        (lowest, Law.cdf, "below", "the lowest limit of detection or entry"),
    )
    for limit, query, side, name in sides:
        if np.isinf(limit):
            continue
        unseen = predictor.mean_of(query, np.full((1, predictor.n_rows), limit))
        if levels is not None and (average is None or side == "below"):
            hidden = unseen > (1 - levels if side == "above" else levels)
        elif not (hidden := unseen > _UNSEEN_MASS).any():
            ends = (-np.inf, limit) if side == "above" else (limit, np.inf)
            spread, shift, widening = predictor.mean_of(partial(_pull_of_the_unseen, *ends))
            pulls = {Law.mean: shift, Law.std: widening, None: np.maximum(shift, widening)}
            pull = pulls[average] if levels is None else shift / (1 - levels)
            hidden = ~(pull <= _UNSEEN_SHIFT * spread)  # so that an overflow warns too
        if hidden.any():
            warn(
                f"Some of these {what} depend on values {side} {show(limit)}, {name}. No "
                "response there could be seen, so they come from the prior, and their bands are "
                f"wide. Ask instead about what was seen, such as {query.__name__}({show(limit)})."
            )


def _pull_of_the_unseen(low: float, high: float, law: Law) -> Array:
    """Return the SD with Y held within its limits, and what freeing it does to the mean and SD."""
    whole = law.moments()
    limit, beyond = (low, law.cdf) if np.isfinite(low) else (high, law.sf)
    at_limit = of_point(limit, beyond(np.full(whole[:1].shape, limit))[0])
    held = merged(np.stack([law.moments(low, high), at_limit], axis=1), 1)
    spread = np.sqrt(held[2])
    return np.array([spread, np.abs(whole[1] - held[1]), np.sqrt(whole[2]) - spread])


def warn_of_negative_mass(sample: Predictor, rows: Observations, name: str) -> None:
    """Warn if a fit gives real probability to negative values of a response that has none."""
    warp = sample.warp
    if warp.lower >= 0 or rows.lower.min() < 0:
        return
    below = np.nextafter(-(warp.resolution or 0) / 2, -np.inf)
    mass = sample.mean_of(Law.cdf, np.full((1, sample.n_rows), below)).mean()
    if mass > _NEGATIVE_MASS:
        remedy = setting("bounds", (0, None if np.isinf(warp.upper) else warp.upper))
        if (rows.upper == 0).any() and not (0 in warp.atoms or warp.discrete or warp.resolution):
            remedy += f" with {setting('atoms', sorted([0, *warp.atoms]))}"
        warn(
            f"The response {name!r} is never negative, but the fit puts {mass:.1%} of its "
            f"probability below zero. If it cannot be negative, set {remedy}."
        )
