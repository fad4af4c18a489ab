"""Equal mixtures of spline distributions on the model's scale, and their inversion."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from quinn._math.arrays import Array
from quinn._math.roots import invert
from quinn._math.warp import Warp

if TYPE_CHECKING:
    from quinn._math.components import Components

Integrand = Callable[[Array], Array]

_CANCELLED = 1e-7  # a difference this small beside its terms has lost half its digits
_UNDERFLOW = 1e-280
_NARROW = 1e-6  # the density is constant over an interval of this width
_COARSE = 100  # times the width that matters at a quantile


class Mixture(ABC):
    """One distribution for each of n rows, averaged over its members.

    Rows are always the last axis, and values have shape (n_values, n). Every method
    but `atom_mass` describes the continuous part, whose mass is one less the atoms'.
    """

    @property
    @abstractmethod
    def atom_mass(self) -> Array:
        """The probability of each atom: (n_atoms, n)."""

    @abstractmethod
    def frame(self) -> Array:
        """Return the members' means of the location, its square, the spread and its reciprocal."""

    @abstractmethod
    def cdf_pdf(self, v: Array) -> tuple[Array, Array]: ...

    @abstractmethod
    def cdf(self, v: Array) -> Array: ...

    @abstractmethod
    def sf(self, v: Array) -> Array: ...

    @abstractmethod
    def logpdf(self, v: Array) -> Array: ...

    @abstractmethod
    def logcdf(self, v: Array) -> Array:
        """Return the logarithm of `cdf`, which stays finite where that underflows."""

    @abstractmethod
    def logsf(self, v: Array) -> Array: ...

    @abstractmethod
    def integrate(
        self, function: Integrand, start: Array | None = None, stop: Array | None = None
    ) -> Array:
        """Integrate ``function(v)`` over each row's (start, stop). It may add leading axes."""

    @abstractmethod
    def moments(self, warp: Warp, start: Array, stop: Array) -> Array:
        """Return the `moments` of the response over each row's (start, stop): (3, n)."""

    def roughly(self) -> Mixture:
        """Return the same mixture, whose CDF and quantiles need only five digits."""
        return self

    def guess(self, mass: Array) -> Array | None:
        """Return a cheap estimate of `ppf`, if there is one."""
        return None

    def ppf(self, mass: Array) -> Array:
        """Return the v below which the continuous part has the given mass."""
        centre, square, spread, sharpness = self.frame()
        spread = np.sqrt(spread**2 + np.maximum(square - centre**2, 0))
        v = self._search(mass, centre, spread, self.guess(mass))
        # A few very wide members make the search too coarse among the narrow ones.
        local = 1 / sharpness + np.abs(v - centre)
        coarse = spread > _COARSE * local
        return np.where(coarse, self._search(mass, v, local, v), v) if coarse.any() else v

    def _search(self, mass: Array, centre: Array, spread: Array, guess: Array | None) -> Array:
        # The search needs a bounded range, and this map's tails are longer than any base's.
        def from_unit(u: Array) -> tuple[Array, Array]:
            room = np.maximum(u * (1 - u), 1e-100)
            return centre + spread * (u - 0.5) / room, spread * (0.5 - room) / room**2

        def along_unit(u: Array) -> tuple[Array, Array]:
            v, slope = from_unit(u)
            cdf, pdf = self.cdf_pdf(v)
            return cdf, pdf * slope

        start = mass
        if guess is not None:
            r = (guess - centre) / spread
            start = 0.5 + r / (1 + np.hypot(1, 2 * r))
        return from_unit(invert(along_unit, mass, np.clip(start, 0, 1)))[0]

    def log_mass(self, lower: Array, upper: Array) -> Array:
        """Return the log of the mass in (lower, upper]."""
        below, above = self.cdf(upper), self.sf(lower)
        mass = np.where(below < above, below - self.cdf(lower), above - self.sf(upper))
        # The difference cancels if the interval is very narrow, or lies between two modes.
        cancelled = (mass <= _CANCELLED * np.minimum(below, above)) & (upper > lower)
        remote = (np.minimum(below, above) < _UNDERFLOW) & (upper > lower)
        cancelled &= np.isfinite(lower) & np.isfinite(upper) & ~remote
        for row in np.flatnonzero(cancelled.any(axis=1)):
            start, stop = (np.where(cancelled[row], end[row], 0) for end in (lower, upper))
            narrow = np.exp(self.logpdf((start + stop)[None] / 2))[0] * (stop - start)
            wide = self.integrate(np.ones_like, start, stop)
            better = np.where(stop - start < _NARROW, narrow, wide)
            mass[row] = np.where(cancelled[row], better, mass[row])
        with np.errstate(divide="ignore"):
            result = np.where(upper > lower, np.log(np.maximum(mass, 0)), -np.inf)
        if remote.any():
            near = np.where(below < above, self.logcdf(upper), self.logsf(lower))
            far = np.where(below < above, self.logcdf(lower), self.logsf(upper))
            with np.errstate(divide="ignore", invalid="ignore"):
                logs = near + np.log(-np.expm1(far - near))
            result = np.where(remote & (near > far), logs, result)
        return result


class StreamedMixture(Mixture):
    """A mixture whose parts are asked for on every pass, so that they need not all be held."""

    _atoms: Array | None = None

    @abstractmethod
    def parts(self) -> Iterable[Components]: ...

    @abstractmethod
    def _find_atoms(self) -> Array: ...

    def _mean(self, read: Callable[[Mixture], Any]) -> Array:
        total, count = np.zeros(1), 0
        for part in self.parts():
            total, count = total + np.asarray(read(part)) * part.n_members, count + part.n_members
        return total / count

    def _log_mean(self, read: Callable[[Mixture], Array]) -> Array:
        total, count = np.full(1, -np.inf), 0
        for part in self.parts():
            total = np.logaddexp(total, read(part) + np.log(part.n_members))
            count += part.n_members
        return total - np.log(count)

    @property
    def atom_mass(self) -> Array:
        # Before Python 3.12, cached_property would make all threads take turns here.
        if self._atoms is None:
            self._atoms = self._find_atoms()
        return self._atoms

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
        return self._log_mean(lambda part: part.logpdf(v))

    def logcdf(self, v: Array) -> Array:
        return self._log_mean(lambda part: part.logcdf(v))

    def logsf(self, v: Array) -> Array:
        return self._log_mean(lambda part: part.logsf(v))

    def integrate(
        self, function: Integrand, start: Array | None = None, stop: Array | None = None
    ) -> Array:
        return self._mean(lambda part: part.integrate(function, start, stop))
