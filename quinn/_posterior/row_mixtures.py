"""A block of rows as mixtures. NumPy answers only what the compiled solver cannot."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from copy import copy
from functools import cache, partial
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy.special import ndtr, ndtri

from quinn._engine.quantile_solver import Solved
from quinn._math.arrays import Array
from quinn._math.components import Components
from quinn._math.mixture import Mixture, StreamedMixture
from quinn._math.moments import Windows, averaged
from quinn._math.warp import Warp

if TYPE_CHECKING:
    from quinn._posterior.predictor import Predictor

_FEW_DIGITS = 1e-6  # below this, a difference from 1 has under nine of them
_UNDERFLOW = 1e-250


class Members:
    """Each draw at some rows. Its parts are computed when they are first called for."""

    def __init__(self, predictor: Predictor, rows: slice) -> None:
        self.predictor, self.rows = predictor, rows
        self.positions = np.arange(*rows.indices(len(predictor.x)))
        self.shape = predictor.n_draws, len(self.positions)
        lowest = int(np.isneginf(predictor.atom_places).sum())
        # Before Python 3.12, cached_property would make all threads take turns. Nor may these hold
        # the object itself, which would keep its arrays until the next collection of garbage.
        given = cache(partial(predictor.moments, rows))
        self.components = cache(partial(predictor.components, rows))
        self.solved = cache(partial(_solved, predictor, rows, given, lowest))
        self._atoms = cache(partial(_atoms, self.solved, given, lowest))

    def atoms(self) -> Array:
        """Return each atom's probability: (n_atoms, n_draws, n_rows)."""
        if self.predictor.compiled:
            return self._atoms()
        return self.mixture(apart=True).atom_mass.reshape(-1, *self.shape)

    def mixture(self, apart: bool = False) -> Mixture:
        """Mix each row's draws or, `apart`, give each a row. The draws then vary slowest."""
        if self.predictor.compiled:
            return _Rows(self, apart)
        return self.components().apart() if apart else self.components().simplest()


def _solved(
    predictor: Predictor, rows: slice, given: Callable[[], Array | None], lowest: int
) -> Solved:
    assert predictor.solver
    return Solved(predictor.solver, predictor.x[rows], predictor.offsets(rows), given(), lowest)


def _atoms(solved: Callable[[], Solved], given: Callable[[], Array | None], lowest: int) -> Array:
    each = solved().atoms()
    if (moments := given()) is None:
        return each
    (shift, width), below = moments, np.arange(len(each))[:, None, None] < lowest
    return np.asarray(ndtr((ndtri(each) - np.where(below, shift, -shift)) / width))


class Compiled(StreamedMixture):
    """Its `parts` answer wherever the solver declines, or would have too few digits."""

    def __init__(self, predictor: Predictor, apart: bool) -> None:
        self._predictor, self._apart, self._rough = predictor, apart, predictor.rough
        self._recent: list[tuple[Array, Array]] = []

    @abstractmethod
    def _evaluate(self, v: Array) -> Array:
        """Return the CDF and the density. Given other rows, the CDF includes the lowest atoms."""

    @abstractmethod
    def _plain(self, name: str, values: Array, wanted: Array) -> Array:
        """Return what NumPy's method of that name gives at the flagged values."""

    def roughly(self) -> Self:
        rough = copy(self)
        rough._rough, rough._recent = True, []
        return rough

    @property
    def _includes_atoms(self) -> bool:
        return self._predictor.conditioned and bool(np.isneginf(self._predictor.atom_places).any())

    @property
    def _under(self) -> Array | float:
        """The mass that the solver adds to the continuous part's."""
        return self.atom_mass[0] if self._includes_atoms else 0.0

    @property
    def _continuous(self) -> Array | float:
        return 1 - self.atom_mass.sum(axis=0) if self._predictor.warp.atoms else 1.0

    def _at(self, v: Array) -> Array:
        # An interval's probability asks twice about each end.
        for known, found in self._recent:
            if np.array_equal(known, v):
                return found
        # A quantile asks for the mass below each atom, which most often lies on the lower bound.
        found = np.zeros((2, *v.shape)) if np.isinf(v).all() else self._evaluate(v)
        found[0] -= self._under
        if (ends := np.isinf(v)).any():
            found = np.where(ends, [(v > 0) * self._continuous, np.zeros(v.shape)], found)
        self._recent = [*self._recent[-1:], (v, found)]
        return found

    def _mended(self, found: Array, name: str, values: Array, sure: Array) -> Array:
        if sure.all():
            return found
        found = found.copy()
        found[~sure] = self._plain(name, values, ~sure)
        return found

    def _sure(self, found: Array, v: Array, least: float = _FEW_DIGITS) -> Array:
        return np.asarray((found > (-np.inf if self._rough else least)) | np.isinf(v))

    def cdf_pdf(self, v: Array) -> tuple[Array, Array]:
        cdf, pdf = self._at(v)
        return super().cdf_pdf(v) if np.isnan(cdf).any() else (cdf, pdf)

    def cdf(self, v: Array) -> Array:
        found, least = self._at(v)[0], _FEW_DIGITS if self._predictor.conditioned else _UNDERFLOW
        return self._mended(found, "cdf", v, self._sure(found, v, least))

    def sf(self, v: Array) -> Array:
        found = self._continuous - self._at(v)[0]
        return self._mended(found, "sf", v, self._sure(found, v))

    def logpdf(self, v: Array) -> Array:
        cdf, pdf = self._at(v)
        with np.errstate(divide="ignore", invalid="ignore"):
            found = np.log(pdf)
        return self._mended(found, "logpdf", v, self._sure(pdf + 0 * cdf, v))


class _Rows(Compiled):
    def __init__(self, members: Members, apart: bool) -> None:
        super().__init__(members.predictor, apart)
        self._members, self._shape = members, members.shape
        self._n = members.shape[1] * (members.shape[0] if apart else 1)

    def parts(self) -> list[Components]:
        return [self._members.components().apart() if self._apart else self._members.components()]

    def _find_atoms(self) -> Array:
        if not self._predictor.warp.atoms:
            return np.empty((0, self._n))
        each = self._members.atoms()
        return each.reshape(len(each), -1) if self._apart else each.mean(axis=1)

    def _evaluate(self, v: Array) -> Array:
        found = self._members.solved().cdf_pdf(v, self._apart, self._rough)
        if self._rough and np.isnan(found).any():
            return self._members.solved().cdf_pdf(v, self._apart)
        return found

    def _some(self, columns: Array) -> Components:
        """Return the flagged ones of this mixture's rows."""
        columns = columns.reshape(-1, self._shape[1])
        rows = columns.any(axis=0)
        plain = self._predictor.components(self._members.positions[rows])
        kept = columns[:, rows].ravel()
        return plain.apart().regroup(lambda a: a[..., kept]) if self._apart else plain

    def _plain(self, name: str, values: Array, wanted: Array) -> Array:
        place = np.ix_(wanted.any(axis=1), columns := np.asarray(wanted.any(axis=0)))
        return np.asarray(getattr(self._some(columns), name)(values[place])[wanted[place]])

    def ppf(self, mass: Array) -> Array:
        found = self._members.solved().ppf(mass + self._under, self._apart, self._rough)
        return self._mended(found, "ppf", mass, ~np.isnan(found))

    def moments(self, warp: Warp, start: Array, stop: Array) -> Array:
        if warp.grid.points and warp.atoms:  # such atoms' cells differ in width
            return self.parts()[0].moments(warp, start, stop)
        ends = np.array([np.broadcast_to(end, self._n) for end in (start, stop)])
        windows, times = Windows.of(self, warp, ends[0]), 1 if self._apart else self._shape[0]
        found = self._members.solved().moments(
            warp, np.tile(ends, times), windows and windows.tiled(times)
        )
        found = found if self._apart else averaged(found.reshape(3, *self._shape))
        if (left := np.isnan(found[1])).any():
            found[:, left] = self._some(left).moments(warp, *ends[:, left])
        return found
