"""Warnings about answers for which the data give no ground."""

from __future__ import annotations

import numpy as np

from quinn._checks.messages import setting, show, warn
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._posterior.fitted_model import Training
from quinn._posterior.predictor import Predictor

_UNSEEN_MASS = 0.02  # with this much beyond the follow-up, a long tail can decide a mean
_NEGATIVE_MASS = 0.005  # less would hardly ever show in a quantile that is asked for


def warn_beyond_follow_up(predictor: Predictor, what: str, levels: Array | None) -> None:
    """Warn if what is asked for was hidden: quantiles at `levels`, or else an average."""
    lowest, highest = predictor.warp.follow_up
    sides = (
        (highest, Law.sf, "above", "the longest follow-up"),
        (lowest, Law.cdf, "below", "the lowest limit of detection or entry"),
    )
    for limit, query, side, name in sides:
        if np.isinf(limit):
            continue
        unseen = predictor.mean_of(query, np.full((1, predictor.n_rows), limit))
        needed = _UNSEEN_MASS if levels is None else 1 - levels if side == "above" else levels
        if np.any(unseen > needed):
            warn(
                f"Some of these {what} depend on values {side} {show(limit)}, {name}. No "
                "response there could be seen, so they come from the prior, and their bands are "
                f"wide. Ask instead about what was seen, such as {query.__name__}({show(limit)})."
            )


def warn_of_negative_mass(sample: Predictor, rows: Training, name: str) -> None:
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
