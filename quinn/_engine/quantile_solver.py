"""The compiled solver for predicted quantiles. It is used if it is built, and never required."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from quinn._engine.build.programs import built_library
from quinn._math.arrays import Array
from quinn._math.bases import SinhLogistic
from quinn._math.exposure import Exposure
from quinn._math.network import Network

_load = cache(ctypes.CDLL)


class Solver:
    """Inverts some draws' CDFs, or their mean. It gives NaN where it is not sure."""

    def __init__(self, library: ctypes.CDLL, network: Network, weights: Array) -> None:
        self._library, self._network, self._draws = library, network, len(weights)
        self._weights = self._in_lanes(weights[:, : network.n_dense]).transpose(0, 2, 1).copy()

    @staticmethod
    def serves(network: Network) -> bool:
        """The formulas that only old stored fits have are not compiled."""
        exposure = network.exposure
        return network.base is SinhLogistic and (not exposure or type(exposure) is Exposure)

    @classmethod
    def find(cls, network: Network, weights: Array) -> Solver | None:
        path = built_library("quantiles") if cls.serves(network) else None
        return None if path is None else cls(_load(str(path)), network, weights)

    def ppf(
        self, x: Array, offsets: Array, mass: Array, given: Array | None = None, lowest: int = 0
    ) -> Array:
        """Return the mean distribution's quantiles, for masses of shape (n_levels, n_rows).

        The rows may be `given` their z-scores' means and SDs, (2, n_draws, n_rows). Then a mass
        includes the `lowest` atoms, which lie below all else. Any other must lie above all else.
        """
        moments = None if given is None else np.ascontiguousarray(given.mT, float).ctypes
        return self._run(self._library.quinn_quantiles, x, offsets, mass, moments, lowest)

    def scores(self, x: Array, offsets: Array, ends: Array) -> Array:
        """Return what `as_values` would, for each draw: (2, n_draws, n_rows).

        `ends` has each response's two ends, and then how many atoms lie under each: (n_rows, 4).
        """
        room, ends = np.empty((2, len(x), self._draws)), np.ascontiguousarray(ends, float)
        return self._run(self._library.quinn_draw_scores, x, offsets, room, ends.ctypes).mT

    def ppf_apart(self, x: Array, offsets: Array, mass: Array) -> Array:
        """Return each draw's own quantiles, for masses of shape (n_levels, n_draws * n_rows)."""
        return self._run(self._library.quinn_draw_quantiles, x, offsets, mass)

    def atoms(self, x: Array, offsets: Array) -> Array:
        """Return each atom's probability: (n_atoms, n_draws, n_rows)."""
        room = np.zeros((self._network.n_atoms, self._draws, len(x)))
        return self._run(self._library.quinn_draw_atoms, x, offsets, room)

    def _run(
        self, routine: Callable[..., int], x: Array, offsets: Array, start: Array, *more: object
    ) -> Array:
        network, values = self._network, np.array(start, dtype=float, order="C")
        counts = len(x), len(values), self._draws, offsets.shape[1], *network.layout
        sizes = np.array([*counts, *network.widths], np.intc)
        limits = [network.spread_floor, network.reach]
        given = self._in_lanes(offsets).transpose(3, 0, 2, 1), x[:, : network.n_inputs]
        arrays = [np.ascontiguousarray(a, float) for a in (limits, self._weights, *given)]
        routine(sizes.ctypes, len(sizes), *(array.ctypes for array in arrays), values.ctypes, *more)
        return values

    def _in_lanes(self, values: Array) -> Array:
        """Split the first axis, of draws, into (group, lane). The last draw fills its group."""
        lanes = self._library.quinn_lanes()
        draws = np.arange(-(-self._draws // lanes) * lanes).reshape(-1, lanes)
        return values[np.minimum(draws, self._draws - 1)]
