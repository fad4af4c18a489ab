"""Bases whose argument first goes through a monotone map, for directions and for exposures."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from quinn._math.arrays import Array
from quinn._math.bases import Base, SinhLogistic

CORE, EDGE = 2.25, 3.5  # the middle of the noise turns into its tails, at about 5% to 1%
_SOFT = 25 / 144  # rounds a width off, so that it stays positive
FARTHEST = 1e150  # stands for infinity, which could give inf - inf. A double holds its square


@dataclass(frozen=True)
class _Mapped(Base):
    """`inner` at a mapped argument. Here `tails` holds the map's own parameters."""

    inner: Base

    breaks = SinhLogistic.breaks
    nodes_a_panel = SinhLogistic.nodes_a_panel

    @abstractmethod
    def _inward(self, r: Array) -> tuple[Array, Array]:
        """Return the inner base's argument, and its slope in r."""

    @abstractmethod
    def _outward(self, inner: Array) -> Array: ...

    def _argument(self, r: Array) -> Array:
        return self._inward(np.clip(r, -FARTHEST, FARTHEST))[0]

    def regroup(self, arrange: Callable[[Array], Array]) -> Base:
        return replace(self, tails=arrange(self.tails), inner=self.inner.regroup(arrange))

    def mirrored(self) -> Base:
        return replace(self, tails=self.tails[:, ::-1], inner=self.inner.mirrored())

    def cdf(self, r: Array) -> Array:
        return self.inner.cdf(self._argument(r))

    def logcdf(self, r: Array) -> Array:
        return self.inner.logcdf(self._argument(r))

    def logpdf(self, r: Array) -> Array:
        inner, slope = self._inward(np.clip(r, -FARTHEST, FARTHEST))
        return np.where(np.isinf(r), -np.inf, self.inner.logpdf(inner) + np.log(slope))

    def ppf(self, z: Array) -> Array:
        return self._outward(self.inner.ppf(z))

    def to_variable(self, r: Array) -> Array:
        return self.inner.to_variable(self._argument(r))

    def from_variable(self, a: Array) -> tuple[Array, Array, Array]:
        inner, z, slope = self.inner.from_variable(a)
        return self._outward(inner), z, slope

    def variable_at(self, z: Array) -> Array:
        return self.inner.variable_at(z)


class Stretched(_Mapped):
    """Changes the spread such that no quantile falls as b rises or as a falls.

    `tails` holds a and b. ``stan/include/stretch.stan`` gives the map and the reason.
    """

    @cached_property
    def _parts(self) -> tuple[Array, ...]:
        """The centre, the middle's width, and by how much each tail is steeper than the middle."""
        a, b = self.tails.transpose(1, 0, 2)
        middle = _width(a + b)
        return EDGE * (b - a), middle, middle / _width(a) - 1, middle / _width(b) - 1

    def _inward(self, r: Array) -> tuple[Array, Array]:
        centre, middle, below, above = self._parts
        p = (r - centre) / middle
        size, extra = np.abs(p), np.where(p < 0, below, above)
        turned = np.clip((size - CORE) / (EDGE - CORE), 0, 1)
        hinge = (EDGE - CORE) / 2 * turned**2 + np.maximum(size - EDGE, 0)
        return p + extra * np.copysign(hinge, p), (1 + extra * turned) / middle

    def _outward(self, inner: Array) -> Array:
        centre, middle, below, above = self._parts
        size, extra = np.abs(inner), np.where(inner < 0, below, above)
        turn = (EDGE - CORE) * (1 + extra / 2)
        within = np.clip(size - CORE, 0, turn)
        into_turn = 2 * within / (1 + np.sqrt(np.abs(1 + 2 * extra * within / (EDGE - CORE))))
        beyond = np.maximum(size - CORE - turn, 0) / (1 + extra)
        return centre + middle * np.copysign(np.minimum(size, CORE) + into_turn + beyond, inner)


def _width(t: Array) -> Array:
    u = 1 + t
    larger = np.sqrt(u * u + _SOFT) + np.abs(u)
    return np.where(u < 0, _SOFT / larger, larger) / (1 + np.sqrt(1 + _SOFT))  # 1 at t = 0


class Straightened(_Mapped):
    """Turns a logarithmic scale straight far from each row's location, so that a mean exists.

    `tails` holds how far below it that happens, the spread s, and how far above.
    """

    def _beyond(self, r: Array) -> tuple[Array, Array, Array]:
        below, spread, above = self.tails.transpose(1, 0, 2)
        inside = np.clip(r, -below / spread, above / spread)
        return inside, spread * (r - inside), spread

    def _inward(self, r: Array) -> tuple[Array, Array]:
        inside, beyond, spread = self._beyond(r)
        grown = np.expm1(np.minimum(np.abs(beyond), np.log(FARTHEST)))
        return inside + np.copysign(grown, beyond) / spread, 1 + grown

    def _outward(self, inner: Array) -> Array:
        inside, beyond, spread = self._beyond(inner)
        return inside + np.copysign(np.log1p(np.abs(beyond)), beyond) / spread
