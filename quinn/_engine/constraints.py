"""Weights that have a sign or a fixed value, as what the user knows requires."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from quinn._math.arrays import Array

_SOFTNESS = 0.3  # in prior SDs. A kink at zero would cost NUTS some accuracy at every crossing


@dataclass(frozen=True)
class Constraints:
    """At `places`, z becomes ``constants + signs * |z|``, with |z| rounded near zero.

    A sign of 0 fixes the weight. The sampled z keeps its standard normal prior either way.
    """

    places: Array
    signs: Array
    constants: Array

    def apply(self, z: Array) -> Array:
        """Map z of shape (..., size), or positions that start with it."""
        if not len(self.places):
            return z
        result = z.copy()
        size = np.hypot(z[..., self.places], _SOFTNESS) - _SOFTNESS
        result[..., self.places] = self.constants + self.signs * size
        return result

    def plain_data(self) -> dict[str, Any]:
        """Return the data that ``quinn.stan`` takes."""
        data = {"held_place": self.places + 1, "held_sign": self.signs, "softness": _SOFTNESS}
        return data | {"H": len(self.places), "held_constant": self.constants}

    def packed(self) -> Array:
        """Return the numbers that ``constraints.hpp`` reads."""
        head = [len(self.places), _SOFTNESS]
        return np.concatenate([head, self.places, self.signs, self.constants])
