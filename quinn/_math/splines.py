"""M-splines and I-splines on equal intervals of [0, 1], as tables of polynomials."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from math import factorial
from typing import TYPE_CHECKING

import numpy as np

from quinn._math.arrays import Array

if TYPE_CHECKING:
    from scipy.interpolate import BSpline


@dataclass(frozen=True)
class SplineBasis:
    """B-splines cut to [0, 1] and scaled to integrate to one there.

    Clamped splines repeat the end knots; the others continue the equal spacing
    outside [0, 1]. Either basis is its own mirror image.
    """

    n_intervals: int
    order: int
    clamped: bool

    @property
    def size(self) -> int:
        return self.n_intervals + self.order - 1

    @property
    def knots(self) -> Array:
        knots = np.arange(1 - self.order, self.n_intervals + self.order) / self.n_intervals
        return np.clip(knots, 0, 1) if self.clamped else knots

    @cached_property
    def _b_splines(self) -> BSpline:
        from scipy.interpolate import BSpline  # slow to import, and the solver does without it

        return BSpline(self.knots, np.eye(self.size), self.order - 1)

    @cached_property
    def areas(self) -> Array:
        """The integral of each B-spline over [0, 1]."""
        return np.asarray(self._b_splines.integrate(0, 1))

    @cached_property
    def table(self) -> Array:
        """I_k in each interval, in powers of the position within it: (power, interval, k)."""
        starts = np.arange(self.n_intervals) / self.n_intervals
        slopes = np.array(
            [
                self._b_splines(starts, nu=power - 1) / (factorial(power) * self.n_intervals**power)
                for power in range(1, self.order + 1)
            ]
        )
        gains = slopes.sum(axis=0)
        before = np.cumsum(np.vstack([np.zeros(self.size), gains[:-1]]), axis=0)
        return np.concatenate([before[None], slopes]) / self.areas

    def locate(self, z: Array) -> tuple[Array, Array]:
        """Return the interval that holds each z, and the position within it."""
        position = z * self.n_intervals
        interval = np.minimum(position.astype(np.intp), self.n_intervals - 1)
        return interval, position - interval

    def density(self, z: Array) -> Array:
        """Return M_k(z), of shape (len(z), size)."""
        return np.maximum(self._b_splines(z), 0) / self.areas

    def mass(self, lower: Array, upper: Array) -> Array:
        """Return I_k(upper) - I_k(lower), by quadrature so that nothing cancels."""
        nodes, weights = gauss_legendre(self.order)
        total = np.zeros((len(lower), self.size))
        for interval in range(self.n_intervals):
            ends = np.array([interval, interval + 1]) / self.n_intervals
            start, stop = np.clip(lower, *ends), np.clip(upper, *ends)
            rows = np.flatnonzero(stop > start)
            start, length = start[rows], (stop - start)[rows]
            for node, weight in zip(nodes, weights, strict=True):
                total[rows] += weight * length[:, None] * self.density(start + node * length)
        return total


@cache
def gauss_legendre(n: int) -> tuple[Array, Array]:
    """Return the nodes and weights of the n-point rule on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(n)
    return (nodes + 1) / 2, weights / 2


def sum_rule(count: Array | float) -> tuple[Array, Array]:
    """Return Gauss's four nodes and weights for a mean over the whole numbers below each count.

    The nodes are those numbers themselves if there are at most four.
    """
    first, second, third = (
        np.maximum(k * k * (np.square(count) - k * k), 0) / (16 * k * k - 4) for k in (1, 2, 3)
    )
    half = (first + second + third) / 2
    gap = np.sqrt(half * half - first * third)
    outer = (first - half + gap) / np.maximum(4 * gap, 1e-9)
    nodes = np.array([-np.sqrt(half + gap), -np.sqrt(half - gap)])
    return np.concatenate([nodes, -nodes]) + (count - 1) / 2, np.array([outer, 0.5 - outer] * 2)


def horner(coefficients: Array, t: Array) -> Array:
    """Evaluate polynomials whose powers run along the first axis."""
    total = coefficients[-1] * t
    for coefficient in coefficients[-2:0:-1]:
        total += coefficient
        total *= t
    return total + coefficients[0]


def horner_slope(coefficients: Array, t: Array) -> Array:
    """Evaluate the derivatives of the same polynomials."""
    degree = len(coefficients) - 1
    total = degree * coefficients[-1]
    for power in range(degree - 1, 0, -1):
        total = total * t + power * coefficients[power]
    return total
