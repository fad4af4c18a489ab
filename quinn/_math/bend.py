"""A monotone map of the whole line, between none and a logarithm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quinn._math.arrays import Array, weighted_quantile
from quinn._math.sinh_arcsinh import arcsinh_sinh, sinh_arcsinh, sinh_arcsinh_log_slope

_KNEE_LEVEL = 0.01  # so that nearly all values feel the whole bend
_ALMOST_ZERO = 1e-9  # stands in for a power of 0, at which the map is asinh


@dataclass(frozen=True)
class Bend:
    """Straight within `knee` of `origin`, and like the distance to the `power` beyond it.

    A power of 1 changes nothing, and 0 is a logarithm. The map is straight again outside
    (`low`, `high`), which are measured in knees from the origin.
    """

    power: float = 1.0
    origin: float = 0.0
    knee: float = 1.0
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def logarithm(cls, origin: float, values: Array, counts: Array) -> Bend:
        """Return the logarithm of the values' distances from an origin, which some may equal."""
        apart = values != origin
        knee = weighted_quantile(np.abs(values[apart] - origin), counts[apart], _KNEE_LEVEL)
        return cls(0.0, origin, float(knee))

    @property
    def straight(self) -> bool:
        return self.power == 1

    @property
    def _power(self) -> float:
        return max(self.power, _ALMOST_ZERO)

    @property
    def turns(self) -> tuple[Array, Array]:
        """The two bent values at which it turns straight, and its slopes in knees there."""
        ends = np.array([self.low, self.high])
        return sinh_arcsinh(ends, self._power), self._slope(ends)

    def forward(self, y: Array) -> Array:
        if self.straight:
            return y
        t = (y - self.origin) / self.knee
        inside = np.clip(t, self.low, self.high)
        beyond = np.subtract(t, inside, out=np.zeros(np.shape(t)), where=t != inside)
        return sinh_arcsinh(inside, self._power) + beyond * self._slope(inside)

    def inverse(self, u: Array) -> Array:
        if self.straight:
            return u
        (low, high), slopes = self.turns
        t = arcsinh_sinh(np.clip(u, low, high), self._power)
        t = t + np.minimum(u - low, 0) / slopes[0] + np.maximum(u - high, 0) / slopes[1]
        return self.origin + self.knee * t

    def log_slope(self, y: Array) -> Array:
        if self.straight:
            return np.zeros(np.shape(y))
        inside = np.clip((y - self.origin) / self.knee, self.low, self.high)
        return sinh_arcsinh_log_slope(inside, self._power) - np.log(self.knee)

    def _slope(self, t: Array) -> Array:
        return np.exp(sinh_arcsinh_log_slope(t, self._power))
