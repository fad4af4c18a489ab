"""Where responses fall within their predicted distributions, and where chance would put them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import beta, binom

from quinn._data.pairing import check_paired
from quinn._data.response import Observations
from quinn._evaluation.criteria import loo_pit
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._posterior.conditioning import among_themselves
from quinn._posterior.fitted_model import Fit

CHANCE = 0.95  # the probability of a range that chance allows
_NARROWEST = 1e-10  # the range of probability that an exact row is given
_DECIMALS = 6  # of a count, so that rounding error cannot carry a whole one out of its range
FAR_LEVELS = (0.01, 0.001)
# A far tail is called wrong only if it is surely off, as four are tried, and by a large factor.
_SURELY, _FACTOR = 0.99, 1.5
# Weights within this ratio are simulated as one. So many trials put 50 beyond a 99% range's end.
_ALIKE, _TRIALS = 0.1, 10_000
_MANY_SHAKY = 0.1  # of the rows. Fewer cannot move the counts by much more than chance does


@dataclass(frozen=True)
class TailMiss:
    """The rows beyond a far quantile, where they are many more or fewer than it implies."""

    level: float
    observed: float
    expected: float

    def __str__(self) -> str:
        side, count = "below" if self.level < 0.5 else "above", f"{self.observed:,.0f}"
        return (
            f"{count} {'row lies' if count == '1' else 'rows lie'} {side} the "
            f"{100 * self.level:g}% quantile, where {written(self.expected)} would be expected"
        )


@dataclass(frozen=True)
class Calibration:
    """Each row's range of probability, from `below` to `above`, with its weight and covariates.

    That is one point, the PIT, for an exact row. An atom, a count or a censored row is spread
    evenly over its range. `shaky` is the share of rows for which leave-one-out is unreliable.
    """

    below: Array
    above: Array
    weights: Array
    codes: Array
    shaky: float = 0.0

    @classmethod
    def left_out(cls, fit: Fit) -> Calibration:
        rows = fit.rows("a leave-one-out calibration", "Pass X and y.")
        below, above, shaky = loo_pit(fit)
        return cls(below, above, rows.frequencies, rows.codes, float(shaky.mean()))

    @classmethod
    def of(cls, fit: Fit, X: Any, y: Any) -> Calibration:
        check_paired(X=X, y=y)
        return cls.at(fit, Observations.read(y, fit.covariates.read(X)), "auto")

    @classmethod
    def at(cls, fit: Fit, rows: Observations, n_draws: int | str) -> Calibration:
        """Take the rows as new. Dependent ones are each predicted given those before them."""
        predictor = among_themselves(fit, rows, n_draws, earlier=True)
        below, above = predictor.mean_of(Law.pit_range, *rows.responses)
        return cls(below, above, rows.frequencies, rows.codes)

    @property
    def total(self) -> float:
        return float(self.weights.sum())

    @property
    def worth(self) -> float:
        """How many rows of equal weight would count as precisely as these do."""
        return self.total**2 / float(self.weights @ unit_weights(self.weights))

    @property
    def reliable(self) -> bool:
        return self.shaky <= _MANY_SHAKY

    def among(self, rows: Array) -> Calibration:
        names = ("below", "above", "weights", "codes")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def counts(self, starts: Any, stops: Any, chance: float = CHANCE) -> pd.DataFrame:
        """Return expected, observed, lower and upper, for the rows between pairs of levels."""
        found = []
        for start, stop in np.broadcast(starts, stops):
            shares, p = self._shares(stop) - self._shares(start), stop - start
            reach = (self._usual_sums(p, chance) - self.total * p) * self._noise(shares, p)
            found.append([self.total * p, self.weights @ shares, *(self.total * p + reach)])
        values = np.clip(found, 0, self.total).round(_DECIMALS)
        return pd.DataFrame(values, columns=["expected", "observed", "lower", "upper"])

    def tail_misses(self) -> list[TailMiss]:
        """Return the innermost far quantile of each tail that is clearly wrong, if any is."""
        misses = []
        for upper in (False, True):
            for tail in FAR_LEVELS:
                start, stop = (1 - tail, 1) if upper else (0, tail)
                expected, observed, low, high = self.counts(start, stop, _SURELY).iloc[0]
                if not min(low, expected / _FACTOR) <= observed <= max(high, expected * _FACTOR):
                    misses.append(TailMiss(1 - tail if upper else tail, observed, expected))
                    break
        return misses

    def worm(self, most: int) -> Array:
        """Return the normal scores of at most so many ranks, and three deviations from each.

        Those are the observed z-score's, and the two ends of the range that chance allows.
        """
        whole = max(round(self.worth), 1)
        # These ranks are about even in z, and so hold every one of the outermost rows.
        half = np.round(np.geomspace(1, (whole + 1) / 2, most // 2))
        ranks = np.unique([half, whole + 1 - half]) if whole > most else np.arange(1, whole + 1)
        levels = (ranks - 0.5) / whole
        noise = [self._noise(self._shares(level), level) for level in levels]
        z, ends = ndtri(levels), ndtri(beta.interval(CHANCE, ranks, whole + 1 - ranks))
        observed = ndtri(self._quantiles(levels).clip(_NARROWEST, 1 - _NARROWEST))
        return np.vstack([z, observed - z, noise * (ends - z)])

    def _ranges(self) -> tuple[Array, Array]:
        start = np.clip(self.below, 0, 1 - _NARROWEST)
        return start, np.clip(self.above, start + _NARROWEST, 1)

    def _shares(self, level: float) -> Array:
        """Return the share of each row's range that lies at or below a level."""
        start, stop = self._ranges()
        return np.asarray(np.clip((level - start) / (stop - start), 0, 1))

    def _usual_sums(self, p: float, chance: float) -> Array:
        """Return the range of the weight that falls in a bin, if each row does with probability p.

        The ends must enclose the mean, though nearly every sum may be 0, or all the rows.
        """
        weights, mean = self.weights[self.weights > 0], self.total * p
        if np.all(unit_weights(weights) == 1):
            low, high = binom.interval(chance, round(self.total), p)
        else:
            # One heavy row can fill a far tail, which no binomial count allows for.
            alike = np.unique(np.round(np.log(weights) / _ALIKE), return_inverse=True)[1]
            sizes, rng = np.bincount(alike), np.random.default_rng(0)
            hits = rng.binomial(sizes[:, None], p, (len(sizes), _TRIALS))
            sums = np.bincount(alike, weights) / sizes @ hits
            low, high = np.quantile(sums, [(1 - chance) / 2, (1 + chance) / 2], method="nearest")
        unit = self.total / self.worth
        low, high = min(low, unit * np.floor(mean / unit)), max(high, unit * np.ceil(mean / unit))
        return np.array([low, high])

    def _noise(self, shares: Array, p: float) -> float:
        """Return the SD of a sum of shares, each with mean p, over that of zeros and ones.

        A share s is the mean of a zero or a one that was not seen, so it has less variance, by
        the mean of s(1 - s). If that takes nearly all, the shares' own scatter is the safer guide.
        """
        squares = self.weights * unit_weights(self.weights)
        binomial = squares.sum() * p * (1 - p)
        reduced = binomial - squares @ (shares * (1 - shares))
        scatter = squares @ (shares - p) ** 2
        return float(np.sqrt(min(max(reduced, scatter) / binomial, 1)))

    def _quantiles(self, levels: Array) -> Array:
        """Invert the rows' pooled CDF, which is straight between the ends of their ranges."""
        start, stop = self._ranges()
        density, knots = self.weights / (stop - start), np.concatenate([start, stop])
        order = np.argsort(knots)
        slopes = np.cumsum(np.concatenate([density, -density])[order])[:-1].clip(0)
        heights = np.append(0, np.cumsum(slopes * np.diff(knots[order])))
        return np.asarray(np.interp(levels * heights[-1], heights, knots[order]))


def unit_weights(weights: Array) -> Array:
    """Return the weight of one observation of each row.

    Whole weights count repeated rows. Any others, such as a survey's, weigh rows seen once.
    """
    return np.ones(len(weights)) if np.all(weights == np.round(weights)) else weights


def written(count: float) -> str:
    """Write a count that may be fractional."""
    return f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
