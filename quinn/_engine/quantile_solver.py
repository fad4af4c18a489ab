"""The compiled solver for predicted quantiles. It is used if it is built, and never required."""

from __future__ import annotations

import ctypes
from functools import cache
from pathlib import Path

import numpy as np

from quinn._engine.build.programs import built_library
from quinn._math.arrays import Array
from quinn._math.bases import SinhLogistic
from quinn._math.network import Network


@cache
def _load(path: Path) -> ctypes.CDLL:
    library = ctypes.CDLL(str(path))
    doubles, ints = (np.ctypeslib.ndpointer(kind, flags="C") for kind in (float, np.intc))
    library.quinn_quantiles.argtypes = [ints, ctypes.c_int, ctypes.c_double, *[doubles] * 4]
    library.quinn_quantiles.restype = None
    return library


class Solver:
    """Inverts the mean of some draws' CDFs. It gives NaN where it is not sure."""

    def __init__(self, library: ctypes.CDLL, network: Network, weights: Array) -> None:
        self._library, self._network, self._draws = library, network, len(weights)
        self._weights = self._in_lanes(weights[:, : network.n_dense]).transpose(0, 2, 1).copy()

    @classmethod
    def find(cls, network: Network, weights: Array) -> Solver | None:
        path = built_library("quantiles") if network.base is SinhLogistic else None
        return None if path is None else cls(_load(path), network, weights)

    def ppf(self, x: Array, offsets: Array, mass: Array) -> Array:
        network, values = self._network, np.array(mass, dtype=float, order="C")
        counts = len(x), len(mass), self._draws, network.n_atoms, offsets.shape[1]
        sizes = np.array([*counts, *network.widths], np.intc)
        given = self._in_lanes(offsets).transpose(3, 0, 2, 1), x[:, : network.n_inputs]
        self._library.quinn_quantiles(
            sizes, len(sizes), network.spread_floor, self._weights,
            *map(np.ascontiguousarray, given), values,
        )  # fmt: skip
        return values

    def _in_lanes(self, values: Array) -> Array:
        """Split the first axis, of draws, into (group, lane). The last draw fills its group."""
        lanes = self._library.quinn_lanes()
        draws = np.arange(-(-self._draws // lanes) * lanes).reshape(-1, lanes)
        return values[np.minimum(draws, self._draws - 1)]
