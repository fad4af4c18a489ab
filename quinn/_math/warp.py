"""The monotone map from the response's units to the model's scale."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import compress

import numpy as np
from scipy.special import expit

from quinn._math.arrays import Array
from quinn._math.bend import Bend
from quinn._math.grid import Grid
from quinn._math.mapped_bases import FARTHEST
from quinn._math.rows import Rows

# A logged count's cell ends at about the count plus this, which suits a Poisson count best. The
# cell of 1 still reaches down to the bound.
_COUNT_SHIFT = 0.75


@dataclass(frozen=True)
class Warp:
    """Opens the bounds to the whole line, bends that, then standardises.

    One bound is opened by the inverse of a softplus, which is a logarithm within
    `softness` of the bound and straight beyond. Two bounds are opened by a logit.
    `follow_up` is the range beyond which no response could be seen. `blur` is a heavily tied
    value that is not an atom, and the width of the interval that stands for it in the likelihood.
    If it is `logged`, as an exposure needs, a lower bound is opened by a plain logarithm instead.

    A bound with a `brim` is opened from that far outside it, and its value has all the probability
    of the strip between. Unlike an atom's, that chance fades as the distribution moves away.
    """

    lower: float = -np.inf
    upper: float = np.inf
    softness: float = 1.0
    centre: float = 0.0
    spread: float = 1.0
    atoms: tuple[float, ...] = ()  # increasing
    resolution: float | None = None
    discrete: bool = False
    bend: Bend = field(default_factory=Bend)
    follow_up: tuple[float, float] = (-np.inf, np.inf)
    blur: tuple[float, float] | None = None
    found_atoms: tuple[float, ...] = ()  # those of `atoms` that the user did not declare
    logged: bool = False
    found_grid: Grid | None = None  # if `discrete` was not declared
    found_bounds: tuple[float, ...] = ()  # those of the two that the user did not declare
    brims: tuple[float, float] = (0.0, 0.0)

    @property
    def grid(self) -> Grid:
        """The values of a discrete response."""
        return self.found_grid or Grid()

    @property
    def brimmed(self) -> tuple[float, ...]:
        """The bounds that have a brim."""
        return tuple(compress((self.lower, self.upper), self.brims))

    @property
    def certain(self) -> Warp:
        """The bounds, grid and rounding that were declared, which no response may contradict."""
        lower, upper = (
            far if end in self.found_bounds else end
            for end, far in ((self.lower, -np.inf), (self.upper, np.inf))
        )
        return Warp(
            lower, upper, atoms=tuple(sorted(self.atoms + self.brimmed)),
            resolution=self.resolution, discrete=self.discrete and not self.found_grid,
        )  # fmt: skip

    def snap(self, y: Array) -> Array:
        return self.found_grid.snap(y) if self.found_grid else y

    def placed(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Snap the ends of observations. A value off a found grid takes the nearest point."""
        if not (grid := self.found_grid):
            return lower, upper
        low, high = (
            np.where(lower == upper, grid.nearest(y), grid.snap(y)) for y in (lower, upper)
        )
        return low, high

    @property
    def support(self) -> tuple[float, float]:
        """The bounds after `squeeze`, with their brims."""
        lower, upper = self.squeeze(np.array([self.lower, self.upper]))
        return float(lower - self.brims[0]), float(upper + self.brims[1])

    @property
    def turns(self) -> Array:
        """Where the bend turns straight beyond the data, on the model's scale."""
        bend = self.bend
        ends = np.array([end for end in (bend.low, bend.high) if 0 < abs(end) < np.inf])
        return (bend.forward(bend.origin + bend.knee * ends) - self.centre) / self.spread

    def squeeze(self, y: Array) -> Array:
        """Close up each atom's cell in a discrete response, so that no value counts twice."""
        if not (self.discrete and self.atoms):
            return y
        k, atoms = self.grid.place(y), self.grid.place(np.array(self.atoms))
        if self.found_grid:  # an atom's two edges must meet exactly
            k = np.where(np.isclose(k, np.floor(k) + 0.5, rtol=1e-12), np.floor(k) + 0.5, k)
        return self.grid.at(k - sum(np.clip(k - (atom - 0.5), 0, 1) for atom in atoms))

    def unsqueeze(self, u: Array) -> Array:
        if not (self.discrete and self.atoms):
            return u
        k = self.grid.place(u)
        for atom in self.grid.place(np.array(self.atoms)):
            k = k + (k > atom - 0.5)
        return self.grid.at(k)

    def forward(self, y: Array) -> Array:
        """Map to the model's scale. Values on or beyond a bound become infinite."""
        if self.brimmed:
            y = np.where(y < self.lower, -np.inf, np.where(y > self.upper, np.inf, y))
        return self.from_squeezed(self.squeeze(y))

    def from_squeezed(self, u: Array) -> Array:
        with np.errstate(over="ignore"):
            return (self.bend.forward(self.open(u)) - self.centre) / self.spread

    def open(self, u: Array) -> Array:
        """Map squeezed values from within the bounds to the whole line."""
        low, high = self.support
        u = np.clip(u, low, high)
        with np.errstate(divide="ignore", over="ignore"):
            if self.logged:
                u = (np.log(u - low) + np.log(u - low + 2 * _COUNT_SHIFT * self.discrete)) / 2
            elif np.isfinite(low) and np.isfinite(high):
                u = np.log(u - low) - np.log(high - u)
            elif np.isfinite(low):
                u = _unsoftplus((u - low) / self.softness)
            elif np.isfinite(high):
                u = -_unsoftplus((high - u) / self.softness)
        return u

    def to_squeezed(self, v: Array) -> Array:
        low, high = self.support
        u = self.bend.inverse(self.centre + self.spread * v)
        if self.logged:
            half = _COUNT_SHIFT * self.discrete
            return low + (np.hypot(np.exp(np.minimum(u, np.log(FARTHEST))), half) - half)
        if np.isfinite(low) and np.isfinite(high):
            return np.minimum(low + (high - low) * expit(u), high)
        if np.isfinite(low):
            return low + self.softness * np.logaddexp(0, u)
        if np.isfinite(high):
            return high - self.softness * np.logaddexp(0, -u)
        return u

    def inverse(self, v: Array) -> Array:
        """Map to the response's units, as a point of the grid if it is discrete."""
        u, grid = self.to_squeezed(v), self.grid
        if not self.discrete:
            return self.within(u)
        first = np.floor(grid.place(np.array(self.support[0])) + 0.5 + grid.slack)
        point = grid.at(np.maximum(np.ceil(grid.place(u) - 0.5), first))
        return self.within(grid.at(np.round(grid.place(self.unsqueeze(point))))) + 0.0

    def values(self, v: Array) -> Array:
        """Map to the response's units, with no rounding to a grid."""
        return self.within(self.unsqueeze(self.to_squeezed(v)))

    @property
    def numbers(self) -> Array:
        """What ``stan/kernel/unwarp.hpp`` needs to give the `values`, unless a grid is uneven."""
        bend, grid, atoms = self.bend, self.grid, np.array(self.atoms * self.discrete)
        head = self.centre, self.spread, bend.power, bend.origin, bend.knee, self.logged
        more = _COUNT_SHIFT * self.discrete, self.softness, grid.step, len(atoms)
        limits = self.support, (self.lower, self.upper), grid.at(grid.place(atoms) - 0.5)
        return np.concatenate([head, more, *bend.turns, *limits])

    def within(self, y: Array) -> Array:
        return np.clip(y, self.lower, self.upper)

    def log_slope(self, y: Array) -> Array:
        """Return log dv/dy strictly inside the bounds, and zero elsewhere."""
        low, high = self.lower - self.brims[0], self.upper + self.brims[1]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            if self.logged:
                slope = -np.log(y - low)
            elif np.isfinite(low) and np.isfinite(high):
                slope = np.log(high - low) - np.log(y - low) - np.log(high - y)
            elif np.isfinite(low) or np.isfinite(high):
                distance = np.minimum(y - low, high - y) / self.softness
                slope = -np.log(-np.expm1(-distance)) - np.log(self.softness)
            else:
                slope = np.zeros_like(y)
        slope = slope + self.bend.log_slope(self.open(y))
        return np.where((y > low) & (y < high), slope - np.log(self.spread), 0)

    def on_atom(self, y: Array) -> Array:
        """Return which atom each value equals: (n_atoms, *y.shape)."""
        return np.equal.outer(self.atoms, self.snap(y))

    def ends(self, lower: Array, upper: Array) -> Array:
        """Return each response's ends on the model's scale, and the atoms under each: (n, 4)."""
        seen, atoms = self.observe(lower, upper), np.array(self.atoms)[:, None]
        # The chance of an atom alone is the same anywhere, but its z-scores need its place.
        alone = (lower == upper) & seen.covers.any(axis=0)
        ends = np.where(alone, self.forward(lower), [seen.lower, seen.upper])
        below = ((atoms <= lower) & ~seen.covers).sum(axis=0)
        return np.column_stack([*ends, below, below + seen.covers.sum(axis=0)])

    def observe(self, lower: Array, upper: Array, entry: Array | None = None) -> Rows:
        """Reduce responses known to lie in (lower, upper], or to equal both."""
        atoms, (lower, upper) = np.array(self.atoms)[:, None], self.placed(lower, upper)
        point = lower == upper
        covers = np.where(point, atoms == lower, (lower < atoms) & (atoms <= upper))
        alone = point & covers.any(axis=0)
        step = 1.0 if self.discrete else self.resolution
        exact = point & ~alone & (step is None) & ~np.isin(lower, self.brimmed)
        # Dividing by its step keeps a found grid's probabilities on the scale of a density.
        log_slope = np.where(exact, self.log_slope(lower), 0 - point * np.log(self.grid.step))
        if self.brims[0]:
            lower = np.where(point & (lower == self.lower), -np.inf, lower)
        if self.brims[1]:
            lower = np.where(~point & (lower == self.upper), np.inf, lower)
            upper = np.where(upper == self.upper, np.inf, upper)
        if self.blur is not None:
            value, width = self.blur
            tied = exact & (lower == value)
            lower, upper = lower - tied * width / 2, upper + tied * width / 2
            exact, log_slope = exact & ~tied, np.where(tied, -np.log(width), log_slope)
        if self.discrete:
            lower, upper = self.grid.edge(lower, point), self.grid.edge(upper)
        elif step is not None:
            lower, upper = lower - point * step / 2, upper + point * step / 2
        lower, upper = (np.where(alone, 0, self.forward(end)) for end in (lower, upper))
        start, possible = np.full(len(lower), -np.inf), np.ones_like(covers)
        if entry is not None and (entry > -np.inf).any():
            # A row's own range stays possible, though rounding may carry it below its entry.
            start = self.forward(self.grid.edge(entry) if self.discrete else entry)
            start, possible = (
                np.where(alone, start, np.minimum(start, lower)),
                covers | (atoms > entry),
            )
        return Rows(
            lower,
            upper,
            exact,
            covers,
            log_slope,
            start,
            possible,
            np.ones(len(lower)),
            np.empty((0, len(lower))),
        )


def _unsoftplus(distance: Array) -> Array:
    return distance + np.log(-np.expm1(-distance))
