"""The values that a discrete response can take."""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from quinn._math.arrays import Array

_ROUNDING = 1e-13  # relative: what arithmetic in double precision leaves
_SINGLE = 1e-5  # of a step: what single precision leaves
_MOST_SLACK = 0.025  # of a step, which allows for thirds that were written as 0.33 and 0.67


@dataclass(frozen=True)
class Grid:
    """The points ``origin + k * step``. A value within `slack` steps of one stands for it.

    If they are unevenly spaced, `points` lists them and `step` is the least gap. They then go on
    beyond each end by the last gap there.
    """

    origin: float = 0.0
    step: float = 1.0
    slack: float = 0.0
    points: tuple[float, ...] = ()

    @classmethod
    def uneven(cls, values: Array) -> Grid:
        return cls(float(values[0]), float(np.diff(values).min()), _SINGLE, tuple(values.tolist()))

    @classmethod
    def through(cls, values: Array) -> Grid | None:
        """Return the grid, with the plainest step, on which some increasing values all lie."""
        gaps = np.diff(values)
        if not len(gaps := gaps[gaps > _ROUNDING * np.abs(values[1:])]):
            return None
        gap = Fraction(gaps[gaps < 1.5 * gaps.min()].mean())
        plainer = (gap.limit_denominator(most) for most in (1, 10, 100, 10_000))
        steps = [float(step) for step in (*plainer, gap) if abs(step / gap - 1) < _MOST_SLACK]
        grids = [
            cls(origin, step)
            for step in steps + [1.0] * (gap > 1)
            for origin in (0.0, float(values[0]))
        ]
        misses = np.array([grid._miss(values) for grid in grids])
        if not misses.min() <= _MOST_SLACK:
            return None
        # Among those that fit about as well as any, the first is the plainest.
        best = int(np.argmax(misses <= min(4 * misses.min() + _SINGLE, _MOST_SLACK)))
        return replace(grids[best], slack=2 * float(misses[best]) + 10 * _ROUNDING)

    def eased(self, values: Array) -> Grid:
        """Return the grid with enough slack for those of the values that are near a point."""
        near = values[replace(self, slack=_MOST_SLACK).holds(values)]
        miss = min(replace(self, slack=0)._miss(near), _MOST_SLACK)
        return replace(self, slack=2 * miss + 10 * _ROUNDING)

    def _miss(self, values: Array) -> float:
        places = self.place(values)
        told_apart = np.abs(places).max() * _ROUNDING < _MOST_SLACK
        return float(np.abs(places - np.round(places)).max()) if told_apart else np.inf

    def place(self, y: Array) -> Array:
        """Return how many steps each value is from the origin."""
        with np.errstate(invalid="ignore", over="ignore"):
            k = (y - self.origin) / self.step
            if self.points:
                k = _joined(y, np.array(self.points), np.arange(len(self.points)))
            return np.where(np.abs(k - np.round(k)) <= self.slack, np.round(k), k)

    def at(self, k: Array) -> Array:
        if self.points:
            return _joined(k, np.arange(len(self.points)), np.array(self.points))
        # Three tenths must be 0.3, which 3 * 0.1 is not.
        parts = 1 / self.step
        return self.origin + (k / parts if parts.is_integer() else k * self.step)

    def holds(self, y: Array) -> Array:
        return (k := self.place(y)) == np.floor(k)

    def snap(self, y: Array) -> Array:
        """Move each value that stands for a point on to it."""
        return np.where(self.holds(y), self.at(self.place(y)), y)

    def nearest(self, y: Array) -> Array:
        return self.at(np.round(self.place(y)))

    def edge(self, y: Array, back: Array | int = 0) -> Array:
        """Return the top of the cell of the last point up to y, or of one so many points back."""
        return self.at(np.floor(self.place(y)) + 0.5 - back)


def _joined(x: Array, knots: Array, values: Array) -> Array:
    """Interpolate by straight lines, of which the first and the last go on."""
    slopes, beyond = np.diff(values) / np.diff(knots), x - np.clip(x, knots[0], knots[-1])
    return np.interp(x, knots, values) + beyond * np.where(beyond < 0, slopes[0], slopes[-1])
