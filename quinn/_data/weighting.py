"""Scales a survey's weights, and warns of weights that claim more or less than the rows tell."""

from __future__ import annotations

import numpy as np

from quinn._checks.messages import setting, show, warn
from quinn._data.repeats import cells_of, count_copies
from quinn._math.arrays import Array

_LIGHT = 0.25  # weights that sum to this share of what the rows are worth double the bands
_HEAVY = 1.5  # and this many times it takes a 90% band's coverage down to 82%
_MANY = 10  # observations, which would seldom all have one response


def to_information(weights: Array) -> Array:
    """Scale the weights to sum to Kish's effective sample size.

    They are rounded first, so that the last digits of a constant factor cannot change the draws.
    """
    shares = (weights / weights.max()).astype(np.float32).astype(float)
    shares = np.where(weights > 0, np.maximum(shares, np.finfo(np.float32).tiny), 0)
    return np.asarray(shares * shares.sum() / (shares @ shares))


def examine_weights(codes: Array, y: Array, weights: Array, alone: Array, surveyed: bool) -> float:
    """Warn of weights or repeats that mislead, and return the weight of the rows that are copies.

    A row is `alone` if it is a single value and no atom, so that a tie with it would be chance.
    """
    total, counted = weights.sum(), np.ones(len(y)) if surveyed else weights
    copies, worth = count_copies(codes, y, counted * alone), 1 / np.sum((weights / total) ** 2)
    option = setting("weighting", "sampling")
    if total < _LIGHT * worth or (np.isclose(total, 1) and worth > 1 and not surveyed):
        warn(
            f"The weights sum to {total:.3g}, and they are frequencies: the model sees only that "
            f"many rows, not {len(y):,}, so its intervals will be too wide. If they are relative, "
            f"set {option}, which multiplies them by {show(float(f'{worth / total:.3g}'))}."
        )
    elif total > _HEAVY * worth and _like_a_surveys(codes, y, weights, bool(copies)):
        warn(
            f"The weights look like a survey's, but they are read as frequencies: the model sees "
            f"{total:,.0f} observations in {len(y):,} rows, so its intervals and bands will be too "
            f"narrow. If each row was observed once, set {option}."
        )
    elif copies:
        also = f" For a survey's weights, set {option}." if counted.max() > 1 else ""
        warn(
            f"Whole rows repeat: {copies / (counted @ alone):.0%} of them are copies of another, "
            "counting weights, which is more than chance explains. The fit takes each copy for a "
            "new observation, so it will follow their noise and its intervals will be too narrow. "
            "If they were not observed separately, keep one of each with drop_duplicates(), and "
            f"give it a weight of 1.{also}"
        )
    return copies * total / counted.sum()


def _like_a_surveys(codes: Array, y: Array, weights: Array, copied: bool) -> bool:
    """A table of frequencies has whole numbers, lists a row once, and has several rows a cell."""
    if np.any(weights != np.round(weights)):
        return True
    if np.median(weights) < _MANY:
        return False
    cells, rows = (len(np.unique(cells_of(a))) for a in (codes, np.column_stack([codes, y])))
    return copied or rows < len(y) or cells > len(y) / 2
