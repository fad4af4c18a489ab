"""The map sinh(power asinh x) / power: straight near zero, and like |x|^power far from it."""

from __future__ import annotations

import numpy as np

from quinn._math.arrays import Array

_FAR = 700.0  # keeps an infinite x from giving inf - inf


def sinh_arcsinh(x: Array, power: Array | float) -> Array:
    with np.errstate(over="ignore"):
        return np.sinh(power * np.arcsinh(x)) / power


def arcsinh_sinh(u: Array, power: Array | float) -> Array:
    """Undo `sinh_arcsinh`."""
    with np.errstate(over="ignore"):
        return np.sinh(np.arcsinh(power * u) / power)


def sinh_arcsinh_log_slope(x: Array, power: Array | float) -> Array:
    """Return the logarithm of its derivative, cosh(power asinh x) / cosh(asinh x)."""
    a = np.minimum(np.arcsinh(np.abs(x)), _FAR)
    return (power - 1) * a + np.log((1 + np.exp(-2 * power * a)) / (1 + np.exp(-2 * a)))
