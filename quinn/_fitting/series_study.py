"""What the pilot's rows show along their series: how they follow each other, and what recurs."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.ndimage import median_filter
from scipy.special import ndtri

from quinn._fitting.pilot import Pilot
from quinn._math.arrays import Array
from quinn._math.warp import Warp

_FENCE = 6.0  # SDs, within which a few wild rows cannot hide a cycle
_MOST_CARRIED = 0.95  # of the row before
_FINER, _MOST_CELLS = 8, 1 << 17  # frequencies for each one that can be told apart; times on a grid
_AROUND = (11, 41)  # distinct frequencies, whose median power is the background: steep, or level


class Along:
    """The pilot's rows in order of series and time, and what its line leaves of each."""

    def __init__(self, pilot: Pilot) -> None:
        moments = pilot.covariates.moments(pilot.codes)
        self.pilot, self._order = pilot, np.lexsort(moments[:, :2].T)
        self.time, series, self.clock = moments[self._order].T
        self.series = np.append(0, np.cumsum(np.diff(series) != 0))
        self._follows = np.append(False, np.diff(self.series) == 0)

    @cached_property
    def spacing(self) -> float:
        """The usual step. It is an average, since months are uneven and times may be rounded."""
        gaps = np.diff(self.time)[self._follows[1:]]
        if not len(gaps := gaps[gaps > 0]):
            gaps = np.diff(np.unique(self.time))
        usual = np.quantile(gaps, 0.5, method="lower")
        return float(gaps[np.abs(gaps / usual - 1) < 0.2].mean())

    @property
    def extent(self) -> float:
        return float(np.ptp(self.time)) + self.spacing

    def _carried(self, values: Array) -> Array:
        """Return what the row before has, for values in the pilot's order."""
        before = np.zeros(values.shape)
        before[self._order[self._follows]] = values[self._order[np.roll(self._follows, -1)]]
        return before

    @cached_property
    def persistence(self) -> float:
        """The share of a row's residual that the next one keeps."""
        before = self._carried(left := self.pilot.residuals)
        return float(np.clip(left @ before / (before @ before + 1e-12), 0, _MOST_CARRIED))

    @cached_property
    def _misses(self) -> Array:
        """What neither the inputs nor the row before foretold, in order of time."""
        pilot, share = self.pilot, self.persistence
        first = self._carried(np.ones(len(pilot))) == 0
        x, y = (
            (own - share * self._carried(own)).T * np.where(first, 1 - share, 1)
            for own in (pilot.x, pilot.y)
        )
        line = pilot.ridge(x.T, y)
        misses = (y - line.intercepts.mean() - line.slopes.mean(axis=0) @ x)[self._order]
        return np.asarray(misses - misses.mean())

    @cached_property
    def news(self) -> Array:
        return np.asarray(np.clip(self._misses / usual_spread(self._misses), -_FENCE, _FENCE))

    @property
    def _size(self) -> float:
        return float(np.abs(self._misses).mean() + 1e-12)

    @property
    def cost(self) -> float:
        """Akaike's criterion for the inputs, halved."""
        return float(len(self.time) * np.log(self._size) + self.pilot.x.shape[1])

    @cached_property
    def _scores(self) -> Array:
        """What the line through all the rows leaves, in SDs and in order of time."""
        line = self.pilot.line
        misses = (self.pilot.y - line.x @ line.slopes.mean(axis=0))[self._order]
        misses -= misses.mean()
        scores = np.clip(misses / usual_spread(misses), -_FENCE / 2, _FENCE / 2)
        return np.asarray(scores - scores.mean())

    def _products(self, window: int) -> Array:
        """Multiply each score by the sum of so many before it in its series."""
        sums, place = np.append(0, self._scores.cumsum()), np.arange(len(self.time))
        starts = np.maximum(place - window, np.searchsorted(self.series, self.series))
        return np.asarray(self._scores * (sums[place] - sums[starts]))

    def dependence(self) -> float:
        """Return the most standard errors by which rows miss as those shortly before them did."""
        products = [self._products(4**k) for k in range(1 + int(np.log2(len(self.time)) / 2))]
        at_once, scores = np.unique(self.time, return_inverse=True)[1], self._scores
        together = scores * (np.bincount(at_once, scores)[at_once] - scores)  # as a panel's may
        return max(_sureness(together) / np.sqrt(2), *map(_sureness, products))

    @property
    def stretches(self) -> float:
        """How many independent stretches a series is worth. A walk is worth about ten."""
        length = len(self.time) / (self.series[-1] + 1)
        sums = [self._products(2**k).sum() for k in range(int(np.log2(max(length / 2, 2))))]
        return float(length / (1 + 2 * max(0, *sums) / (self._scores @ self._scores + 1e-12)))

    def warp_score(self, warp: Warp) -> float:
        """Return the log score of the innovations under a warp, if their spread is steady."""
        own = Along(replace(self.pilot, warp=warp).matched())
        return float(own.pilot.seen.log_slope.sum() - len(own.time) * np.log(own._size))

    def recurrence(self, period: float) -> float:
        """Return the standard errors by which the news are like those of one period before."""
        where = self.clock - self.clock.min() + 2 * (self.extent + period) * self.series
        order = np.argsort(where, kind="stable")
        where, news = where[order], self.news[order]
        place = np.searchsorted(where, where - period - self.spacing / 2)
        found = where[place] < where - period + self.spacing / 2
        return _sureness((news * news[place])[found])

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """Frequencies up to one in two steps, and each one's power over that of those around it.

        Under noise of any colour, that ratio is about exponential with a mean of 1.
        """
        step = max(self.spacing, self.extent / _MOST_CELLS)
        sums = np.bincount(np.round((self.clock - self.clock.min()) / step).astype(int), self.news)
        power = np.abs(rfft(sums, size := 2 * next_fast_len(_FINER * len(sums) // 2))) ** 2
        medians = [median_filter(power[::_FINER], count, mode="mirror") for count in _AROUND]
        usual = np.max(medians, axis=0) / np.log(2)
        background = np.interp(np.arange(len(power)) / _FINER, np.arange(len(usual)), usual)
        return np.arange(len(power)) / (size * step), power / (background + 1e-12)


def usual_spread(misses: Array, share: float = 0.97) -> float:
    """Return the SD of a normal that holds this share of the misses as near to zero."""
    return float(np.quantile(np.abs(misses), share) / ndtri((1 + share) / 2)) + 1e-12


def _sureness(products: Array) -> float:
    return float(products.sum() / np.sqrt(products @ products + 1e-9))
