"""Formulas that no new fit uses, kept in NumPy alone so that stored fits give their answers."""

from __future__ import annotations

import numpy as np

from quinn._data.encoding import Covariate
from quinn._math.arrays import Array
from quinn._math.bases import Base
from quinn._math.exposure import Exposure


class FirstCovariate(Covariate):
    """A category of format 1, which reads a new level as its commonest one."""

    stored = "commonest if new"

    @property
    def averages_new(self) -> bool:
        return False


class FixedNoise(Exposure):
    """Counts in format 3: their Poisson noise never fades."""

    stored = "fixed noise"

    def excess(self, m: Array, own: Array, log_odds: Array) -> Array:
        return np.sqrt(own**2 + self.noise(m, log_odds))


class NoNoise(Exposure):
    """Counts in format 3 of which a covariate has a direction."""

    stored = "no noise"

    def excess(self, m: Array, own: Array, log_odds: Array) -> Array:
        return own


def _half_angle(r: Array) -> Array:
    """Return tan(phi / 2) at r = 2 tan(phi), in which even r^2 has a bounded integrand."""
    r = np.clip(r, -1e100, 1e100)
    return r / (2 + np.sqrt(4 + r * r))


class StudentT(Base):
    """Student's t with 4 degrees of freedom, in closed form: the base of fits in format 1."""

    breaks = _half_angle(np.array([-48, -16, -8, -4, -2, 0, 2, 4, 8, 16, 48.0]))

    def cdf(self, r: Array) -> Array:
        far = np.minimum(np.abs(r), 1e70)  # beyond it the fourth power would overflow
        q = np.sqrt(4 + far * far)
        gap = 4 / (q * (q + far))
        tail = gap * gap * (0.75 - 0.25 * gap)
        return np.where(r < 0, tail, 1 - tail)

    def logpdf(self, r: Array) -> Array:
        return np.log(0.375) - 5 * np.log(np.hypot(1, r / 2))

    def ppf(self, z: Array) -> Array:
        # G is a cubic in sin(phi), and this is its trigonometric root.
        tail = np.maximum(np.minimum(z, 1 - z), 1e-280)
        sine = np.sin(np.arcsin(np.sqrt(tail)) / 3)
        gap = 2 * sine * (sine + np.sqrt(3 * (1 - sine * sine)))
        return np.copysign(2 * (1 - gap) / np.sqrt(gap * (2 - gap)), z - 0.5)

    def to_variable(self, r: Array) -> Array:
        return _half_angle(r)

    def from_variable(self, a: Array) -> tuple[Array, Array, Array]:
        shrink = 1 / (1 + a * a)
        sin, cos = 2 * a * shrink, np.maximum((1 - a * a) * shrink, 1e-50)
        return 2 * sin / cos, 0.5 + sin * (0.75 - 0.25 * sin * sin), 1.5 * shrink * cos * cos * cos
