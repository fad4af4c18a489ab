"""Chooses the parts of each date that the response surely follows."""

from __future__ import annotations

from itertools import groupby
from operator import itemgetter

import numpy as np
from scipy.linalg import orth

from quinn._data.calendar_parts import Clock, Part, parts_of
from quinn._data.terms.dates import Calendar
from quinn._data.terms.numbers import Value
from quinn._fitting.pilot import Pilot
from quinn._math.arrays import Array, robust_scale
from quinn._math.differences import LEAST_NOISE, Differences

_MOST_ROWS = 30_000  # keeps the search quick
_TREND_WAVES, _ROWS_A_WAVE = 8, 40  # enough to keep a bending trend out of the residuals
_ROUNDS, _MOST_LEVELS = 16, 128
# Standard errors for one level, since some two thousand are tried. A table that has shown a few
# holidays probably has more, and then less will do.
_SURE, _LIKELY, _FEW_HOLIDAYS = 4.5, 2.8, 3
_SURE_AS_A_WHOLE = 1e-4  # the p-value for all the levels of a part
_FENCE = 10.0  # SDs, within which a few wild rows cannot make a pattern
_WIDE_FENCE = 20.0  # in spreads of the response
_FAINT = 3e-5  # of the residual variance, for each level

_Levels = tuple[tuple[str, int], ...]


def with_calendars(pilot: Pilot) -> Pilot:
    """Add the best levels of any date, round after round, until none is sure."""
    items = pilot.covariates.items
    dates = [j for j, i in enumerate(items) if i.column.kind == "date" and i.term(Value) and i.free]
    for j in dates:
        sample, item = pilot.take(slice(_MOST_ROWS)), pilot.covariates.items[j]
        codes, waves = sample.codes[:, j], min(_TREND_WAVES, len(sample) // _ROWS_A_WAVE)
        sample = sample.with_item(j, item.detailed(codes, sample.frequency, waves))
        clock = Clock(codes, zone := item.column.zone)
        parts = {name: _Occurrences(part, clock) for name, part in parts_of(codes).items()}
        taken: _Levels = ()
        for _ in range(_ROUNDS):
            if not (more := _best_levels(sample, parts, taken)):
                break
            taken += more
        if taken:
            each = groupby(sorted(taken), key=itemgetter(0))
            terms = (Calendar(part, tuple(k for _, k in own), zone) for part, own in each)
            pilot = pilot.with_item(j, item.adding(*terms))
    return pilot


class _Occurrences:
    """The times that each level of a part came round. A pattern must show in more than one."""

    def __init__(self, part: Part, clock: Clock) -> None:
        self.whole, self.of_row = part.whole, 1 + part.levels(clock)  # 0 for no level
        size = self.of_row.max() + 1
        keys, self._place = np.unique(
            clock.since_1970(part.unit) * size + self.of_row, return_inverse=True
        )
        self._level = keys % size

    def sure(self, misses: Array, weights: Array, taken: list[int], bar: float) -> list[Array]:
        """Return the levels that stand out and, if the others differ too, all the levels."""
        means = np.bincount(self._place, weights * misses) / np.bincount(self._place, weights)
        found = Differences.of(self._level, means)
        left = (found.counts > 1) & ~np.isin(np.arange(len(found.counts)), [0, *taken])
        apart = np.abs(found.scores) > bar
        differ = self.whole and found.together(left & ~apart) < _SURE_AS_A_WHOLE
        return [np.flatnonzero(flags) for flags in [left & apart, left][: 1 + differ]]


def _misses(pilot: Pilot, indicators: Array) -> Array:
    """Return standardised residuals, in which nothing is left of the levels already taken."""
    root = np.sqrt(pilot.frequency)
    basis = orth(np.column_stack([root, root[:, None] * indicators]))

    def cleared(values: Array) -> Array:
        weighted = values.T * root
        return ((weighted - weighted @ basis @ basis.T) / root).T

    y = cleared(pilot.values.clip(-_WIDE_FENCE, _WIDE_FENCE) - pilot.shifts.sum(axis=0))
    misses = y - pilot.ridge(cleared(pilot.x), y).predictions
    centre, spread = robust_scale(misses, pilot.frequency)
    return np.clip((misses - centre) / max(spread, LEAST_NOISE), -_FENCE, _FENCE)


def _best_levels(pilot: Pilot, parts: dict[str, _Occurrences], taken: _Levels) -> _Levels:
    """Return the sure levels of the part that explains most, less a charge for each."""
    indicators = np.array([parts[name].of_row == 1 + k for name, k in taken], float)
    misses = _misses(pilot, indicators.reshape(len(taken), len(pilot)).T)
    weights = pilot.frequency / pilot.frequency.mean()
    # In a large table a faint pattern is sure, and still not worth its inputs.
    charge = max(np.log(len(misses)) / 2, _FAINT * len(misses))
    bar = _LIKELY if sum(not parts[name].whole for name, _ in taken) >= _FEW_HOLIDAYS else _SURE
    best: _Levels = ()
    most = 0.0
    for name, part in parts.items():
        sums, totals = (np.bincount(part.of_row, w) for w in (weights * misses, weights))
        own = [1 + k for other, k in taken if other == name]
        for levels in part.sure(misses, weights, own, bar):
            gain = np.sum(sums[levels] ** 2 / totals[levels] - charge)
            if gain > most + 1e-6 and len(taken) + len(levels) <= _MOST_LEVELS:
                best, most = tuple((name, int(k) - 1) for k in levels), gain
    return best
