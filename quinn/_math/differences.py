"""The one test of whether a set of rows differs: its mean, over that mean's standard error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc, ndtri

from quinn._math.arrays import MAD_TO_SD, Array, robust_scale

LEAST_NOISE = 1e-3  # of values that are about 1 in size
_NEARLY = 0.75  # of a shift: a value this far out is one like it


@dataclass(frozen=True)
class Differences:
    """For each set: its size, its mean less the usual one, and the sum of squares about its mean.

    `steady` is that shift with the set's most favourable value pulled in to the next, or left out
    if the noise is not known, so that one row makes no difference. `scores` say how sure it is, in
    standard errors, and have its sign.
    """

    counts: Array
    shifts: Array
    squares: Array
    steady: Array
    scores: Array

    @classmethod
    def of(
        cls, sets: Array, y: Array, weights: Array | None = None, *, noise: float | None = None,
        apart: float | None = None, one_noise: bool = False,
    ) -> Differences:  # fmt: skip
        """Test each of the `sets`, which are numbered from 0.

        If the SD of the `noise` is known, y is normal about zero. Otherwise its centre, its SD and
        its tails are read from the sets themselves. If sets are expected to lie `apart`, by an SD
        of at least this, a score is against their scatter, and against the set's own noise
        unless all have `one_noise` when none differs.
        """
        counts, weights = np.bincount(sets), np.ones(len(y)) if weights is None else weights
        totals, sizes = np.maximum(np.bincount(sets, weights), 1e-300), np.maximum(counts, 1)

        def mean(values: Array) -> Array:
            return np.bincount(sets, weights * values) / totals

        means = mean(y)
        rest, usual = y - means[sets], 0.0 if noise else float(np.median(means[sets]))
        shifts, within = means - usual, np.zeros(0)
        if not noise:
            sizes = np.maximum(counts - 1, 1)
            within = np.sort((rest * np.sqrt(counts / sizes)[sets])[counts[sets] > 1])
            noise = max(_noise(within, robust=apart is not None), LEAST_NOISE)
        favour = (y - usual) * np.sign(shifts)[sets]
        second = _second_largest(sets, favour, len(counts))
        favour = np.minimum(favour, second[sets])
        # Where that row is not counted in the error, it is not counted in the mean.
        steady = (mean(favour) * counts - second * (counts - sizes)) / sizes
        steady, variance = np.maximum(steady, 0), noise**2 / sizes
        if apart is not None:
            scatter = MAD_TO_SD * np.quantile(np.abs(shifts[counts > 0]), 0.5, method="lower")
            between = max(scatter**2 - noise**2 / np.median(counts[counts > 0]), apart**2)
            own = 0 if one_noise else mean((favour - mean(favour)[sets]) ** 2) / sizes
            variance = between + np.maximum(own, variance)
        scores, steady = steady / np.sqrt(variance), steady * np.sign(shifts)
        if len(within):  # a long tail must also be unlikely to give so many such values
            below = np.searchsorted(within, _NEARLY * steady) / len(within)
            chance = np.where(steady > 0, 1 - below, below) ** counts
            scores = np.minimum(scores, np.maximum(-ndtri(chance), 0))
        return cls(counts, shifts, np.bincount(sets, rest**2), steady, scores * np.sign(shifts))

    def together(self, chosen: Array) -> float:
        """Return the p-value for the differences among some sets, all at once."""
        counts, shifts = self.counts[chosen], self.shifts[chosen]
        degrees = len(counts) - 1, counts.sum() - len(counts)
        if min(degrees) < 1:
            return 1.0
        between = counts @ (shifts - np.average(shifts, weights=counts)) ** 2 / degrees[0]
        return float(fdtrc(*degrees, between / max(self.squares[chosen].sum() / degrees[1], 1e-30)))


def _noise(within: Array, robust: bool) -> float:
    """Wild rows count in full, unless each set's own noise is allowed for as well."""
    if not len(within):
        return 1.0
    return robust_scale(within, np.ones(len(within)))[1] if robust else float(within.std())


def _second_largest(sets: Array, values: Array, size: int) -> Array:
    """Return that of each set, or 0 if it has one value."""
    first, second = np.full((2, size), -np.inf)
    np.maximum.at(first, sets, values)
    top = values == first[sets]
    np.maximum.at(second, sets[~top], values[~top])
    return np.nan_to_num(np.where(np.bincount(sets, top) > 1, first, second), neginf=0)
