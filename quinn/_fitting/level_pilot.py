"""A quick look at the groups and large categories, which says what their levels need."""

from __future__ import annotations

import numpy as np

from quinn._engine.prior import Source
from quinn._fitting import pilot
from quinn._math.arrays import Array

_SWEEPS, _RIDGE_ROWS = 3, 10_000
_MOST_SLOPES = 4  # each adds a weight for every level
# In SDs of a score statistic. The bar is low, since a slope's scale can still switch it off.
_LIKELY = 1.5


def less_shifts(x: Array, levels: Array, y: Array) -> Array:
    """Take each level's shrunken mean off y, so that the pilot does not mistake it for detail."""
    shifts = np.zeros(levels.shape)
    for _ in range(_SWEEPS if len(levels) else 0):
        rest = _residuals(x, y - shifts.sum(axis=0))
        for level, shift in zip(levels, shifts, strict=True):
            rest += shift
            shift[:] = _shrunken_means(level, rest)[level]
            rest -= shift
    return y - shifts.sum(axis=0)


def others_mean(level: Array, y: Array) -> Array:
    """Return the mean of the other rows of each row's level, as if one more row there were 0."""
    return (np.bincount(level, y)[level] - y) / np.bincount(level)[level]


def varying_slopes(
    x: Array, level: Array, y: Array, sources: list[Source], treatments: list[str]
) -> tuple[int, ...]:
    """Return the inputs whose slope seems to differ from level to level.

    A treatment that varies within levels always gets one: its band depends on that doubt.
    """
    sizes = np.maximum(np.bincount(level), 1)

    def within(values: Array) -> Array:
        return values - (np.bincount(level, values) / sizes)[level]

    rest, scores = within(_residuals(x, y)), {}
    for source in sources:
        for j in source.inputs.tolist():
            varying = within(x[:, j])
            if np.allclose(varying, 0):
                continue
            terms = varying * rest
            expected = np.bincount(level, terms**2) * sizes / np.maximum(sizes - 1, 1)
            excess = np.sum(np.bincount(level, terms) ** 2 - expected)
            score = excess / np.sqrt(2 * expected @ expected + 1e-300)
            scores[j] = np.inf if source.name in treatments else score
    best = sorted(scores, key=lambda j: -scores[j])[:_MOST_SLOPES]
    return tuple(sorted(j for j in best if scores[j] > _LIKELY))


def _residuals(x: Array, y: Array) -> Array:
    rows = pilot.some_rows(len(y), _RIDGE_ROWS)
    return y - (pilot.ridge().fit(x[rows], y[rows]).predict(x) if len(y) > 1 else 0)


def _shrunken_means(level: Array, y: Array) -> Array:
    """Return a one-way model's best guesses, with its two variances found from moments."""
    sizes = np.maximum(np.bincount(level), 1)
    means = np.bincount(level, y) / sizes
    noise = np.sum((y - means[level]) ** 2) / max(len(y) - len(sizes), 1) or np.var(y)
    between = max(np.average(means**2 - noise / sizes, weights=sizes), 0)
    return means * between / (between + noise / sizes + 1e-300)
