"""How much structure the pilot shows, which the network will have to hold."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise

import numpy as np

from quinn._data.terms.numbers import Waves
from quinn._data.terms.term import Slot
from quinn._fitting.pilot import FOLDS, Pilot
from quinn._math.arrays import Array

_FOREST_ROWS, DETAIL_ROWS, _DETAIL_COLUMNS = 3000, 10_000, 50  # these keep it quick
_ROWS_A_FOLD = _ROWS_A_WAVE = 10  # the fewest that tell anything
_OCTAVES = (0, 4, 8, 16, 32, 64)  # waves are tested together between these frequencies
_SURE = 4.0  # standard deviations of a chi-squared statistic
_WORTHWHILE = 0.005  # of the residual variance
_MOST_SLOPES = 4  # each adds a weight for every level
# In SDs of a score statistic. The bar is low, since a slope's scale can still switch it off.
_LIKELY = 1.5


def nonlinear_gain(pilot: Pilot) -> float:
    """Return the log score a row by which a forest beats the line, out of fold."""
    if len(pilot) < _ROWS_A_FOLD * FOLDS:
        return 0.0
    some = slice(_FOREST_ROWS)
    y, weights = pilot.y[some], pilot.frequency[some]
    misses = [pilot.residuals[some], y - pilot.forest(pilot.x[some], y, 2).predictions(y)]
    linear, trees = np.average(np.square(misses), axis=1, weights=weights) + 1e-6
    return max(0.5 * float(np.log(linear / trees)), 0.0)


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
    weights = pilot.frequency
    sizes, totals = np.maximum(np.bincount(level), 1), np.bincount(level, weights)

    def within(values: Array) -> Array:
        return values - np.bincount(level, weights * values)[level] / totals[level]

    rest, scores = weights * within(pilot.residuals), {}
    for slot in slots:
        for j in slot.inputs.tolist():
            varying = within(pilot.x[:, j])
            if np.allclose(varying, 0):
                continue
            terms = varying * rest
            expected = np.bincount(level, terms**2) * sizes / np.maximum(sizes - 1, 1)
            excess = np.sum(np.bincount(level, terms) ** 2 - expected)
            score = excess / np.sqrt(2 * expected @ expected + 1e-300)
            scores[j] = np.inf if slot.name in treatments else score
    best = sorted(scores, key=lambda j: -scores[j])[:_MOST_SLOPES]
    return tuple(sorted(j for j in best if scores[j] > _LIKELY))
