"""Checks the response against its bounds, atoms and rounding."""

from __future__ import annotations

import numpy as np

from quinn._checks.messages import setting, show
from quinn._data.response import Response
from quinn._math.arrays import Array
from quinn._math.warp import Warp


def check_support(warp: Warp, response: Response, used: Array) -> None:
    """Refuse any used row to which the model can give no probability."""
    lower, upper, point = response.lower, response.upper, response.point
    on_atom = point & warp.on_atom(lower).any(axis=0)
    bounds = f"bounds ({show(warp.lower)}, {show(warp.upper)})"
    outside = f", which is outside the {bounds}", "Correct it, or widen the bounds."
    response.refuse(used & point & ((lower < warp.lower) | (lower > warp.upper)), *outside)
    counts = setting("discrete", True)
    if warp.discrete:
        response.refuse(
            used & point & (lower != np.floor(lower)),
            ", which is not a whole number",
            f"Round it, or use resolution in place of {counts}.",
        )
    elif warp.resolution is None:
        on_bound = used & point & ~on_atom & ((lower == warp.lower) | (upper == warp.upper))
        response.refuse(
            on_bound,
            f", exactly on one of the {bounds}",
            f"Set {setting('atoms', [lower[on_bound.argmax()]])} if that value has a probability "
            f"of its own, resolution if it was rounded, or {counts} for counts.",
        )
    seen = warp.observe(lower, upper)
    empty = used & ~seen.exact & ~(seen.upper > seen.lower) & ~seen.covers.any(axis=0)
    response.refuse(
        empty & point,
        ", which is too large for its rounding step to be told apart",
        "Correct it, or leave out resolution and discrete.",
    )
    response.refuse(empty, f", which holds no possible value within the {bounds}", outside[1])
