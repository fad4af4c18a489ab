"""Decides how much each row counts, from its weight and from any copies of it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from quinn._data.repeats import Tally, numbered
from quinn._data.response import Observations
from quinn._math.arrays import Array


@dataclass(frozen=True)
class Weighting:
    """Each row's frequency in the fit. That of a copy is 0, as its first listing stands for it.

    `listed` gives each row that had weight its place among those that still do, if any is a copy.
    """

    frequencies: Array
    surveyed: bool = False  # each row is one observation, whatever its frequency
    listed: Array | None = None

    @property
    def observed(self) -> Array:
        """How many times each row was seen."""
        return (self.frequencies > 0) * 1.0 if self.surveyed else self.frequencies

    @property
    def copies(self) -> int:
        return 0 if self.listed is None else int(len(self.listed) - self.listed.max() - 1)


def weigh(rule: str, table: pd.DataFrame, rows: Observations, dependent: bool = False) -> Weighting:
    """Apply a value of ``weighting``. Rows that are `dependent` can count only once each."""
    weights, used = rows.frequencies, rows.used
    if rule == "frequency":
        return Weighting(weights)
    if rule == "sampling":
        return Weighting(to_information(weights), True)
    given, (tally, place) = weights[used], Tally.of(table, rows)
    weighted = bool(np.any(given != 1))
    if weighted and _are_counts(tally, given):
        return Weighting(weights)
    listed = _observations(tally, place, given)
    first, merged = np.unique(listed, return_index=True)[1], np.bincount(listed, given)
    frequencies = np.zeros(len(weights))
    frequencies[np.flatnonzero(used)[first]] = 1 if dependent else to_information(merged)
    surveyed = weighted or bool(np.any(frequencies[frequencies > 0] != 1))
    return Weighting(frequencies, surveyed, listed if len(first) < len(listed) else None)


def to_information(weights: Array) -> Array:
    """Scale the weights to sum to Kish's effective sample size.

    They are rounded first, so that the last digits of a constant factor cannot change the draws.
    """
    shares = (weights / weights.max()).astype(np.float32).astype(float)
    shares = np.where(weights > 0, np.maximum(shares, np.finfo(np.float32).tiny), 0)
    return np.asarray(shares * shares.sum() / (shares @ shares))


def _are_counts(tally: Tally, weights: Array) -> bool:
    """A table of counts has whole numbers, lists a row once, and repeats as its response ties."""
    if len(tally.counts) < len(weights) or np.any(weights != np.round(weights)):
        return False
    counted = replace(tally, counts=weights)
    alike = counted.times_entered == weights.max()
    return not (alike or counted.lacks_variety or counted.copied().any())


def _observations(tally: Tally, place: Array, weights: Array) -> Array:
    """Number the rows so that copies share a number, and rows that are equal by chance do not."""
    times = tally.times_entered
    copied = replace(tally, counts=tally.counts / times).copied()
    if times == 1 and not copied.any():
        return np.arange(len(place))
    order, turn = np.lexsort([weights, place]), np.empty(len(place), int)
    turn[order] = np.arange(len(place)) // times
    return numbered([place, np.where(copied[place], 0, turn)], len(place))
