"""The base distributions, which the splines reshape: z = G(r) for a standardised response r."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, log_expit, logit

from quinn._math.arrays import Array
from quinn._math.sinh_arcsinh import arcsinh_sinh, sinh_arcsinh, sinh_arcsinh_log_slope


@dataclass(frozen=True)
class Base(ABC):
    """One base for each member and row. Arguments broadcast against (n_members, n).

    `tails` has shape (n_members, n_tails, n): the lower tail's parameter and the upper's,
    or none for a base whose shape is fixed.
    """

    tails: Array

    n_tails: ClassVar[int] = 0
    # Integrals run over a variable in which the tails are tame, in panels cut at these values.
    breaks: ClassVar[Array]
    nodes_a_panel: ClassVar[int] = 10

    @abstractmethod
    def cdf(self, r: Array) -> Array:
        """Return G(r), with full relative accuracy in the lower tail."""

    @abstractmethod
    def logpdf(self, r: Array) -> Array:
        """Return log g(r), which stays finite far beyond where g underflows."""

    @abstractmethod
    def ppf(self, z: Array) -> Array:
        """Return the r at which G(r) = z."""

    @abstractmethod
    def to_variable(self, r: Array) -> Array:
        """Return the variable of integration at r."""

    @abstractmethod
    def from_variable(self, a: Array) -> tuple[Array, Array, Array]:
        """Return r, z and dz/da at a value of the variable of integration."""

    def variable_at(self, z: Array) -> Array:
        """Return the variable of integration at z, which must not depend on `tails`."""
        return self.to_variable(self.ppf(z))

    def panels(self, n_intervals: int) -> Array:
        """Return the edges of an integral's panels, none of which spans a knot."""
        return np.union1d(self.variable_at(np.linspace(0, 1, n_intervals + 1)), self.breaks)

    def regroup(self, arrange: Callable[[Array], Array]) -> Base:
        """Apply a rearrangement of (n_members, anything, n) arrays."""
        return type(self)(arrange(self.tails))

    def mirrored(self) -> Base:
        """Return the distribution of -r."""
        return type(self)(self.tails[:, ::-1])

    def pdf(self, r: Array) -> Array:
        return np.exp(self.logpdf(r))

    def logcdf(self, r: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.cdf(r))


class SinhLogistic(Base):
    """Jones and Pewsey's sinh-arcsinh map on a logistic distribution: the adaptive model's base.

    G(r) = logistic(h), with h = 2 sinh(delta asinh(r / 2)) / delta. `tails` holds log delta for
    each side. A tail is a power law as delta falls to 0, exponential at 1 and an edge from about 5.
    """

    n_tails = 2
    # The variable of integration is h. Beyond the last break even a power law holds no variance.
    breaks = np.outer([-1, 1], [0, 3.5, 6, 10, 16, 26, 44, 80]).ravel()
    nodes_a_panel = 6

    def _delta(self, side: Array) -> Array:
        lower, upper = np.exp(np.clip(self.tails, -20, 20)).transpose(1, 0, 2)
        return np.where(side < 0, lower, upper)

    def cdf(self, r: Array) -> Array:
        return expit(self.to_variable(r))

    def logcdf(self, r: Array) -> Array:
        return log_expit(self.to_variable(r))

    def logpdf(self, r: Array) -> Array:
        delta = self._delta(r)
        size = np.abs(2 * sinh_arcsinh(r / 2, delta))
        return sinh_arcsinh_log_slope(r / 2, delta) - size - 2 * np.log1p(np.exp(-size))

    def ppf(self, z: Array) -> Array:
        h = np.clip(logit(z), -700, 36.7)  # the reach of a double z
        return 2 * arcsinh_sinh(h / 2, self._delta(h))

    def to_variable(self, r: Array) -> Array:
        return 2 * sinh_arcsinh(r / 2, self._delta(r))

    def from_variable(self, a: Array) -> tuple[Array, Array, Array]:
        z = expit(a)
        return 2 * arcsinh_sinh(a / 2, self._delta(a)), z, z * expit(-a)

    def variable_at(self, z: Array) -> Array:
        return np.clip(logit(z), self.breaks.min(), self.breaks.max())


class Uniform(Base):
    """Uniform on [-1/2, 1/2]. Centred on 1/2, it leaves the paper's splines as they are."""

    breaks = np.array([0.0, 1.0])

    def cdf(self, r: Array) -> Array:
        return np.clip(r + 0.5, 0, 1)

    def logpdf(self, r: Array) -> Array:
        return np.where(np.abs(r) <= 0.5, 0.0, -np.inf)

    def ppf(self, z: Array) -> Array:
        return z - 0.5

    def to_variable(self, r: Array) -> Array:
        return r + 0.5

    def from_variable(self, a: Array) -> tuple[Array, Array, Array]:
        return a - 0.5, a, np.ones(1)
