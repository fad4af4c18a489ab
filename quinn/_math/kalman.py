"""The Kalman filter and smoother of `Dynamics`, for many series and posterior draws at once.

The draws are every array's last axis. A mean may have a first axis of repeats.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quinn._math import copula
from quinn._math.arrays import Array
from quinn._math.dynamics import Dynamics

# Given some rows, their predicted scores and those scores' SDs, this returns the mean of their
# standardised innovations and 1 less its variance: 1 for an exact row, and 0 for an unseen one.
Observe = Callable[[Array, Array, Array], tuple[Array, Array]]

_HELD = 1 << 23  # numbers in the largest array of one pass


@dataclass(frozen=True)
class State:
    """What each of some `series` had shown by a `time`.

    That is its states' `mean`, (series, state, draw), and the part of their covariance that was
    `explained`, (series, state, state, draw).
    """

    series: Array
    time: Array
    mean: Array
    explained: Array

    @classmethod
    def empty(cls, dynamics: Dynamics, n_draws: int) -> State:
        size = len(dynamics.components)
        none = np.empty(0)
        return cls(none, none, np.empty((0, size, n_draws)), np.empty((0, size, size, n_draws)))

    def find(self, series: Array) -> Array:
        """Return each series' position here, or -1."""
        order = np.append(np.argsort(self.series), -1)
        place = order[np.searchsorted(self.series[order[:-1]], series)]
        return np.where(np.append(self.series, np.nan)[place] == series, place, -1)

    def of_draws(self, draws: slice) -> State:
        return State(self.series, self.time, self.mean[..., draws], self.explained[..., draws])


@dataclass(frozen=True)
class Pass:
    """Each row's predicted score and its SD, what was observed, the gains, and the last state."""

    level: Array
    spread: Array
    surprise: Array
    known: Array
    gains: list[Array]
    mean: Array
    explained: Array


class Steps:
    """Some rows' moments, as the steps in which all series take their next row together.

    Rows of one series and time are taken as they are listed.
    """

    def __init__(self, dynamics: Dynamics, moments: Array) -> None:
        self.dynamics, self._moments = dynamics, moments
        keys, series, lengths = np.unique(moments[:, 1], return_inverse=True, return_counts=True)
        longest_first = np.argsort(-lengths, kind="stable")
        self._series, series = keys[longest_first], np.argsort(longest_first)[series]
        self.order = order = np.lexsort([moments[:, 0], series])  # by series, and then by time
        rank = np.arange(len(order)) - np.searchsorted(series[order], series[order])
        self.gaps = np.empty(len(order))  # from the row before, and infinite for a series' first
        self.gaps[order] = np.where(rank, np.diff(moments[order, 0], prepend=0), np.inf)
        self._rank = rank
        self.lengths = lengths[longest_first]
        self.last_times = moments[order[self.lengths.cumsum() - 1], 0]
        self.loadings = dynamics.loadings(moments)

    @cached_property
    def _steps(self) -> list[Array]:
        by_step = self.order[np.argsort(self._rank, kind="stable")]
        return np.split(by_step, np.bincount(self._rank).cumsum()[:-1])

    def occasions(self) -> Array:
        """Number the rows so that those of different series at one time have one number."""
        steps, gaps = np.arange(len(self.order)), self.gaps[self.order]
        repeats = np.empty(len(steps))
        repeats[self.order] = steps - np.maximum.accumulate(steps * (gaps > 0))
        return np.asarray(np.unique(self._moments[:, 0] + 1j * repeats, return_inverse=True)[1])

    def batches(self, n_draws: int, repeats: int = 1, smoothing: bool = True) -> list[slice]:
        """Split the draws so that a pass takes little memory."""
        n, size = self.loadings.shape
        each = max(
            n * max(size * smoothing, repeats), len(self._series) * size * max(size, repeats)
        )
        step = max(_HELD // max(each, 1), 1)
        return [slice(start, start + step) for start in range(0, n_draws, step)]

    def begun(self, start: State, n_draws: int) -> tuple[Array, State]:
        """Return the gaps if the series go on from a state, and a copy of that for just them."""
        place, size, gaps = start.find(self._series), self.loadings.shape[1], self.gaps.copy()
        mean = np.zeros((len(place), size, n_draws))
        state = State(
            self._series, self.last_times, mean, np.zeros((len(place), size, size, n_draws))
        )
        if (own := place >= 0).any():
            mean[own], state.explained[own] = start.mean[place[own]], start.explained[place[own]]
            first = self.order[self.lengths.cumsum() - self.lengths][own]
            gaps[first] = self._moments[first, 0] - start.time[place[own]]
        return gaps, state

    def forward(
        self, weights: Array, start: State, observe: Observe, repeats: int = 1,
        smoothing: bool = False,
    ) -> Pass:  # fmt: skip
        (rates, sizes), parts = self.dynamics.states(weights), self.dynamics.components
        (gaps, state), n = self.begun(start, len(weights)), len(self.gaps)
        mean, explained = np.repeat(state.mean[None], repeats, axis=0), state.explained
        level, surprise = np.empty((2, repeats, n, len(weights)))
        spread, known = np.empty((2, n, len(weights)))
        gains = []
        for rows in self._steps:
            u, own_mean, own = (
                self.loadings[rows, None],
                mean[:, : len(rows)],
                explained[: len(rows)],
            )
            decay = np.exp(-gaps[rows, None, None] * rates)[:, parts]
            own_mean *= decay
            own *= decay[:, None]
            own *= decay[:, :, None]
            along = (u[:, None] @ own)[:, :, 0]
            level[:, rows] = centre = (u @ own_mean)[:, :, 0]
            spread[rows] = width = np.sqrt(1 - (u @ along)[:, 0])
            surprise[:, rows], known[rows] = news, part = observe(rows, centre, width)
            gain = (sizes * u.swapaxes(1, 2) - along) / width[:, None]
            own_mean += gain * news[:, :, None]
            own += (gain * part[:, None])[:, None] * gain[:, :, None]
            if smoothing:
                gains.append(gain)
        return Pass(level, spread, surprise, known, gains, mean[0], explained)

    def smoothed(self, weights: Array, done: Pass) -> tuple[Array, Array]:
        """Return the mean and the SD of each row's score, given all the other rows."""
        (rates, sizes), parts = self.dynamics.states(weights), self.dynamics.components
        pull = np.zeros((len(done.level), len(self._series), *sizes.shape))
        precision = np.zeros((len(self._series), len(sizes), *sizes.shape))
        mean, spread = done.level.copy(), done.spread.copy()
        for rows, gain in zip(self._steps[::-1], done.gains[::-1], strict=True):
            own_pull, own = pull[:, : len(rows)], precision[: len(rows)]
            news, part, width = done.surprise[:, rows], done.known[rows], done.spread[rows]
            along = np.einsum("sijd,sjd->sid", own, gain)
            later, told = (own_pull * gain).sum(axis=2), (along * gain).sum(axis=1)
            kept = 1 + part * told
            mean[:, rows] += width * (later + news * told) / kept
            spread[rows] *= np.sqrt(1 - told / kept)
            unit = self.loadings[rows, :, None] / width[:, None]
            own_pull += unit * (news - part * later)[:, :, None]
            half = (part[:, None] * (kept[:, None] * unit / 2 - along))[:, None] * unit[:, :, None]
            own += half
            own += half.swapaxes(1, 2)
            decay = np.exp(-self.gaps[rows, None, None] * rates)[:, parts]
            own_pull *= decay
            own *= decay[:, None]
            own *= decay[:, :, None]
        return mean, spread


def observing(lower: Array, upper: Array) -> Observe:
    """Observe scores that lie between two ends, (n, n_draws). An unseen row's are NaN."""
    unseen = np.isnan(lower[:, :1])
    inexact = np.asarray((lower < upper).any(axis=1))

    def observe(rows: Array, level: Array, spread: Array) -> tuple[Array, Array]:
        surprise = np.where(unseen[rows], 0, (lower[rows] - level) / spread)
        known = np.ones(spread.shape) * ~unseen[rows]
        if (some := inexact[rows]).any():
            other = (upper[rows[some]] - level[0, some]) / spread[some]
            surprise[0, some], known[some] = copula.truncated(surprise[0, some], other)
        return surprise, known

    return observe
