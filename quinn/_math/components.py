"""The spline distributions that a network gives, held in memory."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import logsumexp

from quinn._math.arrays import Array
from quinn._math.bases import Base, Uniform
from quinn._math.mixture import Integrand, Mixture
from quinn._math.moments import Windows, averaged, integrated
from quinn._math.roots import invert
from quinn._math.splines import SplineBasis, gauss_legendre, horner, horner_slope
from quinn._math.warp import Warp

_FLAT = -200  # below this log z the splines' density is constant


class Components(Mixture):
    """F(v) = sum_k theta_k I_k(z), with z = G((v - location) / spread).

    Parameters
    ----------
    theta : ndarray of shape (n_members, n_basis, n)
    atoms : ndarray of shape (n_members, n_atoms, n)
        With `theta`, sums to one along the middle axis.
    location, spread : ndarray of shape (n_members, n)
    """

    def __init__(
        self,
        basis: SplineBasis,
        base: Base,
        theta: Array,
        atoms: Array,
        location: Array,
        spread: Array,
    ) -> None:
        self.basis, self.base, self.theta, self.atoms = basis, base, theta, atoms
        self.location, self.spread = location, spread
        self.n_members, _, self.n = theta.shape
        self._table: Array | None = None

    @staticmethod
    def of_fixed(parts: Iterable[Components]) -> Components:
        """Return the mixture of all some parts' members, whose splines must not move."""
        theta, atoms, count = np.zeros(1), np.zeros(1), 0
        for part in parts:
            theta, atoms = theta + part.theta.sum(axis=0), atoms + part.atoms.sum(axis=0)
            count += part.n_members
        one = part.regroup(lambda a: a[:1])
        masses = theta[None] / count, atoms[None] / count
        return Components(one.basis, one.base, *masses, one.location, one.spread)

    def simplest(self) -> Components:
        """Where the splines do not move, the mixture is exactly that of the mean weights."""
        return self.of_fixed([self]) if isinstance(self.base, Uniform) else self

    def regroup(self, arrange: Callable[[Array], Array]) -> Components:
        """Apply one rearrangement of (n_members, anything, n) arrays to every field."""
        base = self.base.regroup(arrange)
        frame = (arrange(field[:, None])[:, 0] for field in (self.location, self.spread))
        return Components(self.basis, base, arrange(self.theta), arrange(self.atoms), *frame)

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

    def weighted(self, factors: Array) -> Components:
        """Scale each member's mass, by factors that broadcast against (n_members, 1, n)."""
        masses = self.theta * factors, self.atoms * factors
        return Components(self.basis, self.base, *masses, self.location, self.spread)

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
        """The distribution of -v, whose lower tail is this one's upper."""
        base, theta = self.base.mirrored(), self.theta[:, ::-1]
        return Components(self.basis, base, theta, self.atoms, -self.location, self.spread)

    def _select(self, interval: Array) -> Array:
        size = self.n_members * self.n
        places = interval * size + np.arange(size).reshape(self.n_members, self.n)
        return self._polynomials.reshape(len(self._polynomials), -1).take(places, axis=1)

    def _at(self, v: Array) -> tuple[Array, Array, Array]:
        """Return r, the polynomials that apply there and their argument."""
        r = (v[:, None] - self.location) / self.spread
        interval, t = self.basis.locate(self.base.cdf(r))
        return r, self._select(interval), t

    def _spline_density(self, polynomials: Array, t: Array) -> Array:
        return np.maximum(horner_slope(polynomials, t), 0) * self.basis.n_intervals

    def frame(self) -> Array:
        return np.mean([self.location, self.location**2, self.spread, 1 / self.spread], axis=1)

    def cdf(self, v: Array) -> Array:
        _, polynomials, t = self._at(v)
        return horner(polynomials, t).mean(axis=1)

    def sf(self, v: Array) -> Array:
        return self._mirror.cdf(-v)

    def logcdf(self, v: Array) -> Array:
        r, polynomials, t = self._at(v)
        log_z = self.base.logcdf(r)
        with np.errstate(divide="ignore"):
            far = np.log(self._spline_density(polynomials, t)) + log_z
            near = np.log(np.maximum(horner(polynomials, t), 0))
        return self._log_mean(np.where(log_z < _FLAT, far, near))

    def logsf(self, v: Array) -> Array:
        return self._mirror.logcdf(-v)

    def cdf_pdf(self, v: Array) -> tuple[Array, Array]:
        r, polynomials, t = self._at(v)
        density = self._spline_density(polynomials, t) * self.base.pdf(r) / self.spread
        return horner(polynomials, t).mean(axis=1), density.mean(axis=1)

    def logpdf(self, v: Array) -> Array:
        r, polynomials, t = self._at(v)
        with np.errstate(divide="ignore"):
            terms = np.log(self._spline_density(polynomials, t) / self.spread) + self.base.logpdf(r)
        return self._log_mean(terms)

    def _log_mean(self, terms: Array) -> Array:
        if self.n_members == 1:
            return terms[:, 0]
        return logsumexp(terms, axis=1) - np.log(self.n_members)

    def guess(self, mass: Array) -> Array:
        return self.regroup(lambda a: a.mean(axis=0, keepdims=True)).ppf(mass)

    def ppf(self, mass: Array) -> Array:
        if self.n_members > 1:
            return super().ppf(mass) if (one := self.simplest()) is self else one.ppf(mass)
        interval = (self._polynomials[0, 1:] < mass).sum(axis=0)
        polynomials = self._select(interval)
        gain = np.maximum(polynomials[1:].sum(axis=0), 1e-300)
        target = np.clip(mass - polynomials[0], 0, gain)
        polynomials[0] = 0
        t = invert(
            lambda t: (horner(polynomials, t), horner_slope(polynomials, t)), target, target / gain
        )
        return self.location + self.spread * self.base.ppf((interval + t) / self.basis.n_intervals)

    def _panels(
        self, start: Array | None, stop: Array | None
    ) -> Iterator[tuple[int, Array, Array, Array]]:
        """Yield each panel's interval, and its nodes' r, z and quadrature weights in z."""
        base = self.base
        nodes, weights = (rule[:, None, None] for rule in gauss_legendre(base.nodes_a_panel))
        knots = base.variable_at(np.linspace(0, 1, self.basis.n_intervals + 1))
        edges = base.panels(self.basis.n_intervals)
        first, last = (
            limit if v is None else base.to_variable((v - self.location) / self.spread)
            for v, limit in ((start, edges[0]), (stop, edges[-1]))
        )
        for left, right in pairwise(edges):
            low = np.clip(first, left, right)
            length = np.clip(last, low, right) - low
            if np.any(length > 0):
                r, z, slope = base.from_variable(low + length * nodes)
                interval = int(np.searchsorted(knots, left, side="right")) - 1
                yield interval, r, z, length * weights * slope

    def integrate(
        self, function: Integrand, start: Array | None = None, stop: Array | None = None
    ) -> Array:
        total = np.zeros(self.n)
        for interval, r, z, weight in self._panels(start, stop):
            t = z * self.basis.n_intervals - interval
            mass = self._spline_density(self._polynomials[:, interval], t) * weight
            total = total + (function(self.location + self.spread * r) * mass).sum(axis=(-3, -2))
        return total / self.n_members

    def moments(self, warp: Warp, start: Array, stop: Array) -> Array:
        shape, each = (self.n_members, self.n), self.apart()
        windows = Windows.of(self, warp, np.broadcast_to(start, self.n))
        start, stop = (np.broadcast_to(end, shape).ravel() for end in (start, stop))
        windows = windows and windows.tiled(self.n_members)
        found = integrated(each, each._typical, warp, start, stop, windows)
        return averaged(found.reshape(3, *shape))

    @property
    def _typical(self) -> Array:
        return self.location[0]
