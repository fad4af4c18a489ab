"""One covariate: the terms that its training values call for, and the reading of new ones."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from quinn._checks.messages import first_row, listing, show
from quinn._data.columns import Column
from quinn._data.terms import numbers
from quinn._data.terms.dates import CYCLES, Cycle
from quinn._data.terms.levels import Gap, Levels, Special, Table, Thresholds
from quinn._data.terms.numbers import Line, Longitude, Steps, Value, Waves, line_through
from quinn._data.terms.term import Term
from quinn._math.arrays import Array, tally, weighted_quantile
from quinn._math.bend import Bend

_DATES_A_CYCLE, _FEWEST_CYCLES = 3, 1.5  # with less, a cycle cannot be told from noise or trend
_FAR = 0.5  # of the training range, beyond either end of it
# An end value is a code if it has this share of the rows, and lies so many ranges from the rest.
_CODE_SHARE, _CODE_DISTANCE = 0.02, 3.0
_BELOW_ALL = 0.01  # of the least value: a knee this low leaves a bend a plain power of all values
_USUAL = 16  # quantiles, which have nearly all of a normal variable's variance

T = TypeVar("T", bound=Term)


@dataclass(frozen=True)
class Covariate:
    """A column, what the training rows showed of it, and the `terms` that are its inputs.

    The user may give it a `direction` of 1 or -1, and a `route`: through the hidden "units", along
    a straight "line", or as an "exposure". A `place` says where dependent rows lie.
    It is `crowded` if it is the time of very many series.
    If it had no gaps, a new row's gap is averaged over the `usual` codes, which are quantiles.
    """

    column: Column
    typical: float  # the median or the commonest level; NaN if there were only gaps
    low: float
    high: float
    had_gaps: bool
    terms: tuple[Term, ...] = ()
    direction: int = 0
    route: str = "units"
    place: bool = False
    usual: tuple[float, ...] = ()
    crowded: bool = False

    @classmethod
    def learn(
        cls, column: Column, codes: Array, weights: Array, adaptive: bool, large: bool,
        direction: int = 0, route: str = "units",
    ) -> Covariate:  # fmt: skip
        """A `large` category is looked up, or with a direction is read by its order alone."""
        if (gaps := np.isnan(codes)).all():
            return cls(column, np.nan, np.nan, np.nan, had_gaps=True)
        values, counts = tally(codes[~gaps], weights[~gaps])
        middle = weighted_quantile(values, counts, 0.5)
        typical = values[counts.argmax()] if column.categorical else middle
        low, high = values[[0, -1]].tolist()
        item = cls(column, float(typical), low, high, bool(gaps.any()), (), direction, route)
        if not item.had_gaps and len(values) > 1 and column.kind != "group":
            usual = weighted_quantile(values, counts, (np.arange(_USUAL) + 0.5) / _USUAL)
            item = replace(item, usual=tuple(usual.tolist()))
        terms = item._quantity(values, counts, weights.sum(), adaptive)
        shares = tuple((counts / weights.sum() * adaptive).tolist())
        if large and item.free:
            return item.adding(*terms, Table(len(values) + item.had_gaps, shares))
        marks: list[Term] = []
        if column.kind == "date" and item.free and terms:
            shortest = _DATES_A_CYCLE * np.median(np.diff(values))
            longest = (high - low) / _FEWEST_CYCLES
            marks += [Cycle(c, column.zone) for c in CYCLES if shortest < c <= longest]
        if column.categorical and len(values) > 2 and route == "units" and not large:
            marks.append((Thresholds if direction else Levels)(shares))
        if item.had_gaps:
            marks.append(Gap(float(weights[gaps].sum() / weights.sum() * adaptive)))
        return item.adding(*terms[:1], *marks, *terms[1:])

    def _quantity(self, values: Array, counts: Array, total: float, adaptive: bool) -> list[Term]:
        """Return the terms that read these distinct values as a number, its `Value` first."""
        kind, numeric = self.column.kind, not self.column.categorical
        if self.route == "exposure":
            centre = float(np.average(np.log(values), weights=counts))
            logged = numbers.LogExposure(centre, 1.0, saturation=numbers.ABSURD)
            return [logged, numbers.ExposureLine(centre, 1.0, self.low, self.high)]
        if len(values) < 2 or kind == "group" or (kind == "category" and len(values) > 2):
            return []
        if self.route == "line":
            return [numbers.Slope(*line_through(values, counts), self.typical)]
        if not adaptive:
            return [Value(self.low, self.high - self.low, self.typical)]
        others: list[Term] = []
        if numeric and self.free and (end := _special_end(values, counts)) is not None:
            others.append(Special(float(values[end]), float(counts[end] / total)))
            values, counts = np.delete(values, end), np.delete(counts, end)
        typical = None if others else self.typical
        value = Value.robust(values, counts, typical, may_bend=numeric and kind != "date")
        if numeric and value.distorts:
            others.append(Line(*line_through(values, counts), self.low, self.high))
        return [value, *others]

    def adding(self, *terms: Term) -> Covariate:
        return replace(self, terms=(*self.terms, *terms))

    def term(self, kind: type[T]) -> T | None:
        return next((term for term in self.terms if isinstance(term, kind)), None)

    @property
    def free(self) -> bool:
        """Whether the user said nothing of how it acts."""
        return self.route == "units" and not self.direction

    @property
    def varies(self) -> bool:
        return bool(self.terms)

    @property
    def width(self) -> int:
        return sum(term.width for term in self.terms)

    @property
    def shares(self) -> tuple[float, ...]:
        """Each level's share of the training rows, if it has many."""
        return term.shares if (term := self.term(Levels) or self.term(Table)) else ()

    @property
    def averages_new(self) -> bool:
        """Whether a new level is averaged over what it could be, which takes two known ones."""
        return len(self.column.levels) > 1

    def detailed(self, codes: Array, weights: Array, waves: int) -> Covariate:
        """Add waves, which let a few units follow steps and skew in a numeric covariate.

        The place of dependent rows gets none, as they would follow the noise, unless it is crowded:
        there they follow what all the series share.
        """
        present, value = ~np.isnan(self.quantities(codes)), self.term(Value)
        noisy = self.place and not self.crowded
        curves = value and value.saturation and not (self.column.categorical or noisy)
        if not (curves and waves and present.any()):
            return self
        levels = np.linspace(0, 1, 2 * waves + 1)
        knots = np.unique(weighted_quantile(codes[present], weights[present], levels)).tolist()
        kind = Steps if self.direction else Waves
        return self.adding(kind(min(waves, len(knots) - 1), tuple(knots))) if knots[2:] else self

    def under(self, response: Bend, codes: Array, weights: Array) -> Covariate:
        """Bend a skewed covariate's line as the response is, so that proportion stays straight."""
        if response.straight or not (value := self.term(Value)) or value.bend.straight:
            return self
        curved = replace(self, terms=tuple(t for t in self.terms if not isinstance(t, Line)))
        if self.low < 0:
            return curved
        present = ~np.isnan(self.quantities(codes))
        values, counts = tally(codes[present], weights[present])
        if len(values) < 2:
            return self
        bend = replace(Bend.logarithm(0.0, values, counts), power=response.power)
        bend = replace(bend, knee=values[0] * _BELOW_ALL or bend.knee)
        line = Line(*line_through(bend.forward(values), counts), self.low, self.high, bend)
        return curved.adding(line)

    def inputs(self, term: Term, codes: Array) -> list[Array]:
        """Return one term's inputs, which are zero where they will be averaged over."""
        inputs = term.inputs(codes if term.reads_special else self.quantities(codes))
        if (new := self.unknown(codes)).any():
            return [np.where(new, 0, column) for column in inputs]
        return inputs

    def unknown(self, codes: Array) -> Array:
        """Flag the new levels and the new gaps."""
        return (codes < 0) & self.averages_new | np.isnan(codes) & bool(self.usual)

    def quantities(self, codes: Array) -> Array:
        special = self.term(Special)
        return np.where(codes == special.value, np.nan, codes) if special else codes

    def read(self, values: pd.Series, notes: list[str]) -> Array:
        """Read new values, adding to `notes` whatever the training rows do not cover."""
        name = self.column.name
        if np.isnan(self.typical):
            if values.notna().any():
                notes.append(
                    f"Column {name!r} was empty in training, so its values have no effect."
                )
            return np.full(len(values), np.nan)
        codes, unseen = self.column.read(values)
        if self.route == "exposure":
            return checked_exposures(name, codes)
        typical = f"the typical value, {self._show(self.typical)}"
        gaps = np.isnan(codes)
        if self.column.kind == "group":
            return codes if self.had_gaps else np.where(gaps, self.column.new_code(None), codes)
        if unseen:
            outcome = f"which are predicted as {typical}"
            if self.averages_new:
                outcome = "so those rows are averaged over what a new level could be"
            else:
                codes = np.where(codes < 0, self.typical, codes)
            notes.append(
                f"Column {name!r} has levels not seen in training ({listing(unseen)}), {outcome}."
            )
        if gaps.any() and not self.had_gaps:
            outcome = (
                "averaged over its training values" if self.usual else f"predicted as {typical}"
            )
            notes.append(
                f"Column {name!r} is missing {first_row(gaps)[1]} but never was in training, "
                f"so it is {outcome}."
            )
            codes = codes if self.usual else np.where(gaps, self.typical, codes)
        return codes

    def note_far(self, codes: Array, notes: list[str]) -> None:
        """Add to `notes` if any of the codes lie far outside the training range."""
        name, margin, along = self.column.name, _FAR * (self.high - self.low), codes
        if self.term(Longitude):  # 350 east is 10 west
            along = codes - 360 * np.round((codes - (self.low + self.high) / 2) / 360)
        far = (along < self.low - margin) | (along > self.high + margin)
        if far.any() and not self.column.categorical and self.route != "exposure":
            row, where = first_row(far)
            notes.append(
                f"Column {name!r} is {self._show(codes[row])} {where}, far outside its training "
                f"range of {self._show(self.low)} to {self._show(self.high)}. "
                "The data say little about such rows."
            )

    def _show(self, code: float) -> str:
        label = self.column.labels(np.array([code]))[0]
        return (
            str(pd.Series([label])[0]) if self.column.kind in ("date", "duration") else show(label)
        )


def checked_exposures(name: str, codes: Array) -> Array:
    if (wrong := ~(codes > 0)).any():
        row, where = first_row(wrong)
        value = "missing" if np.isnan(codes[row]) else show(codes[row])
        raise ValueError(
            f"Column {name!r} is the exposure, and is {value} {where}. Every row needs a positive "
            "one: correct it, or drop the row."
        )
    return codes


def check_places(name: str, codes: Array) -> None:
    if (gaps := np.isnan(codes)).any():
        raise ValueError(
            f"Column {name!r} says where each row lies among its neighbours, and is missing "
            f"{first_row(gaps)[1]}. Fill it in, or drop the row."
        )


def _special_end(values: Array, counts: Array) -> int | None:
    """Return the place of a common value that lies far beyond all the others, if there is one."""
    for end, neighbour in ((-1, -2), (0, 1)) if len(values) > 3 else ():
        common = counts[end] >= max(_CODE_SHARE * counts.sum(), 2)
        if common and abs(values[end] - values[neighbour]) > _CODE_DISTANCE * np.ptp(
            np.delete(values, end)
        ):
            return end
    return None
