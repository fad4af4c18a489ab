"""Gives level effects their heavy tail: a wide prior for the few that stand apart from the rest.

One normal prior for all levels would either disbelieve an odd one, or stop pooling the others.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from quinn._fitting.pilot import Pilot
from quinn._math.arrays import MAD_TO_SD, Array, robust_scale
from quinn._math.lookups import LOCATION
from quinn._math.network import SPREAD, Network

_BEYOND = 1.2  # SDs past the largest that so many normal levels would reach
_FEW = 1.4  # over their number, this is the least SD that a few levels are taken to have
_FENCE = 20.0  # SDs, within which two wild rows cannot make a large level odd
_LEAST_MISS = 0.1  # SDs. A tie would have no logarithm
_WIDE, _WIDE_SPREAD, _WIDE_ATOM = 2.0, 1.0, 10.0  # the least prior SDs of an odd level


def wide_priors(network: Network, pilot: Pilot) -> Array:
    """Return each weight's least prior SD: 0, but for a level's odd shift, spread or atom."""
    wide = np.zeros(network.size)

    def widen(places: dict[int, Array], odd: dict[int, float], output: int, least: float) -> None:
        for level in odd.keys() & places.keys():
            place = places[level][output]
            wide[place] = max(wide[place], abs(odd[level]), least)

    located = pilot.take(pilot.located) if pilot.warp.atoms else pilot
    for level, fitted, places in _factors(located, network) if len(located) else ():
        weights, y = located.frequency, located.misses + fitted
        widen(places, _odd(level, y, weights, 1.0), LOCATION, _WIDE)
        within = y - cautious_means(level + 1, y, weights)[level + 1]
        sizes = np.log(np.abs(within) + _LEAST_MISS * robust_scale(within, weights)[1] + 1e-9)
        wider = {k: effect for k, effect in _odd(level, sizes, weights, 1.0).items() if effect > 0}
        widen(places, wider, SPREAD, _WIDE_SPREAD)
    for output, covers in enumerate(pilot.seen.covers & ~pilot.located, network.atoms.start):
        for level, _, places in _factors(pilot, network):
            odd = _odd(level, covers * 1.0, pilot.frequency, covers.std())
            widen(places, odd, output, _WIDE_ATOM)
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
            yield sets[0], fitted, {level: own[k] for level, k in sets[1].items()}


def _means(level: Array, y: Array, weights: Array) -> Array:
    return np.bincount(level, weights * y) / np.maximum(np.bincount(level, weights), 1e-300)


def cautious_means(level: Array, y: Array, weights: Array) -> Array:
    """Return each level's mean without the one value that most supports it: 0 if it has one."""
    totals, sums = np.bincount(level, weights), np.bincount(level, weights * y)
    order = np.lexsort([y * np.sign(sums)[level], level])
    last = order[np.append(np.diff(level[order]) > 0, True)]
    totals[level[last]] -= weights[last]
    sums[level[last]] -= (weights * y)[last]
    means = sums / np.maximum(totals, 1e-300)
    return np.where(means * np.bincount(level, weights * y) > 0, means, 0) * (totals > 1e-9)


def _odd(level: Array, y: Array, weights: Array, unit: float) -> dict[int, float]:
    """Return the effect of each level that lies beyond what the others' scatter allows.

    `unit` is the size of an ordinary effect.
    """
    names, level = np.unique(level, return_inverse=True)
    counts, means = np.bincount(level), _means(level, y, weights)
    within = (y - means[level])[counts[level] > 1]
    if len(names) < 2 or not len(within):
        return {}
    noise = robust_scale(within, np.ones(len(within)))[1]
    noise *= np.sqrt(len(within) / (len(within) - np.sum(counts > 1)))
    centre = np.quantile(means, 0.5, weights=counts, method="inverted_cdf")
    scatter = MAD_TO_SD * np.quantile(np.abs(means - centre), 0.5, method="inverted_cdf")
    between = max(scatter**2 - noise**2 / np.median(counts), (_FEW * unit / len(names)) ** 2)
    fence = _FENCE * np.sqrt(noise**2 + between)
    fenced = np.clip(y - centre, -fence, fence)
    own = _means(level, (fenced - _means(level, fenced, weights)[level]) ** 2, weights)
    errors = np.maximum(own, noise**2) / np.maximum(counts - 1, 1)
    limit = np.sqrt(between + errors) * (np.sqrt(2 * np.log(len(names))) + _BEYOND)
    odd = np.abs(cautious_means(level, fenced, weights)) > limit
    return dict(zip(names[odd].tolist(), (means - centre)[odd].tolist(), strict=True))
