"""The compiled solver of predicted distributions. It is used if it is built, and never required."""

from __future__ import annotations

import ctypes
from functools import cache

import numpy as np

from quinn._engine.build.programs import built_library
from quinn._math import conditioned, moments
from quinn._math.arrays import Array
from quinn._math.bases import SinhLogistic
from quinn._math.exposure import Exposure
from quinn._math.network import Network
from quinn._math.splines import gauss_legendre
from quinn._math.warp import Warp

_load = cache(ctypes.CDLL)
_DRAWS, _NONE, _POOL = range(3)  # what a CDF mixes


class Solver:
    """Holds some draws' weights as the compiled network reads them: as floats, if `rough`."""

    def __init__(
        self, library: ctypes.CDLL, network: Network, weights: Array, rough: bool = False
    ) -> None:
        self.library, self.network, self.n_draws = library, network, len(weights)
        self.rough, self.precision = rough, np.float32 if rough else np.float64
        self.padded = self._lanes(library.quinn_lanes()).size
        self.lanes = self._lanes(library.quinn_lanes() * (1 + rough))
        own = weights[self.lanes, : network.n_dense].mT
        self.weights = np.ascontiguousarray(own, self.precision)

    def _lanes(self, width: int) -> Array:
        """Return the draws by group and lane. The last draw fills its group."""
        places = np.arange(-(-self.n_draws // width) * width).reshape(-1, width)
        return np.minimum(places, self.n_draws - 1)

    @staticmethod
    def serves(network: Network) -> bool:
        """The formulas that only old stored fits have are not compiled."""
        exposure = network.exposure
        return network.base is SinhLogistic and (not exposure or type(exposure) is Exposure)

    @classmethod
    def find(cls, network: Network, weights: Array, rough: bool) -> Solver | None:
        path = built_library("quantiles") if cls.serves(network) else None
        return None if path is None else cls(_load(str(path)), network, weights, rough)


class Solved:
    """The network's outputs at some rows, and what follows from them: NaN where it is not sure.

    The rows may be `given` their z-scores' means and SDs, (2, n_draws, n_rows). Then a mass
    includes the `lowest` atoms, which lie below all else. Any other must lie above all else.
    Answers for the draws `apart` have a last axis of n_draws * n_rows, with the draws slowest.
    """

    def __init__(
        self, solver: Solver, x: Array, offsets: Array, given: Array | None = None, lowest: int = 0
    ) -> None:
        network, self._library = solver.network, solver.library
        self._network, self._shape, self._given = (
            network,
            (solver.n_draws, len(x)),
            given is not None,
        )
        counts = len(x), solver.n_draws, offsets.shape[1], lowest, len(network.widths)
        self._held = [
            np.array([*counts, *network.layout, *network.widths], np.intc),
            _doubles([network.spread_floor, *(network.exposure or Exposure(0, False)).turns]),
            np.empty((len(x), network.widths[-1] + 1, solver.padded)),
            *([] if given is None else [_doubles(given.mT)]),
        ]
        self._block = (ctypes.c_void_p * 4)(*(array.ctypes.data for array in self._held))
        offsets = offsets[solver.lanes].transpose(3, 0, 2, 1)
        own = solver.weights, np.ascontiguousarray(offsets, solver.precision)
        self._call("outputs", solver.rough, *own, _doubles(x[:, : network.n_inputs]))

    def ppf(self, mass: Array, apart: bool = False, rough: bool = False) -> Array:
        values = np.array(mass, dtype=float, order="C")
        if apart:
            return self._call("draw_quantiles", len(values), values)
        return self._call("quantiles", rough, len(values), values)

    def cdf_pdf(self, v: Array, apart: bool = False, rough: bool = False) -> Array:
        """Return both, (2, *v.shape), in single precision if they may be `rough`."""
        mixing, found = _NONE if apart else _DRAWS, np.empty((2, *v.shape))
        return self._call("cdf", mixing, rough, len(v), _doubles(v), None, found)

    def pooled(self, v: Array, shares: Array, rough: bool = False) -> Array:
        """Sum each draw's CDF, density and its slope over the rows: (3, n_values, n_draws)."""
        shares, found = _doubles(np.broadcast_to(shares, self._shape)), np.empty((3, *v.shape))
        return self._call("cdf", _POOL, rough, len(v), _doubles(v), shares, found)

    def atoms(self) -> Array:
        """Return each atom's probability, as if nothing were given: (n_atoms, n_draws, n_rows)."""
        return self._call("draw_atoms", np.empty((self._network.n_atoms, *self._shape)))

    def moments(self, warp: Warp, ends: Array, windows: moments.Windows | None) -> Array:
        """Return what `moments.integrated` does, for the draws apart and between two `ends`."""
        edges, points = np.array(conditioned.PANELS), conditioned.NODES
        if not self._given:
            base = SinhLogistic(np.empty(0))
            edges, points = base.panels(self._network.basis.n_intervals), base.nodes_a_panel
        turns = moments.turns(warp)
        counts = np.array([len(edges) - 1, points, len(turns), moments.WINDOW * bool(windows)])
        numbers = np.concatenate([edges, *gauss_legendre(points), turns, warp.numbers])
        cells = _doubles(np.vstack([windows.edges, windows.points]).T) if windows else None
        which = np.ascontiguousarray(windows.which, np.int64) if windows else None
        arrays = counts.astype(np.intc), numbers, _doubles(ends), cells, which
        return self._call("draw_moments", *arrays, np.empty((3, ends.shape[1])))

    def scores(self, ends: Array) -> Array:
        """Return what `as_values` would, for each draw: (2, n_draws, n_rows).

        `ends` has each response's two ends, and then how many atoms lie under each: (n_rows, 4).
        """
        return self._call("draw_scores", _doubles(ends), np.empty((2, *self._shape[::-1]))).mT

    def _call(self, name: str, *arguments: Array | int | None) -> Array:
        """Return the last argument, which is where a routine writes."""
        passed = (a.ctypes if isinstance(a, np.ndarray) else a for a in arguments)
        getattr(self._library, f"quinn_{name}")(self._block, *passed)
        return np.asarray(arguments[-1])


def _doubles(values: object) -> Array:
    return np.ascontiguousarray(values, float)
