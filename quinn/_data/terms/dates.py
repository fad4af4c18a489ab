"""The terms that a date has beside its trend."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quinn._data import times
from quinn._data.calendar_parts import PARTS, Clock
from quinn._data.terms.term import Sets, Slot, Term
from quinn._math.arrays import Array

CYCLES = {365.2425: "month", 7.0: "weekday", 1.0: "hour"}  # in days, with the part that shows each


@dataclass(frozen=True)
class Cycle(Term):
    """A sine and a cosine with a `period` in days, which follow the clock of a `zone`."""

    stored = "cycle"

    period: float
    zone: str | None

    @property
    def width(self) -> int:
        return 2

    @property
    def shown_by(self) -> str:
        return CYCLES[self.period]

    def inputs(self, codes: Array) -> list[Array]:
        days = times.clock_days(codes, self.zone) if times.is_named(self.zone) else codes
        angle = 2 * np.pi * days / self.period
        return [np.nan_to_num(np.sin(angle)), np.nan_to_num(np.cos(angle))]


@dataclass(frozen=True)
class Calendar(Term):
    """An indicator of some `levels` of one of the `PARTS` of a date, with a scale of their own."""

    stored = "calendar"

    part: str
    levels: tuple[int, ...]
    zone: str | None

    @property
    def width(self) -> int:
        return len(self.levels)

    @property
    def shown_by(self) -> str:
        return self.part

    def inputs(self, codes: Array) -> list[Array]:
        found, _ = self.sets(codes)
        return [(found == level) * 1.0 for level in self.levels]

    def sets(self, codes: Array) -> Sets:
        found = PARTS[self.part].levels(Clock(codes, self.zone))
        return found, {level: k for k, level in enumerate(self.levels)}

    def scale(self, slot: Slot) -> str:
        return f"{slot.name}, {self.part}"

    def has_levels(self, slot: Slot) -> bool:
        return True
