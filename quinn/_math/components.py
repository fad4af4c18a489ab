"""The spline distributions that a network gives, held in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import logsumexp

from quinn._math import student
from quinn._math.arrays import Array
from quinn._math.mixture import Integrand, Mixture
from quinn._math.roots import invert
from quinn._math.splines import SplineBasis, gauss_legendre, horner, horner_slope

_NODES, _WEIGHTS = (rule[:, None, None] for rule in gauss_legendre(10))
# A warp can bend anywhere in a tail, so the outer intervals get more panels.
_TAIL_BREAKS = np.array([0.0, 2.0, 4.0, 8.0, 16.0, 48.0])


class Components(Mixture):
    """F(v) = sum_k theta_k I_k(z), with z = G((v - loc) / scale), or z = v without them.

    Parameters
    ----------
    theta : ndarray of shape (n_members, n_basis, n)
    atoms : ndarray of shape (n_members, n_atoms, n)
        With `theta`, sums to one along the middle axis.
    loc, scale : ndarray of shape (n_members, n), optional
    """

    def __init__(
        self,
        basis: SplineBasis,
        theta: Array,
        atoms: Array,
        loc: Array | None = None,
        scale: Array | None = None,
    ) -> None:
        self.basis, self.theta, self.atoms = basis, theta, atoms
        self.n_members, _, self.n = theta.shape
        self.movable = loc is not None
        self._table: Array | None = None
        self.loc = np.zeros((self.n_members, self.n)) if loc is None else loc
        self.scale = np.ones((self.n_members, self.n)) if scale is None else scale

    def regroup(self, arrange: Callable[[Array], Array]) -> Components:
        """Apply one rearrangement of (n_members, anything, n) arrays to every field."""
        frame = (arrange(field[:, None])[:, 0] for field in (self.loc, self.scale))
        return Components(
            self.basis, arrange(self.theta), arrange(self.atoms), *(frame if self.movable else ())
        )

    def apart(self) -> Components:
        """Give every member a row of its own; the members vary slowest."""
        size = self.n_members * self.n
        return self.regroup(lambda a: a.transpose(1, 0, 2).reshape(1, a.shape[1], size))

    def together(self) -> Components:
        """Mix all members of all rows into one row."""
        size = self.n_members * self.n
        return self.regroup(lambda a: a.transpose(0, 2, 1).reshape(size, a.shape[1], 1))

    def across(self) -> Components:
        """Mix the rows, and give each member a row."""
        return self.regroup(lambda a: a.transpose(2, 1, 0))

    def pick(self, members: Array) -> Components:
        """Keep the members chosen in an (n_picks, n) array, each as a row of its own."""
        return self.regroup(lambda a: np.take_along_axis(a, members[:, None], axis=0)).apart()

    @cached_property
    def atom_mass(self) -> Array:
        return self.atoms.mean(axis=0)

    @property
    def _polynomials(self) -> Array:
        """Each member's CDF: (power, interval, n_members, n)."""
        # Before Python 3.12, cached_property would make all threads take turns here.
        if self._table is None:
            self._table = np.tensordot(self.basis.table, self.theta, axes=(2, 1))
        return self._table

    @cached_property
    def _mirror(self) -> Components:
        """The distribution of -v, or of 1 - v, whose lower tail is this one's upper."""
        frame = (-self.loc, self.scale) if self.movable else ()
        return Components(self.basis, self.theta[:, ::-1], self.atoms, *frame)

    @cached_property
    def _average(self) -> Components:
        return self.regroup(lambda a: a.mean(axis=0, keepdims=True))

    def _select(self, interval: Array) -> Array:
        size = self.n_members * self.n
        places = interval * size + np.arange(size).reshape(self.n_members, self.n)
        return self._polynomials.reshape(len(self._polynomials), -1).take(places, axis=1)

    def _at(self, v: Array) -> tuple[Array, Array, Array]:
        """Return r, the polynomials that apply there and their argument."""
        r = (v[:, None] - self.loc) / self.scale
        interval, t = self.basis.locate(student.cdf(r) if self.movable else np.clip(r, 0, 1))
        return r, self._select(interval), t

    def _spline_density(self, polynomials: Array, t: Array) -> Array:
        return np.maximum(horner_slope(polynomials, t), 0) * self.basis.n_intervals

    def frame(self) -> Array:
        if not self.movable:
            return np.repeat([[0.5], [0.25], [0.25]], self.n, axis=1)
        return np.mean([self.loc, self.loc**2, self.scale], axis=1)

    def cdf(self, v: Array) -> Array:
        _, polynomials, t = self._at(v)
        return horner(polynomials, t).mean(axis=1)

    def sf(self, v: Array) -> Array:
        return self._mirror.cdf(-v if self.movable else 1 - v)

    def cdf_pdf(self, v: Array) -> tuple[Array, Array]:
        r, polynomials, t = self._at(v)
        base = student.pdf(r) / self.scale if self.movable else (r >= 0) & (r <= 1)
        density = self._spline_density(polynomials, t) * base
        return horner(polynomials, t).mean(axis=1), density.mean(axis=1)

    def logpdf(self, v: Array) -> Array:
        r, polynomials, t = self._at(v)
        with np.errstate(divide="ignore"):
            terms = np.log(self._spline_density(polynomials, t) / self.scale)
            terms += student.logpdf(r) if self.movable else np.log(1.0 * (r >= 0) * (r <= 1))
        if self.n_members == 1:
            return terms[:, 0]
        return logsumexp(terms, axis=1) - np.log(self.n_members)

    def guess(self, mass: Array) -> Array:
        return self._average.ppf(mass)

    def ppf(self, mass: Array) -> Array:
        if self.n_members > 1:
            # On a fixed basis, the mixture is exactly the distribution of the mean weights.
            return super().ppf(mass) if self.movable else self.guess(mass)
        interval = (self._polynomials[0, 1:] < mass).sum(axis=0)
        polynomials = self._select(interval)
        gain = np.maximum(polynomials[1:].sum(axis=0), 1e-300)
        target = np.clip(mass - polynomials[0], 0, gain)
        polynomials[0] = 0
        t = invert(
            lambda t: (horner(polynomials, t), horner_slope(polynomials, t)), target, target / gain
        )
        z = (interval + t) / self.basis.n_intervals
        return self.loc + self.scale * student.ppf(z) if self.movable else z

    def _angle(self, r: Array) -> Array:
        """The variable of integration, in which even r^2 has a smooth, bounded integrand."""
        if not self.movable:
            return r
        r = np.clip(r, -1e100, 1e100)
        return r / (2 + np.sqrt(4 + r * r))

    def _panels(
        self, start: Array | None, stop: Array | None
    ) -> Iterator[tuple[int, Array, Array, Array]]:
        """Yield each panel's interval, and its nodes' r, z and quadrature weights in z."""
        knots = np.linspace(0, 1, self.basis.n_intervals + 1)
        if self.movable:
            knots = self._angle(student.ppf(knots))
            edges = np.union1d(knots, self._angle(np.append(_TAIL_BREAKS, -_TAIL_BREAKS)))
        else:
            edges = knots
        first, last = (
            limit if v is None else self._angle((v - self.loc) / self.scale)
            for v, limit in ((start, edges[0]), (stop, edges[-1]))
        )
        for left, right in pairwise(edges):
            low = np.clip(first, left, right)
            length = np.clip(last, low, right) - low
            if not np.any(length > 0):
                continue
            interval = int(np.searchsorted(knots, left, side="right")) - 1
            a, weight = low + length * _NODES, length * _WEIGHTS
            if self.movable:
                shrink = 1 / (1 + a * a)
                sin, cos = 2 * a * shrink, np.maximum((1 - a * a) * shrink, 1e-50)
                z = 0.5 + sin * (0.75 - 0.25 * sin * sin)
                yield interval, 2 * sin / cos, z, weight * 1.5 * shrink * cos * cos * cos
            else:
                yield interval, a, a, weight

    def integrate(
        self, function: Integrand, start: Array | None = None, stop: Array | None = None
    ) -> Array:
        total = np.zeros(self.n)
        for interval, r, z, weight in self._panels(start, stop):
            t = z * self.basis.n_intervals - interval
            mass = self._spline_density(self._polynomials[:, interval], t) * weight
            total += (function(self.loc + self.scale * r) * mass).sum(axis=(0, 1))
        return total / self.n_members

    def moments(self) -> Array:
        table = np.zeros((3, self.basis.size))
        for _, r, z, weight in self._panels(None, None):
            powers = r.ravel() ** np.arange(3)[:, None]
            table += (powers * weight.ravel()) @ self.basis.density(z.ravel())
        mass, first, second = np.tensordot(table, self.theta, axes=(1, 1))
        mean = self.loc * mass + self.scale * first
        square = self.loc * (mean + self.scale * first) + self.scale**2 * second
        return np.mean([mass, mean, square], axis=1)
