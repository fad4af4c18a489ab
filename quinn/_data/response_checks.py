"""Checks the response against its bounds, atoms and rounding."""

from __future__ import annotations

import numpy as np

from quinn._checks.messages import count, setting, show, terms, warn
from quinn._data.response import Observations
from quinn._math.warp import Warp

_FEW_NEGATIVE, _ROWS_NAMED = 0.05, 5  # more than this share, and the response is no lifetime


def check_support(warp: Warp, response: Observations) -> None:
    """Refuse any used row that contradicts what was declared."""
    warp = warp.certain
    lower, upper, point = response.lower, response.upper, response.point
    on_atom = point & warp.on_atom(lower).any(axis=0)
    bounds = f"bounds ({show(warp.lower)}, {show(warp.upper)})"
    outside = f", which is outside the {bounds}", "Correct it, or widen the bounds."
    response.refuse(response.used & point & ((lower < warp.lower) | (lower > warp.upper)), *outside)
    counts = setting("discrete", True)
    if warp.discrete:
        response.refuse(
            response.used & point & (lower != np.floor(lower)),
            ", which is not a whole number",
            f"Round it, or use resolution in place of {counts}.",
        )
    elif warp.resolution is None:
        on_bound = (
            response.used & point & ~on_atom & ((lower == warp.lower) | (upper == warp.upper))
        )
        response.refuse(
            on_bound,
            f", exactly on one of the {bounds}",
            f"Set {setting('atoms', [lower[on_bound.argmax()]])} if that value has a probability "
            f"of its own, resolution if it was rounded, or {counts} for counts.",
        )
    seen = warp.observe(lower, upper)
    empty = response.used & ~seen.exact & ~(seen.upper > seen.lower) & ~seen.covers.any(axis=0)
    response.refuse(
        empty & point,
        ", which is too large for its rounding step to be told apart",
        "Correct it, or leave out resolution and discrete.",
    )
    response.refuse(empty, f", which holds no possible value within the {bounds}", outside[1])


def check_lifetimes(warp: Warp, response: Observations) -> None:
    """Refuse a value that did not outlast its entry, and warn of a few lives below zero."""
    lower, point = response.lower, response.point
    declared = np.isin(lower, np.setdiff1d(warp.atoms, warp.found_atoms))
    response.refuse(
        response.used & point & (lower == response.entry) & (warp.discrete | declared),
        ", which equals its entry, but a row is seen only if it outlasts its entry",
        "If rows were at risk at their entry too, lower every entry by one step, such as 1 for "
        "counts. Use -inf for a row that was followed from the start.",
    )
    censored = np.isinf(response.upper) | np.isfinite(response.entry)
    negative = np.flatnonzero(
        response.used & (np.where(np.isinf(lower), response.upper, lower) < 0)
    )
    few = 0 < len(negative) <= max(_FEW_NEGATIVE * response.used.sum(), 1)
    if few and censored[response.used].any() and np.isinf(warp.lower):
        rows = ", ".join(terms().row(int(row)) for row in negative[:_ROWS_NAMED])
        warn(
            f"{response.title} looks like a lifetime, but is negative in "
            f"{count(len(negative), 'row')}: {rows}{' and more' * (len(negative) > _ROWS_NAMED)}. "
            "They are fitted as given, which lets any life be negative. Correct or drop them, "
            "unless the response can be below zero."
        )
