"""Spline distributions given the rows' neighbours, under which a z-score is no longer standard."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri

from quinn._math.arrays import Array
from quinn._math.components import Components
from quinn._math.mixture import Integrand, Mixture
from quinn._math.splines import gauss_legendre

PANELS, NODES = (-8, -4.5, -2.5, -1, 0, 1, 2.5, 4.5, 8), 5  # of an integral over a normal score
_TINY = 1e-300


class Conditioned(Components):
    """Each member of `plain`, when its z-score is normal with a known mean and SD.

    Parameters
    ----------
    given : ndarray of shape (n_members, 3, n)
        That mean and SD, and a factor on the member's mass.
    places : ndarray of shape (n_atoms,)
        Where each atom lies on the model's scale, increasing.
    """

    def __init__(self, plain: Components, given: Array, places: Array) -> None:
        fields = plain.theta, plain.atoms, plain.location, plain.spread
        super().__init__(plain.basis, plain.base, *fields)
        self._plain, self._given, self._places = plain, given, places
        # From here on each member of each row is a row of its own.
        self._each = each = plain.apart()
        self._shift, self._width, self._factor = given.transpose(1, 0, 2).reshape(3, -1)
        self._masses = each.atom_mass
        at = np.broadcast_to(places[:, None], self._masses.shape)
        below = each.cdf(at) + self._masses.cumsum(axis=0)
        above = each.sf(at) + self._masses[::-1].cumsum(axis=0)[::-1]
        self._starts = self._standardised(below - self._masses, above)[1]
        self._stops = self._standardised(below, above - self._masses)[1]
        self._new_masses = _normal_mass(self._starts, self._stops)

    def regroup(self, arrange: Callable[[Array], Array]) -> Components:
        return Conditioned(self._plain.regroup(arrange), arrange(self._given), self._places)

    def simplest(self) -> Components:
        return self

    @property
    def _typical(self) -> Array:
        return self._at_score(np.zeros((1, self.n)), np.zeros(1))[0]

    def weighted(self, factors: Array) -> Components:
        given = self._given.copy()
        given[:, 2:] *= factors
        return Conditioned(self._plain, given, self._places)

    def _standardised(self, below: Array, above: Array) -> tuple[Array, Array]:
        """Return the z-score of a point with these masses on its sides, and that less its mean."""
        z = np.copysign(ndtri(np.minimum(below, above).clip(_TINY, 1)), below - above)
        return z, (z - self._shift) / self._width

    def _scores(self, v: Array) -> tuple[Array, Array, Array]:
        """Return `_standardised` at v, and which atoms lie below: (n_values, n_atoms, rows)."""
        v = np.tile(v, self.n_members)
        under = self._places[:, None] < v[:, None]
        below = self._each.cdf(v) + (self._masses * under).sum(axis=1)
        above = self._each.sf(v) + (self._masses * ~under).sum(axis=1)
        return *self._standardised(below, above), under

    def _mean(self, each: Array) -> Array:
        by_member = (each * self._factor).reshape(len(each), self.n_members, self.n)
        return np.asarray(by_member.mean(axis=1))

    def _mean_of_logs(self, each: Array) -> Array:
        by_member = each.reshape(len(each), self.n_members, self.n)
        factors = self._factor.reshape(self.n_members, self.n) / self.n_members
        return np.asarray(logsumexp(by_member, axis=1, b=factors))

    def _log_density(self, v: Array, z: Array, t: Array) -> Array:
        plain = self._each.logpdf(np.tile(v, self.n_members))
        return plain + (z * z - t * t) / 2 - np.log(self._width)

    def _side(self, t: Array, atoms: Array) -> Array:
        """Return the continuous mass below a normal score, given which atoms lie there."""
        return np.maximum(ndtr(t) - (self._new_masses * atoms).sum(axis=1), 0)

    def _log_side(self, t: Array, atoms: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(atoms.any(axis=1), np.log(self._side(t, atoms)), log_ndtr(t))

    @property
    def atom_mass(self) -> Array:
        return self._mean(self._new_masses)

    def cdf(self, v: Array) -> Array:
        return self._mean(self._side(*self._scores(v)[1:]))

    def sf(self, v: Array) -> Array:
        _, t, under = self._scores(v)
        return self._mean(self._side(-t, ~under))

    def logcdf(self, v: Array) -> Array:
        return self._mean_of_logs(self._log_side(*self._scores(v)[1:]))

    def logsf(self, v: Array) -> Array:
        _, t, under = self._scores(v)
        return self._mean_of_logs(self._log_side(-t, ~under))

    def logpdf(self, v: Array) -> Array:
        return self._mean_of_logs(self._log_density(v, *self._scores(v)[:2]))

    def cdf_pdf(self, v: Array) -> tuple[Array, Array]:
        z, t, under = self._scores(v)
        return self._mean(self._side(t, under)), self._mean(np.exp(self._log_density(v, z, t)))

    def ppf(self, mass: Array) -> Array:
        if self.n_members > 1:
            return Mixture.ppf(self, mass)
        under = ndtr(self._stops) - self._new_masses.cumsum(axis=0) <= mass[:, None]
        level = mass + (self._new_masses * under).sum(axis=1)
        return self._at_score(ndtri(level.clip(0, 1)), (self._masses * under).sum(axis=1))

    def _at_score(self, t: Array, atoms_below: Array) -> Array:
        return self._each.ppf(np.maximum(ndtr(self._shift + self._width * t) - atoms_below, 0))

    def integrate(
        self, function: Integrand, start: Array | None = None, stop: Array | None = None
    ) -> Array:
        first, last = (
            np.full(len(self._shift), limit)
            if v is None
            else self._scores(np.broadcast_to(v, (1, self.n)))[1][0]
            for v, limit in ((start, -np.inf), (stop, np.inf))
        )
        nodes, weights = (rule[:, None] for rule in gauss_legendre(NODES))
        total = np.zeros(self.n)
        # The normal score runs through each atom with no continuous mass.
        pieces = zip([-np.inf, *self._stops], [*self._starts, np.inf], strict=True)
        for j, (low, high) in enumerate(pieces):
            for left, right in pairwise(PANELS):
                begin = np.clip(np.maximum(low, first), left, right)
                length = np.clip(np.minimum(high, last), begin, right) - begin
                if np.any(length > 0):
                    t = begin + length * nodes
                    v = self._at_score(t, self._masses[:j].sum(axis=0))
                    shape = NODES, self.n_members, self.n
                    mass = np.exp(-t * t / 2) * length * weights * self._factor
                    total = total + (function(v.reshape(shape)) * mass.reshape(shape)).sum((-3, -2))
        return np.asarray(total / (self.n_members * np.sqrt(2 * np.pi)))


def _normal_mass(lower: Array, upper: Array) -> Array:
    mass = np.where(lower > 0, ndtr(-lower) - ndtr(-upper), ndtr(upper) - ndtr(lower))
    return np.maximum(mass, 0)
