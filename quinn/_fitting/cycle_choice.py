"""Chooses the cycles of a series, and the harmonics that give each its shape."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize_scalar

from quinn._data.encoding import Covariate
from quinn._data.terms.dates import CYCLES, Cycle, Harmonics
from quinn._data.terms.numbers import Value
from quinn._fitting.pilot import Pilot
from quinn._fitting.series_study import Along
from quinn._math.arrays import Array

# A frequency is sure if its power is this much above the largest that chance would give among
# those tried. A cycle with one sure harmonic probably has more, and then less will do.
_SURE, _LIKELY = 7.0, 4.0
_FEWEST_TURNS, _FEWEST_ROWS = 4, 16
_ROUNDS, _MOST_FOUND = 6, 3
_MOST_HARMONICS, _ROWS_A_HARMONIC = 100, 8
_WHOLE = 3.0  # standard errors within which a period is taken for a whole number of steps
_YEARS = (1500, 2200)


def with_cycles(pilot: Pilot, periods: Sequence[float] | None) -> Pilot:
    """Add the `periods` or, for None, any that are sure; and the harmonics of every cycle."""
    (j,), start = pilot.covariates.located, pilot
    item, along = pilot.covariates.items[j], Along(pilot)
    if not ((item.free or periods) and item.term(Value)):
        return pilot
    years = item.column.kind == "number" and _YEARS[0] < item.low < item.high < _YEARS[1]
    usual = [1.0] * bool(years and along.spacing < 1 / 3 and along.extent > 2)
    for period in usual if periods is None else periods:
        if not np.isclose(period, periods_of(item), rtol=1e-3).any():
            pilot = pilot.with_item(j, item := item.adding(Cycle(period, item.column.zone)))
    for _ in range(_ROUNDS * (len(pilot) >= _FEWEST_ROWS)):
        along = along if pilot is start else Along(pilot)
        better = _with_harmonics(along, item)
        if better is item and periods is None:
            better = _with_cycle(along, item)
        if better is item:
            break
        pilot = pilot.with_item(j, item := better)
    return pilot


def periods_of(item: Covariate) -> list[float]:
    return sorted({term.period for term in item.terms if isinstance(term, Cycle)})


def _frequencies(item: Covariate) -> Array:
    cycles = (term for term in item.terms if isinstance(term, Cycle))
    return np.array([k / term.period for term in cycles for k in term.harmonics])


def _with_harmonics(along: Along, item: Covariate) -> Covariate:
    frequencies, power = along.spectrum
    for period in periods_of(item):
        taken = _frequencies(item)
        room = min(_MOST_HARMONICS, len(along.time) // _ROWS_A_HARMONIC) - len(taken)
        numbers = np.arange(2, 1 + int(1.001 * frequencies[-1] * period))
        # One that a shorter cycle has is left to that.
        near = np.abs(numbers[:, None] / period - taken) * along.extent < 0.5
        numbers = numbers[~near.any(axis=1)]
        own = np.interp(numbers / period, frequencies, power)
        if room > 0 and len(own) and own.max() > _SURE + np.log(len(own)):
            best = np.argsort(-own)[: min(room, np.sum(own > _LIKELY))]
            chosen = tuple(np.sort(numbers[best]).tolist())
            item = item.adding(Harmonics(period, item.column.zone, chosen))
    return item


def _with_cycle(along: Along, item: Covariate) -> Covariate:
    """Add the strongest frequency, if it is sure and no cycle's neighbour."""
    (frequencies, power), extent, taken = along.spectrum, along.extent, _frequencies(item)
    # A cycle that drifts has power beside its own frequency, which the filter will follow.
    free = frequencies * extent >= _FEWEST_TURNS
    for each in taken:
        free &= np.abs(frequencies - each) * extent > 2
    best = np.argmax(power * free)
    bar = _SURE + np.log(2 * frequencies[-1] * extent)
    if not free[best] or power[best] < bar or len(periods_of(item)) > _MOST_FOUND:
        return item
    period, zone = _refined(along, frequencies[best]), item.column.zone
    # A harmonic may be stronger than its cycle, and so have come first.
    shorter = {
        own: k
        for own in periods_of(item)
        if own not in CYCLES and abs((k := round(period / own)) / period - 1 / own) * extent < 0.5
    }
    rest = (t for t in item.terms if not (isinstance(t, Cycle) and t.period in shorter))
    finer = [Harmonics(period, zone, tuple(sorted(shorter.values())))] * bool(shorter)
    return replace(item, terms=(*rest, Cycle(period, zone), *finer))


def _refined(along: Along, frequency: float) -> float:
    """Return the period that fits best, or a whole number of steps if that fits about as well."""
    clock, news = along.clock - along.clock.mean(), along.news

    def left(turns: float) -> float:
        angles = 2 * np.pi * turns * clock / along.extent
        waves = np.column_stack([np.sin(angles), np.cos(angles), np.ones(len(clock)), clock])
        return float(np.sum((news - waves @ np.linalg.lstsq(waves, news)[0]) ** 2))

    turns = frequency * along.extent
    best = minimize_scalar(left, bounds=(turns - 0.5, turns + 0.5))
    whole = round(along.extent / best.x / along.spacing) * along.spacing
    lost = len(news) * (left(along.extent / whole) / max(best.fun, 1e-12) - 1)
    return float(whole if lost < _WHOLE**2 else along.extent / best.x)
