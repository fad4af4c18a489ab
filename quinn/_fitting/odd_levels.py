"""Gives level effects their heavy tail: a wide prior for the few that stand apart from the rest.

One normal prior for all levels would either disbelieve an odd one, or stop pooling the others.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from quinn._data.terms.levels import Gap
from quinn._fitting.pilot import Pilot
from quinn._math.arrays import Array, robust_scale
from quinn._math.differences import LEAST_NOISE, Differences
from quinn._math.lookups import LOCATION
from quinn._math.network import SPREAD, Network

_BEYOND = 1.2  # SDs past the largest that so many normal levels would reach
_FEW = 1.4  # over their number, this is the least SD that a few levels are taken to have
_USUAL_SIZE = 0.15  # an ordinary shift in log(1 + |miss|): that of a spread 1.4 times as wide
_WIDE, _WIDE_SPREAD, _WIDE_ATOM = 2.0, 3.0, 10.0  # the least prior SDs of an odd level
# A level with an odd shift may well be noisier too, which so few rows cannot rule out. Its log s
# may rise, with this prior SD, unless its rows are quieter by so many standard errors.
_FEW_ROWS, _DOUBT, _QUIETER = 15, 0.4, 2.0


def wide_priors(network: Network, pilot: Pilot) -> tuple[Array, Array]:
    """Return each weight's least prior SD and its sign, which are 0 but for an odd level's."""
    wide, signs = np.zeros((2, network.size))

    def widen(places: dict[int, Array], shifts: Array, output: int, least: float) -> None:
        for odd in places.keys() & np.flatnonzero(shifts):
            place = places[odd][output]
            wide[place] = max(wide[place], abs(shifts[odd]), least)

    located = pilot.take(pilot.located) if pilot.warp.atoms else pilot
    for sets, fitted, places, column in _factors(located, network) if len(located) else ():
        weights, y = located.frequency, located.misses + fitted
        shifts, found = _odd(sets, y, weights, 1.0)
        widen(places, shifts, LOCATION, _WIDE)
        within = y - found.steady[sets]
        centre, spread = robust_scale(within, weights)
        sizes = np.log1p(np.abs(within - centre) / max(spread, LEAST_NOISE))
        wider, sized = _odd(sets, sizes, weights, _USUAL_SIZE, one_noise=True)
        widen(places, wider.clip(0), SPREAD, _WIDE_SPREAD)
        doubtful = (found.counts < _FEW_ROWS) & (sized.scores > -_QUIETER) & (wider == 0)
        for odd in places.keys() & np.flatnonzero(shifts * doubtful):
            step = 1 if column is None else column[sets == odd][0] - column[sets != odd].mean()
            place = places[odd][SPREAD]
            wide[place], signs[place] = _DOUBT / abs(step), np.sign(step)
    for output, covers in enumerate(pilot.seen.covers & ~pilot.located, network.atoms.start):
        for sets, _, places, _ in _factors(pilot, network):
            shifts, _ = _odd(sets, covers * 1.0, pilot.frequency, covers.std())
            widen(places, shifts, output, _WIDE_ATOM)
    return wide, signs


def _factors(
    pilot: Pilot, network: Network
) -> Iterator[tuple[Array, Array, dict[int, Array], Array | None]]:
    """For each term with sets, yield the rows' sets, its part in the pilot, and their weights.

    Last comes its input, if it has just one. That may be scaled, and may mark either of two sets.
    """
    everything = np.arange(network.size)
    linear, tables = network.split(everything)[-1], network.tables(everything)
    for slot in pilot.covariates.slots:
        free = slot.free or isinstance(slot.term, Gap)
        if (k := slot.table) is not None:
            yield pilot.levels[k] + 1, pilot.shifts[k], dict(enumerate(tables[k].T, 1)), None
        elif free and (sets := slot.term.sets(pilot.codes[:, slot.covariate])):
            fitted, own = pilot.line.part(slot.inputs), linear[slot.inputs]
            column = pilot.x[:, slot.inputs[0]] if len(slot.inputs) == 1 else None
            yield sets[0] + 1, fitted, {level + 1: own[k] for level, k in sets[1].items()}, column


def _odd(
    sets: Array, y: Array, weights: Array, unit: float, one_noise: bool = False
) -> tuple[Array, Differences]:
    """Return each set's shift if it is beyond the others' scatter, and otherwise 0, with the test.

    `unit` is the size of an ordinary shift.
    """
    count = np.count_nonzero(np.bincount(sets))
    found = Differences.of(sets, y, weights, apart=_FEW * unit / count, one_noise=one_noise)
    return found.shifts * (np.abs(found.scores) > np.sqrt(2 * np.log(count)) + _BEYOND), found
