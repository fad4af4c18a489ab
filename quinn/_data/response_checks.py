"""Checks the response against its bounds, atoms and rounding."""

from __future__ import annotations

import numpy as np

from quinn._checks.messages import setting, show, warn
from quinn._data.response import Response
from quinn._math.arrays import Array, robust_scale, tally
from quinn._math.warp import Warp

# A value looks like an atom if it has this share and count, and so many times its neighbours'.
_ATOM_SHARE, _ATOM_COUNT, _ATOM_HEIGHT = 0.05, 8, 4
_TIED, _HEAVILY_TIED = 4, 100  # rows for each distinct value
_COARSE = 0.25  # a step of this many spreads is visible to the splines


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


def examine_ties(
    warp: Warp, title: str, y: Array, weights: Array, adaptive: bool
) -> tuple[float, float] | None:
    """Say which argument to set when tied values would mislead a density, and return any blur.

    Learned tails could put an ever taller spike on one common value, at the cost of all the rest.
    """
    total = weights.sum()
    free = ~warp.on_atom(y).any(axis=0)
    values, counts = tally(y[free], weights[free])
    if len(values) < 2 or warp.discrete:
        return None
    top = int(counts.argmax())
    near = np.delete(counts[max(top - 2, 0) : top + 3], min(top, 2))
    if counts[top] >= max(_ATOM_SHARE * total, _ATOM_COUNT, _ATOM_HEIGHT * np.median(near)):
        atoms = setting("atoms", sorted([*warp.atoms, values[top]]))
        share, blur, meanwhile = counts[top] / total, None, ""
        if adaptive and warp.resolution is None:
            # At this width the value's mass is about as dense as the middle of the distribution.
            blur = float(values[top]), float(2 * share * robust_scale(values, counts)[1])
            meanwhile = f" Without that, those rows are fitted as within {blur[1] / 2:.2g} of it."
        warn(
            f"{title} is exactly {show(values[top])} in {share:.0%} of rows, which a density "
            f"cannot describe. Set {atoms} to give it a probability of its own.{meanwhile}"
        )
        return blur
    step = float(f"{np.median(np.diff(values)):.6g}")
    tied = counts.sum() >= _TIED * len(values) and counts[top] >= _ATOM_COUNT
    coarse = step >= _COARSE * robust_scale(values, counts)[1]
    coarse |= counts.sum() >= _HEAVILY_TIED * len(values)
    if warp.resolution is None and tied and coarse:
        counted = f" (or {setting('discrete', True)} for counts)" if step == 1 else ""
        warn(
            f"{title} takes only {len(values)} values, about {show(step)} apart, so it looks "
            f"rounded. Set {setting('resolution', step)}{counted}, or the density will chase "
            "the ties."
        )
    return None
