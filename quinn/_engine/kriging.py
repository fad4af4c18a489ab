"""Compiled kriging. It is used if it is built, and never required."""

from __future__ import annotations

import ctypes

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import logit

from quinn._engine.build.programs import built_library
from quinn._engine.quantile_solver import _load
from quinn._math.arrays import Array

_DEGREES = range(2, 11)
_TOLERANCE = 2e-4  # of a neighbour's weight. A z-score is then good to 1e-3, and mostly far better
_DISTANCES = np.geomspace(1e-3, 4, 8)[:, None]  # in ranges, at which that is tried


def library() -> ctypes.CDLL | None:
    return _load(str(path)) if (path := built_library("quantiles")) else None


def moments(
    compiled: ctypes.CDLL, parameters: Array, places: Array, neighbours: Array, seen_places: Array,
    seen: Array, nodes: Array, mixing: Array,
) -> Array:  # fmt: skip
    """Return what `Field.moments` does. It is quickest if `seen` has its draws side by side."""
    parameters = np.ascontiguousarray(parameters, float)
    sizes = np.array([*neighbours.shape, *seen_places.shape, seen.shape[1], len(mixing)], np.intc)
    found = np.empty((2, len(places), parameters.shape[1]))
    arrays = [np.ascontiguousarray(a, float) for a in (nodes, mixing, places, seen_places, seen.mT)]
    arrays.insert(3, np.ascontiguousarray(neighbours, np.int64))
    compiled.quinn_krige(*(array.ctypes for array in (sizes, parameters, *arrays, found)))
    return found.mT


def interpolation(parameters: Array) -> tuple[Array, Array]:
    """Choose a few draws through whose weights a polynomial gives all the draws' own.

    Return their ranges and shares, and each one's part in each draw. There are none if the
    draws are so far apart that it would take nearly as many.
    """
    from scipy.linalg import qr  # late, since most fits are loaded without it

    reach, share = parameters
    axes = np.array([np.log(reach), logit(share)])
    axes -= axes.mean(axis=1, keepdims=True)
    axes /= np.abs(axes).max(axis=1, keepdims=True).clip(1e-12)
    # The weights of a lone neighbour, and of one that is screened by another as far again.
    near = share * np.exp(-_DISTANCES * np.median(reach) / reach)
    probes = np.vstack([near, near**2 * (1 / share - 1) / (1 - near**2)])
    for degree in _DEGREES:
        a, b = chebvander(axes, degree).mT
        terms = np.array([a[i] * b[j] for i in range(degree + 1) for j in range(degree + 1 - i)])
        if 2 * len(terms) > len(reach):
            break
        basis = np.linalg.qr(terms.T)[0].T
        chosen = qr(basis, mode="r", pivoting=True)[1][: len(terms)]
        mixing = np.linalg.solve(basis[:, chosen], basis)
        if np.abs(probes[:, chosen] @ mixing - probes).max() < _TOLERANCE:
            return parameters[:, chosen], mixing
    return parameters[:, :0], np.empty((0, len(reach)))
