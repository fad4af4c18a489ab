"""The terms that a time has beside its trend."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from quinn._data import times
from quinn._data.calendar_parts import PARTS, Clock
from quinn._data.terms.term import Sets, Slot, Term
from quinn._engine.prior_builder import UNUSED, PriorBuilder
from quinn._math.arrays import Array
from quinn._math.lookups import LOCATION

CYCLES = {365.2425: "month", 7.0: "weekday", 1.0: "hour"}  # in days, with the part that shows each
# Prior SDs for a standardised response. An episode's are in mu, log s and an atom's logit.
_HARMONIC, _EPISODE = 0.3, (5.0, 1.0, 3.0)


@dataclass(frozen=True)
class Cycle(Term):
    """A sine and a cosine with a `period`. A date's is in days, and follows a `zone`'s clock."""

    stored = "cycle"

    period: float
    zone: str | None
    harmonics: tuple[int, ...] = (1,)

    @property
    def width(self) -> int:
        return 2 * len(self.harmonics)

    @property
    def shown_by(self) -> str:
        return CYCLES.get(self.period, "")

    def inputs(self, codes: Array) -> list[Array]:
        days = times.clock_days(codes, self.zone) if times.is_named(self.zone) else codes
        angles = (k * 2 * np.pi * days / self.period for k in self.harmonics)
        return [np.nan_to_num(wave(angle)) for angle in angles for wave in (np.sin, np.cos)]


class Harmonics(Cycle):
    """Finer waves of a cycle, which were seen to be there, for mu's linear term alone."""

    stored, main = "harmonics", False

    def prior(self, prior: PriorBuilder, slot: Slot) -> None:
        prior.fix(np.append(prior.first[slot.inputs], prior.linear[slot.inputs]), UNUSED)
        prior.fix(prior.linear[slot.inputs, LOCATION], _HARMONIC)


@dataclass(frozen=True)
class Episode(Term):
    """An indicator of some unusual times, which have a shift and a spread of their own."""

    stored, main = "episode", False

    first: float
    last: float

    def inputs(self, codes: Array) -> list[Array]:
        return [1.0 * ((codes >= self.first) & (codes <= self.last))]

    def prior(self, prior: PriorBuilder, slot: Slot) -> None:
        prior.fix(prior.first[slot.inputs], UNUSED)
        prior.fix(prior.linear[slot.inputs], prior.by_output(*_EPISODE))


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
