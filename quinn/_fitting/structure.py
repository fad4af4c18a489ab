"""How much structure the pilot shows, which the network will have to hold."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.linalg import orth
from scipy.stats import rankdata

from quinn._data.terms.numbers import Waves
from quinn._data.terms.term import Slot
from quinn._fitting.pilot import FOLDS, Pilot
from quinn._math.arrays import Array

_FOREST_ROWS, DETAIL_ROWS, _DETAIL_COLUMNS = 3000, 10_000, 50  # these keep it quick
_ROWS_A_FOLD = _ROWS_A_WAVE = 10  # the fewest that tell anything
_SHARES = np.linspace(0, 1, 11)  # of the forest in a blend
_OCTAVES = (0, 4, 8, 16, 32, 64)  # waves are tested together between these frequencies
_SURE = 4.0  # standard deviations of a chi-squared statistic
_WORTHWHILE = 0.005  # of the residual variance
_MOST_SLOPES = 4  # each adds a weight for every level
# In SDs of a score statistic. The bar is low, since a slope's scale can still switch it off.
_LIKELY = 1.5
_PLAIN = 3.0  # the same for curves, which cost a weight for each level and unit
_BENDS, _MIXTURES = np.arange(2, 5), 8  # the waves and the units that stand for a level's curves


def nonlinear_gain(pilot: Pilot) -> float:
    """Return the log score a row that a forest adds to the line, blended at best, out of fold."""
    if len(pilot) < _ROWS_A_FOLD * FOLDS:
        return 0.0
    some = slice(_FOREST_ROWS)
    y, weights = pilot.y[some], pilot.frequency[some]
    line, trees = pilot.residuals[some], y - pilot.forest(pilot.x[some], y, 2).predictions(y)
    misses = line + _SHARES[:, None] * (trees - line)
    squares = np.average(np.square(misses), axis=1, weights=weights) + 1e-6
    return 0.5 * float(np.log(squares[0] / squares.min()))


def finest_waves(pilot: Pilot) -> list[int]:
    """Return, for each covariate, the highest frequency at which the response surely varies."""
    covariates, some = pilot.covariates, slice(DETAIL_ROWS)
    codes, x, y, weights = (a[some] for a in (pilot.codes, pilot.x, pilot.y, pilot.frequency))
    # A wide table is examined in the columns that are most correlated with the response.
    strength = np.abs((x - np.average(x, axis=0, weights=weights)).T @ (weights * y))
    ranked = dict.fromkeys(covariates.covariate_of[np.argsort(-strength, kind="stable")].tolist())
    most = min(_OCTAVES[-1], len(y) // _ROWS_A_WAVE)
    waves: dict[int, Array] = {}
    for j in ranked:
        # The test is of cosines, though a covariate with a direction will get steps.
        item = replace(covariates.items[j], direction=0).detailed(codes[:, j], weights, most)
        if (term := item.term(Waves)) and len(waves) < _DETAIL_COLUMNS:
            waves[j] = np.column_stack([np.ones(len(y)), *item.inputs(term, codes[:, j])])
    finest = [0] * len(covariates.items)
    if not waves:
        return finest
    smooth = np.hstack([x, *(block[:, 1 : 1 + _OCTAVES[1]] for block in waves.values())])
    rest = y - pilot.take(some).ridge(smooth, y).predictions
    root = np.sqrt(weights)
    for j, block in waves.items():
        basis = np.linalg.qr(block * root[:, None])[0][:, 1:]
        for low, high in pairwise(_OCTAVES):
            if _explains(basis[:, low:high], root * (rest if low else pilot.residuals[some])):
                finest[j] = min(high, basis.shape[1])
    return finest


def _explains(basis: Array, residual: Array) -> bool:
    """Say whether orthonormal columns explain more of the residuals than chance would.

    The residuals' variance may differ from row to row.
    """
    squares, count = residual**2, basis.shape[1]
    found, expected = np.sum((residual @ basis) ** 2), np.sum(squares @ basis**2)
    sure = found > expected * (1 + _SURE * np.sqrt(2 / max(count, 1)))
    return bool(sure and found - expected > _WORTHWHILE * squares.sum())


def varying_slopes(
    pilot: Pilot, level: Array, slots: list[Slot], treatments: Collection[str]
) -> tuple[int, ...]:
    """Return the inputs whose slope seems to differ from level to level.

    A treatment that varies within levels always gets one: its band depends on that doubt.
    """
    within, scores = _Within(level, pilot.frequency), {}
    rest = within.less(pilot.residuals)
    for slot in slots:
        for j in slot.inputs.tolist():
            if not np.allclose(varying := within.less(pilot.x[:, j]), 0):
                excess, variance = within.slopes_differ(varying, rest)
                scores[j] = np.inf if slot.name in treatments else excess / np.sqrt(variance)
    best = sorted(scores, key=lambda j: -scores[j])[:_MOST_SLOPES]
    return tuple(sorted(j for j in best if scores[j] > _LIKELY))


def varying_curves(pilot: Pilot, level: Array, slopes: Sequence[int]) -> bool:
    """Say whether the levels surely differ by more than a shift and those slopes."""
    # Whole levels are kept, as a level's curve shows only among its own rows.
    some = np.argsort(level, kind="stable")[:DETAIL_ROWS]
    x, weights = pilot.x[some], pilot.frequency[some]
    within = _Within(level[some], weights)
    for j in slopes:
        within.take_out(x[:, j])
    rest = within.less(pilot.residuals[some])
    bends = np.cos(np.pi * np.multiply.outer(_BENDS, rankdata(x, axis=0) / len(x)))
    mixed = np.random.default_rng(0).normal(size=(x.shape[1] + 1, _MIXTURES))
    # Each term is tried as it is, and each lone input bent. So are some units like the network's.
    kinds = [np.tanh(mixed[0] + x @ mixed[1:] / np.sqrt(x.var(axis=0).sum() + 1e-9)).T]
    for slot in [s for s in pilot.covariates.slots if s.term.main and s.free][:_DETAIL_COLUMNS]:
        own = slot.inputs
        kinds.append([*x.T[own], *(bend[:, j] for j in own[:2] for bend in bends)])
    for kind in kinds:
        each = [v for v in map(within.less, kind) if not np.allclose(v, 0)]
        if each:
            root, varying = np.sqrt(weights), np.transpose(each)
            basis = orth(varying * root[:, None]) / root[:, None]
            own = rest - basis @ ((weights * rest) @ basis)  # less what all the levels share
            excess, variance = np.sum([within.slopes_differ(v, own) for v in basis.T], axis=0)
            if excess > _PLAIN * np.sqrt(variance):
                return True
    return False


class _Within:
    """Least squares within each level: on a constant, and on whatever else is taken out."""

    def __init__(self, level: Array, weights: Array) -> None:
        self._level, self._weights, self._basis = level, weights, list[Array]()
        self.take_out(np.ones(len(level)))

    def _sums(self, values: Array) -> Array:
        return np.bincount(self._level, self._weights * values)

    def take_out(self, values: Array) -> None:
        sizes = np.sqrt(self._sums((own := self.less(values)) ** 2))[self._level]
        self._basis.append(np.divide(own, sizes, out=np.zeros(len(own)), where=sizes > 1e-8))

    def less(self, values: Array) -> Array:
        for column in self._basis:
            values = values - column * self._sums(column * values)[self._level]
        return values

    def slopes_differ(self, varying: Array, rest: Array) -> tuple[float, float]:
        """Return the score for a scatter in the levels' slopes, and its variance by chance."""
        sizes, terms = np.maximum(np.bincount(self._level), 1), varying * rest
        expected = self._sums(self._weights * terms**2)
        expected *= sizes / np.maximum(sizes - len(self._basis), 1)
        return np.sum(self._sums(terms) ** 2 - expected), 2 * expected @ expected + 1e-300
