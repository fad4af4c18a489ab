"""Equal mixtures of spline distributions on the model's scale, and their inversion."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from quinn._math import student
from quinn._math.arrays import Array
from quinn._math.roots import invert

Integrand = Callable[[Array], Array]


class Mixture(ABC):
    """One distribution for each of n rows, averaged over `n_members` members.

    Rows are always the last axis, and values have shape (n_values, n). Every method
    but `atom_mass` describes the continuous part, whose mass is one less the atoms'.
    """

    n_members: int

    @property
    @abstractmethod
    def atom_mass(self) -> Array:
        """The probability of each atom: (n_atoms, n)."""

    @abstractmethod
    def frame(self) -> Array:
        """Return the members' mean location, mean squared location and mean scale."""

    @abstractmethod
    def cdf_pdf(self, v: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def cdf(self, v: Array) -> Array: ...

    @abstractmethod
    def sf(self, v: Array) -> Array: ...

    @abstractmethod
    def logpdf(self, v: Array) -> Array: ...

    @abstractmethod
    def moments(self) -> Array:
        """Return the integrals of 1, v and v^2: (3, n)."""

    @abstractmethod
    def integrate(
        self, function: Integrand, start: Array | None = None, stop: Array | None = None
    ) -> Array:
        """Integrate ``function(v)`` over each row's (start, stop): (n,)."""

    def guess(self, mass: Array) -> Array | None:
        """Return a cheap estimate of `ppf`, if there is one."""
        return None

    def ppf(self, mass: Array) -> Array:
        """Return the v below which the continuous part has the given mass."""
        centre, square, scale = self.frame()
        spread = np.sqrt(scale**2 + np.maximum(square - centre**2, 0))

        # In z = G((v - centre) / spread) the CDF is bounded and nearly straight.
        def along_z(z: Array) -> tuple[Array, Array]:
            r = student.ppf(z)
            cdf, pdf = self.cdf_pdf(centre + spread * r)
            return cdf, pdf * spread / np.maximum(student.pdf(r), 1e-300)

        guess = self.guess(mass)
        start = mass if guess is None else student.cdf((guess - centre) / spread)
        return centre + spread * student.ppf(invert(along_z, mass, np.clip(start, 0, 1)))

    def log_mass(self, lower: Array, upper: Array) -> Array:
        """Return the log of the mass in (lower, upper]."""
        below, above = self.cdf(upper), self.sf(lower)
        mass = np.where(below < above, below - self.cdf(lower), above - self.sf(upper))
        # The difference cancels if the interval is very narrow, or lies between two modes.
        cancelled = (mass <= 1e-7 * np.minimum(below, above)) & (upper > lower)
        cancelled &= np.isfinite(lower) & np.isfinite(upper)
        for row in np.flatnonzero(cancelled.any(axis=1)):
            start, stop = (np.where(cancelled[row], end[row], 0) for end in (lower, upper))
            narrow = np.exp(self.logpdf((start + stop)[None] / 2))[0] * (stop - start)
            wide = self.integrate(np.ones_like, start, stop)
            better = np.where(stop - start < 1e-6, narrow, wide)
            mass[row] = np.where(cancelled[row], better, mass[row])
        with np.errstate(divide="ignore"):
            return np.where(upper > lower, np.log(np.maximum(mass, 0)), -np.inf)


class StreamedMixture(Mixture):
    """A mixture too large to hold, whose parts are built again for every pass."""

    def __init__(self, parts: Callable[[], Iterable[Mixture]], n_members: int) -> None:
        self._parts = parts
        self.n_members = n_members

    def _mean(self, read: Callable[[Mixture], Any]) -> Array:
        total = sum(np.asarray(read(part)) * part.n_members for part in self._parts())
        return np.asarray(total / self.n_members)

    @cached_property
    def atom_mass(self) -> Array:
        return self._mean(lambda part: part.atom_mass)

    def frame(self) -> Array:
        return self._mean(lambda part: part.frame())

    def cdf_pdf(self, v: Array) -> tuple[Array, Array]:
        cdf, pdf = self._mean(lambda part: part.cdf_pdf(v))
        return cdf, pdf

    def cdf(self, v: Array) -> Array:
        return self._mean(lambda part: part.cdf(v))

    def sf(self, v: Array) -> Array:
        return self._mean(lambda part: part.sf(v))

    def logpdf(self, v: Array) -> Array:
        terms = [part.logpdf(v) + np.log(part.n_members) for part in self._parts()]
        return np.logaddexp.reduce(terms) - np.log(self.n_members)

    def moments(self) -> Array:
        return self._mean(lambda part: part.moments())

    def integrate(
        self, function: Integrand, start: Array | None = None, stop: Array | None = None
    ) -> Array:
        return self._mean(lambda part: part.integrate(function, start, stop))
