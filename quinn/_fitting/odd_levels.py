"""Gives level effects their heavy tail: a wide prior for the few that stand apart from the rest.

One normal prior for all levels would either disbelieve an odd one, or stop pooling the others.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from quinn._fitting.pilot import Pilot
from quinn._math.arrays import Array, robust_scale
from quinn._math.differences import Differences
from quinn._math.lookups import LOCATION
from quinn._math.network import SPREAD, Network

_BEYOND = 1.2  # SDs past the largest that so many normal levels would reach
_FEW = 1.4  # over their number, this is the least SD that a few levels are taken to have
_LEAST_MISS = 0.1  # SDs. A tie would have no logarithm
_WIDE, _WIDE_SPREAD, _WIDE_ATOM = 2.0, 1.0, 10.0  # the least prior SDs of an odd level


def wide_priors(network: Network, pilot: Pilot) -> Array:
    """Return each weight's least prior SD: 0, but for a level's odd shift, spread or atom."""
    wide = np.zeros(network.size)

    def widen(places: dict[int, Array], shifts: Array, output: int, least: float) -> None:
        for odd in places.keys() & np.flatnonzero(shifts):
            place = places[odd][output]
            wide[place] = max(wide[place], abs(shifts[odd]), least)

    located = pilot.take(pilot.located) if pilot.warp.atoms else pilot
    for sets, fitted, places in _factors(located, network) if len(located) else ():
        weights, y = located.frequency, located.misses + fitted
        shifts, found = _odd(sets, y, weights, 1.0)
        widen(places, shifts, LOCATION, _WIDE)
        within = y - found.steady[sets]
        centre, spread = robust_scale(within, weights)
        sizes = np.log(np.abs(within - centre) + _LEAST_MISS * spread + 1e-9)
        widen(places, _odd(sets, sizes, weights, 1.0)[0].clip(0), SPREAD, _WIDE_SPREAD)
    for output, covers in enumerate(pilot.seen.covers & ~pilot.located, network.atoms.start):
        for sets, _, places in _factors(pilot, network):
            shifts, _ = _odd(sets, covers * 1.0, pilot.frequency, covers.std())
            widen(places, shifts, output, _WIDE_ATOM)
    return wide


def _factors(pilot: Pilot, network: Network) -> Iterator[tuple[Array, Array, dict[int, Array]]]:
    """For each term with sets, yield the rows' sets, its part in the pilot, and their weights."""
    everything = np.arange(network.size)
    linear, tables = network.split(everything)[-1], network.tables(everything)
    for slot in pilot.covariates.slots:
        if slot.free and (sets := slot.term.sets(pilot.codes[:, slot.covariate])):
            fitted, own = pilot.line.part(slot.inputs), linear[slot.inputs]
            if slot.table is not None:
                fitted, own = pilot.shifts[slot.table], tables[slot.table].T
            yield sets[0] + 1, fitted, {level + 1: own[k] for level, k in sets[1].items()}


def _odd(sets: Array, y: Array, weights: Array, unit: float) -> tuple[Array, Differences]:
    """Return each set's shift if it is beyond the others' scatter, and otherwise 0, with the test.

    `unit` is the size of an ordinary shift.
    """
    count = np.count_nonzero(np.bincount(sets))
    found = Differences.of(sets, y, weights, apart=_FEW * unit / count)
    return found.shifts * (np.abs(found.scores) > np.sqrt(2 * np.log(count)) + _BEYOND), found
