"""The monotone map from the response's units to the model's scale."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from quinn._math.arrays import Array
from quinn._math.bend import Bend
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

    @property
    def support(self) -> tuple[float, float]:
        """The bounds after `squeeze`."""
        lower, upper = self.squeeze(np.array([self.lower, self.upper]))
        return float(lower), float(upper)

    @property
    def turns(self) -> Array:
        """Where the bend turns straight beyond the data, on the model's scale."""
        bend = self.bend
        ends = np.array([end for end in (bend.low, bend.high) if 0 < abs(end) < np.inf])
        return (bend.forward(bend.origin + bend.knee * ends) - self.centre) / self.spread

    def squeeze(self, y: Array) -> Array:
        """Close up each atom's cell in a discrete response, so no whole number counts twice."""
        if not self.discrete:
            return y
        return y - sum(np.clip(y - (atom - 0.5), 0, 1) for atom in self.atoms)

    def unsqueeze(self, u: Array) -> Array:
        for atom in self.atoms if self.discrete else ():
            u = u + (u > atom - 0.5)
        return u

    def forward(self, y: Array) -> Array:
        """Map to the model's scale. Values on or beyond a bound become infinite."""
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
        """Map to the response's units, as a whole number if it is discrete."""
        u = self.to_squeezed(v)
        if not self.discrete:
            return u
        return self.unsqueeze(np.maximum(np.ceil(u - 0.5), np.floor(self.support[0] + 0.5))) + 0.0

    def log_slope(self, y: Array) -> Array:
        """Return log dv/dy strictly inside the bounds, and zero elsewhere."""
        low, high = self.lower, self.upper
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
        return np.equal.outer(self.atoms, y)

    def observe(self, lower: Array, upper: Array, entry: Array | None = None) -> Rows:
        """Reduce responses known to lie in (lower, upper], or to equal both."""
        atoms = np.array(self.atoms)[:, None]
        point = lower == upper
        covers = np.where(point, atoms == lower, (lower < atoms) & (atoms <= upper))
        alone = point & covers.any(axis=0)
        step = 1.0 if self.discrete else self.resolution
        exact = point & ~alone & (step is None)
        log_slope = np.where(exact, self.log_slope(lower), 0)
        if self.blur is not None:
            value, width = self.blur
            tied = exact & (lower == value)
            lower, upper = lower - tied * width / 2, upper + tied * width / 2
            exact, log_slope = exact & ~tied, np.where(tied, -np.log(width), log_slope)
        if self.discrete:
            lower, upper = np.floor(lower) + 0.5 - point, np.floor(upper) + 0.5
        elif step is not None:
            lower, upper = lower - point * step / 2, upper + point * step / 2
        lower, upper = (np.where(alone, 0, self.forward(end)) for end in (lower, upper))
        start, possible = np.full(len(lower), -np.inf), np.ones_like(covers)
        if entry is not None and (entry > -np.inf).any():
            # A row's own range stays possible, though rounding may carry it below its entry.
            start = self.forward(np.floor(entry) + 0.5 if self.discrete else entry)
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
