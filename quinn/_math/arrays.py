"""Array type aliases and weighted summaries."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]

MAD_TO_SD = 1.4826
WEIGHT_PARTS = 1 << 16  # of a unit, to which sampled weights are rounded
_FENCE = 5.0


def tally(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the distinct values, increasing, and the total weight of each."""
    distinct, position = np.unique(values, return_inverse=True)
    return distinct, np.bincount(position, weights, len(distinct))


def weighted_quantile(values: Array, weights: Array, levels: ArrayLike) -> Array:
    """Return sample quantiles that treat a weight of 2 exactly as a repeated value."""
    return np.asarray(
        np.quantile(values, np.asarray(levels), weights=weights, method="inverted_cdf")
    )


def robust_scale(values: Array, weights: Array) -> tuple[float, float]:
    """Return a centre and a spread that a few wild values cannot move.

    They are the mean and standard deviation after pulling outliers in to a fence.
    The spread is zero only for a constant, however heavy the ties.
    """
    values, weights = tally(values, weights)
    median = float(weighted_quantile(values, weights, 0.5))
    offset = values - median
    apart = offset != 0
    if not apart.any():
        return median, 0.0
    typical = float(weighted_quantile(np.abs(offset[apart]), weights[apart], 0.5))
    fence = _FENCE * MAD_TO_SD
    relative = np.clip(offset / typical, -fence, fence)
    mean = np.average(relative, weights=weights)
    deviation = np.sqrt(np.average((relative - mean) ** 2, weights=weights))
    # Without the floor, the rare value of a nearly constant column would be huge.
    return float(median + typical * mean), float(typical * max(deviation, 1 / 3))


def saturate(x: Array, edge: float = 3.0, room: float = 6.0) -> Array:
    """Leave ``[-edge, edge]`` alone and bend the rest smoothly to within ``room`` of it."""
    inside = np.clip(x, -edge, edge)
    return inside + np.sign(x) * room * np.tanh(np.log1p(np.abs(x - inside)) / room)


def shortened(values: Array) -> Array:
    """Round to whole multiples of 2^-16 in single precision, which compress to about two bytes."""
    return np.asarray(np.round(values * WEIGHT_PARTS) / WEIGHT_PARTS + 0.0, np.float32)


def credible_interval(draws: Array, level: float, axis: int = 0) -> tuple[Array, Array]:
    """Return the central interval of some draws.

    With the Weibull rule it holds a new draw with probability `level`; NumPy's default
    rule would fall short by about 2 / n_draws.
    """
    tail = (1 - level) / 2
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=axis, method="weibull")
    return lower, upper
