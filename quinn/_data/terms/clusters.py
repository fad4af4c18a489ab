"""The term for groups that the fit found: the rows that share a value, or a pair of values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from quinn._data.terms.levels import LookedUp
from quinn._data.terms.term import Slot
from quinn._math.arrays import Array

# A value that went through single precision is still itself, if no other is nearly as close.
_ROUNDING, _OF_STEP = 2e-7, 0.01
_SETTINGS, _FILLED = 60, 0.8  # the most settings, and the share of their grid that they must fill


@dataclass(frozen=True)
class Clusters(LookedUp):
    """A column for each of the `cells` that training had.

    A cell is a code of this covariate and, if it has a `partner`, one of that. A gap is infinite.
    """

    stored = "clusters"

    cells: tuple[tuple[float, ...], ...]
    partner: str | None = None

    @classmethod
    def of(cls, codes: Sequence[Array], partner: str | None = None) -> Clusters:
        cells = pd.DataFrame(np.transpose([*map(_filled, codes)]))
        cells = cells.drop_duplicates().sort_values(list(cells))
        return cls(tuple(map(tuple, cells.to_numpy().tolist())), partner)

    @property
    def n_levels(self) -> int:  # type: ignore[override]
        return len(self.cells)

    @cached_property
    def values(self) -> list[Array]:
        """Each column's distinct codes."""
        return [np.unique(column) for column in np.transpose(self.cells)]

    @cached_property
    def nominal(self) -> bool:
        """Whether a value only names its group, as a distance does a route.

        The group's effect is then no effect of the value, and a row keeps it as the value moves.
        """
        return self.partner is None and not are_settings(self.values[0])

    def scale(self, slot: Slot) -> str:
        return slot.name if self.partner is None else f"{slot.name} with {self.partner}"

    def columns(self, codes: Sequence[Array]) -> Array:
        """Return each row's column, or -1 for a new group."""
        asked, known = self._numbered(codes), self._known
        place = np.searchsorted(known, asked).clip(max=len(known) - 1)
        return np.where(known[place] == asked, place, -1)

    def keys(self, codes: Sequence[Array]) -> Array:
        """Return 0 for a known group, and for a new one a key that depends on its values alone."""
        cells = pd.DataFrame(np.transpose([_filled(column) for column in codes]))
        hashes = pd.util.hash_pandas_object(cells, index=False).to_numpy() >> np.uint64(16)
        return np.where(self.columns(codes) < 0, -1.0 - hashes, 0)

    @cached_property
    def _known(self) -> Array:
        return self._numbered(list(np.transpose(self.cells)))

    def _numbered(self, codes: Sequence[Array]) -> Array:
        """Number the cells in their order. One that has a new value is NaN."""
        number = np.zeros(len(codes[0]))
        for values, column in zip(self.values, codes, strict=True):
            number = number * len(values) + _place(values, _filled(column))
        return number


def are_settings(values: Array) -> bool:
    """Whether some increasing values are few and evenly spaced, as hours or doses are."""
    steps = np.diff(values[np.isfinite(values)])
    return 0 < len(steps) < _SETTINGS and bool(len(steps) * steps.min() >= _FILLED * steps.sum())


def _filled(codes: Array) -> Array:
    return np.where(np.isnan(codes), np.inf, codes + 0.0)


def _place(values: Array, codes: Array) -> Array:
    """Return each code's place among some increasing values, or NaN."""
    slack = np.minimum(_ROUNDING * np.abs(values), _OF_STEP * np.diff(values).min())
    place = np.searchsorted(values + slack, codes).clip(max=len(values) - 1)
    inside = ((values - slack)[place] <= codes) & (codes <= (values + slack)[place])
    return np.where(inside, place, np.nan)
