"""The effects that can be named: each covariate's, and each part of a date's."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from quinn._data.calendar_parts import PARTS, Clock
from quinn._data.columns import Column
from quinn._data.encoding import Covariate
from quinn._data.terms.dates import Calendar
from quinn._data.terms.term import Slot
from quinn._math.arrays import Array


@dataclass(frozen=True, eq=False)
class NamedEffect:
    """What some `slots` of one covariate do together, shown against the values of `column`.

    A cycle or a calendar is shown against some `levels` of a date's `part`. A last label beyond
    those stands for all the other times.
    """

    column: Column
    covariate: int
    kind: Literal["value", "trend", "cycle", "calendar"]
    slots: tuple[Slot, ...] = ()
    part: str = ""
    levels: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        return self.column.name

    def values(self, item: Covariate, codes: Array) -> Array:
        """Return the covariate's codes as those of `column`."""
        if not self.part:
            return codes
        clock = Clock(item.quantities(codes), item.column.zone)
        found = PARTS[self.part].levels(clock)
        places = np.searchsorted(self.levels, found)
        places[~np.isin(found, self.levels)] = len(self.levels)
        return np.where(clock.known, places, np.nan)

    def examples(self, codes: Array, values: Array) -> Array:
        """Return a date for each level: the one in the middle of its part of the cycle."""
        period = max(getattr(slot.term, "period", 1.0) for slot in self.slots)
        dates = np.full(len(self.column.levels), np.nan)
        for level in np.unique(values):
            own = codes[values == level]
            dates[int(level)] = own[np.argsort(own % period)[len(own) // 2]]
        return dates


def effects_of(j: int, item: Covariate, slots: Sequence[Slot]) -> Iterator[NamedEffect]:
    """Yield a covariate's effects. Terms that come round together, such as weekly, are one."""
    together = defaultdict(list)
    for slot in slots:
        name = slot.term.shown_by
        together[name and (PARTS[name].cycle or name)].append(slot)
    kind: Literal["value", "trend"] = "trend" if item.column.kind == "date" else "value"
    yield NamedEffect(item.column, j, kind, tuple(together.pop("", ())))
    for title, own in together.items():
        name = max((slot.term.shown_by for slot in own), key=lambda name: PARTS[name].size)
        part, others = PARTS[name], []
        if not (levels := tuple(range(part.size))):
            (levels,) = (s.term.levels for s in own if isinstance(s.term, Calendar))
            others = ["other days" if part.unit == "D" else "other times"]
        labels = (*map(part.label, levels), *others)
        column = Column(f"{item.column.name}: {title}", "category", labels)
        yield NamedEffect(
            column, j, "cycle" if part.cycle else "calendar", tuple(own), name, levels
        )
