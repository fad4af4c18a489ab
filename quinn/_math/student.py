"""Student's t with 4 degrees of freedom, the adaptive model's base, in closed form."""

from __future__ import annotations

import numpy as np

from quinn._math.arrays import Array

_FAR = 1e70  # beyond it the fourth power would overflow


def cdf(r: Array) -> Array:
    """Return G(r), with full relative accuracy in the lower tail."""
    far = np.minimum(np.abs(r), _FAR)
    q = np.sqrt(4 + far * far)
    gap = 4 / (q * (q + far))
    tail = gap * gap * (0.75 - 0.25 * gap)
    return np.where(r < 0, tail, 1 - tail)


def pdf(r: Array) -> Array:
    """Return the density g(r)."""
    cos2 = 4 / (4 + np.clip(r, -_FAR, _FAR) ** 2)
    return 0.375 * cos2 * cos2 * np.sqrt(cos2)


def logpdf(r: Array) -> Array:
    """Return log g(r), which stays finite far beyond where g underflows."""
    return np.log(0.375) - 5 * np.log(np.hypot(1, r / 2))


def ppf(z: Array) -> Array:
    """Return the r at which G(r) = z, by the trigonometric root of the cubic."""
    tail = np.maximum(np.minimum(z, 1 - z), 1e-280)
    sine = np.sin(np.arcsin(np.sqrt(tail)) / 3)
    gap = 2 * sine * (sine + np.sqrt(3 * (1 - sine * sine)))
    return np.copysign(2 * (1 - gap) / np.sqrt(gap * (2 - gap)), z - 0.5)
