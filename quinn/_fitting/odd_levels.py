"""Gives level effects their heavy tail: a wide prior for the few that stand apart from the rest.

One normal prior for all levels would either disbelieve an odd one, or stop pooling the others.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from quinn._data.calendar_parts import PARTS, Clock
from quinn._engine.prior import Prior
from quinn._fitting.pilot import Pilot
from quinn._math.arrays import MAD_TO_SD, Array, robust_scale
from quinn._math.lookups import LOCATION
from quinn._math.network import SPREAD, Network

_BEYOND = 1.2  # SDs past the largest that so many normal levels would reach
_FEW = 1.4  # over their number, this is the least SD that a few levels are taken to have
_FENCE = 20.0  # SDs, within which two wild rows cannot make a large level odd
_LEAST_MISS = 0.1  # SDs. A tie would have no logarithm
_WIDE, _WIDE_SPREAD, _WIDE_ATOM = 2.0, 1.0, 10.0  # the least prior SDs of an odd level


@dataclass(frozen=True)
class _Factor:
    """Each row's level or -1, and each level's weights in the outputs that have linear terms."""

    level: Array
    fitted: Array  # what the pilot's regression gave to the levels
    places: dict[int, Array]


def widened(prior: Prior, network: Network, pilot: Pilot, strength: float) -> Prior:
    """Free the shift, the spread and the atoms' logits of each level that is odd in them."""
    located = pilot.take(pilot.located) if pilot.warp.atoms else pilot
    for factor in _factors(located, network) if len(located) else ():
        level, weights, y = factor.level, located.frequency, located.misses + factor.fitted
        for odd, effect in _odd(level, y, weights, 1.0).items():
            prior = _freed(prior, factor, odd, LOCATION, strength * max(abs(effect), _WIDE))
        within = y - cautious_means(level + 1, y, weights)[level + 1]
        sizes = np.log(np.abs(within) + _LEAST_MISS * robust_scale(within, weights)[1] + 1e-9)
        for odd, effect in _odd(level, sizes, weights, 1.0).items():
            if effect > 0:
                prior = _freed(prior, factor, odd, SPREAD, strength * max(effect, _WIDE_SPREAD))
    for output, covers in enumerate(pilot.seen.covers & ~pilot.located, network.atoms.start):
        for factor in _factors(pilot, network):
            for odd in _odd(factor.level, covers * 1.0, pilot.frequency, covers.std()):
                prior = _freed(prior, factor, odd, output, strength * _WIDE_ATOM)
    return prior


def _freed(prior: Prior, factor: _Factor, level: int, output: int, sd: float) -> Prior:
    return prior.freed(factor.places[level][[output]], sd) if level in factor.places else prior


def _factors(pilot: Pilot, network: Network) -> Iterator[_Factor]:
    """Yield each category, group, flag and part of a date."""
    covariates, everything = pilot.covariates, np.arange(network.size)
    linear, tables = network.split(everything)[-1], network.tables(everything)
    for j, item in enumerate(covariates.items):
        if not item.free:
            continue
        own, codes = np.flatnonzero(covariates.covariate_of == j)[: item.width], pilot.codes[:, j]
        if item.looked_up:
            k = covariates.looked_up.index(j)
            fitted = pilot.shifts[k] + pilot.line.part(own)
            yield _Factor(pilot.levels[k], fitted, dict(enumerate(tables[k].T)))
        elif item.shares:
            indicators = own[int(item.spread > 0) :][: len(item.shares) + item.had_gaps]
            level = item.positions(codes).astype(np.intp)
            yield _Factor(level, pilot.line.part(indicators), dict(enumerate(linear[indicators])))
        elif item.spread and np.all((codes == item.low) | (codes == item.high)):
            flag = (codes != item.typical).astype(np.intp)
            yield _Factor(flag, pilot.line.part(own[:1]), dict.fromkeys((0, 1), linear[own[0]]))
        first = replace(item, calendar=(), line=None, waves=0).width
        for name in dict(item.calendar):
            chosen = {k: own[i] for i, (part, k) in enumerate(item.calendar, first) if part == name}
            level = PARTS[name].levels(Clock(codes, item.column.zone))
            places = {k: linear[i] for k, i in chosen.items()}
            yield _Factor(level, pilot.line.part(np.array([*chosen.values()])), places)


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
