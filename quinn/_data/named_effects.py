"""The effects that can be named: each covariate's, and each part of a date's."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from quinn._data.calendar_parts import PARTS, Clock
from quinn._data.columns import Column
from quinn._data.encoding import Covariate
from quinn._data.terms.dates import CYCLES, Calendar
from quinn._data.terms.term import Slot
from quinn._data.times import clock_days
from quinn._math.arrays import Array

_STEPS = {"hour": 1 / 24, "weekday": 1.0}  # in days. The hour of the week is part of both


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

    def mover(self, item: Covariate, codes: Array) -> Callable[[Array, Array], Array]:
        """Return what takes some rows' dates to given levels, going by all the rows' `codes`."""
        if not self.part:
            return lambda _, values: values
        if self.part in _STEPS:  # a row keeps its day, or its hour

            def shifted(dates: Array, levels: Array) -> Array:
                days = (levels - self.values(item, dates)) * _STEPS[self.part]
                before, after = (clock_days(d, item.column.zone) - d for d in (dates, dates + days))
                return np.asarray(dates + days + before - after)

            return shifted
        # Any other level is stood for by the row that is nearest its middle in the year.
        examples, values = np.full(len(self.column.levels), np.nan), self.values(item, codes)
        for level in np.unique(values):
            own = codes[values == level]
            examples[int(level)] = own[np.argsort(own % max(CYCLES))[len(own) // 2]]
        return lambda _, levels: examples[levels.astype(np.intp)]


def effects_of(j: int, item: Covariate, slots: Sequence[Slot]) -> Iterator[NamedEffect]:
    """Yield a covariate's effects. Terms that come round together, such as weekly, are one."""
    together = defaultdict(list)
    for slot in slots:
        shown = slot.term.shown_by if item.column.kind == "date" else ""
        for name in _STEPS if shown == "hour of the week" else [shown]:
            together[name and (PARTS[name].cycle or name)].append((name, slot))
    kind: Literal["value", "trend"] = "trend" if item.column.kind == "date" else "value"
    yield NamedEffect(item.column, j, kind, tuple(slot for _, slot in together.pop("", ())))
    for title, pairs in together.items():
        names, own = zip(*pairs, strict=True)
        name = max(names, key=lambda name: PARTS[name].size)
        part, others = PARTS[name], []
        if not (levels := tuple(range(part.size))):
            (levels,) = (s.term.levels for s in own if isinstance(s.term, Calendar))
            others = ["other days" if part.unit == "D" else "other times"]
        labels = (*map(part.label, levels), *others)
        column = Column(f"{item.column.name}: {title}", "category", labels)
        yield NamedEffect(column, j, "cycle" if part.cycle else "calendar", own, name, levels)
