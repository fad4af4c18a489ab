"""Turns one covariate's codes into inputs of the network."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks.messages import first_row, listing, show
from quinn._data import times
from quinn._data.calendar_parts import PARTS, Clock
from quinn._data.columns import Column
from quinn._math.arrays import Array, robust_scale, saturate, tally, weighted_quantile
from quinn._math.bend import Bend

_CYCLES = (365.2425, 7.0, 1.0)  # in days
_DATES_A_CYCLE, _FEWEST_CYCLES = 3, 1.5  # with less, a cycle cannot be told from noise or trend
_FAR = 0.5  # of the training range, beyond either end of it
# Where an input starts to level off, and how much farther it can go, in spreads. A trend goes on
# until exp(log s) gets out of hand, but a long tail's few rows must not rule the hidden units.
_ABSURD, _TAMED, _LONG_TAIL = (25.0, 3.0), (3.0, 6.0), 6.0
# A covariate is skewed if its 95% quantile is this many times as far from the median as its 5%.
_SKEWED, _FEWEST_VALUES, _LARGEST_TIE = 4.0, 10, 0.05
# An end value is a code if it has this share of the rows, and lies so many ranges from the rest.
_CODE_SHARE, _CODE_DISTANCE = 0.02, 3.0
_BELOW_ALL = 0.01  # of the least value: a knee this low leaves a bend a plain power of all values
_LINE_SDS = 4  # a straight input's SD is at most this, however wild its largest value


@dataclass(frozen=True)
class Covariate:
    """One column and all that its encoding learnt from the training rows.

    Its inputs are, in order:

    - the code, bent, standardised and saturated, if `spread` is not zero;
    - a sine and a cosine for each of `cycles`, of the zone's clock if `by_clock`;
    - an indicator for each level, less its entry in `shares`;
    - an indicator of a gap, less `gap_share`, if that is not None;
    - an indicator of `special`, a value such as 999 that stands for no quantity, less its share;
    - an indicator for each (part, level) of a date that `calendar` lists;
    - the code, bent by `line_bend`, on the straight `line` (centre, spread), for the location's
      linear term alone;
    - cos(pi j u) for j = 1 to `waves`, where u runs from 0 to 1 through `knots`.

    If it is `looked_up`, a table takes the place of the levels' indicators and of the gap's.
    If it `averages_new` levels, such a level has a negative code, and its inputs are zero.

    With a `direction` of 1 or -1, every input but the gap's rises with the code: the levels'
    indicators are of that level or a higher one, and the waves are smooth steps. Its `route` is
    through the hidden "units", along a straight "line", or as the logarithm of an "exposure".
    An exposure's `line` is for the spread, and stops at the least one that was seen.
    The `place` of dependent rows gets no waves, which would follow their noise.
    """

    column: Column
    typical: float  # the median or the commonest level; NaN if there were only gaps
    low: float
    high: float
    had_gaps: bool
    centre: float = 0.0
    spread: float = 0.0
    bend: Bend = field(default_factory=Bend)
    saturation: tuple[float, float] | None = None  # the arguments of `saturate`
    cycles: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()
    gap_share: float | None = None
    special: tuple[float, float] | None = None  # the value and its share
    line: tuple[float, float] | None = None
    waves: int = 0
    knots: tuple[float, ...] = ()
    looked_up: bool = False
    averages_new: bool = False
    by_clock: bool = True
    calendar: tuple[tuple[str, int], ...] = ()
    line_bend: Bend = field(default_factory=Bend)
    direction: int = 0
    route: str = "units"
    place: bool = False

    @classmethod
    def learn(cls, column: Column, codes: Array, weights: Array, adaptive: bool) -> Covariate:
        gaps = np.isnan(codes)
        if gaps.all():
            return cls(column, np.nan, np.nan, np.nan, had_gaps=True)
        values, counts = tally(codes[~gaps], weights[~gaps])
        low, high = float(values[0]), float(values[-1])
        found: dict[str, Any] = {}
        if column.categorical:
            typical = values[counts.argmax()]
        else:
            typical = weighted_quantile(values, counts, 0.5)
        if column.kind != "group" and (column.kind != "category" or len(values) == 2):
            found = {"centre": low, "spread": high - low}
            if adaptive:
                found = _quantity(column, values, counts, weights.sum())
        if column.categorical and len(values) > 2:
            found["shares"] = tuple((counts / weights.sum() * adaptive).tolist())
        found["averages_new"] = column.categorical and len(values) > 1
        found["looked_up"] = column.kind == "group"
        if column.kind == "date" and len(values) > 1:
            shortest = _DATES_A_CYCLE * np.median(np.diff(values))
            longest = (high - low) / _FEWEST_CYCLES
            found["cycles"] = tuple(c for c in _CYCLES if shortest < c <= longest)
        if gaps.any():
            found["gap_share"] = float(weights[gaps].sum() / weights.sum() * adaptive)
        return cls(column, float(typical), low, high, bool(gaps.any()), **found)

    def declared(self, codes: Array, weights: Array, direction: int, route: str) -> Covariate:
        """Encode the column afresh, with no input that would break what the user said of it."""
        if not (present := ~np.isnan(codes)).any():
            return self
        values, counts = tally(codes[present], weights[present])
        found: dict[str, Any] = {}
        if route == "exposure":
            found = {"centre": float(np.average(np.log(values), weights=counts)), "spread": 1.0}
            found |= {"saturation": _ABSURD, "line": (found["centre"], 1.0)}
        elif route == "line" and len(values) > 1:
            found = dict(zip(("centre", "spread"), _line(values, counts), strict=True))
        elif len(values) > 1:
            found = _quantity(self.column, values, counts, None)
            found["shares"] = () if self.looked_up else self.shares
        return Covariate(
            self.column, self.typical, self.low, self.high, self.had_gaps, gap_share=self.gap_share,
            averages_new=self.averages_new, direction=direction, route=route, **found,
        )  # fmt: skip

    @property
    def free(self) -> bool:
        """Whether the user said nothing of how it acts."""
        return self.route == "units" and not self.direction

    def detailed(self, codes: Array, weights: Array, waves: int) -> Covariate:
        """Add inputs that let a few units follow steps and skew in a numeric covariate."""
        present = ~np.isnan(self._quantities(codes))
        if (
            self.column.categorical
            or self.place
            or not (self.saturation and waves and present.any())
        ):
            return self
        levels = np.linspace(0, 1, 2 * waves + 1)
        knots = np.unique(weighted_quantile(codes[present], weights[present], levels))
        if len(knots) < 3:
            return self
        return replace(self, waves=min(waves, len(knots) - 1), knots=tuple(knots.tolist()))

    def under(self, response: Bend, codes: Array, weights: Array) -> Covariate:
        """Bend a skewed covariate's line as the response is, so that proportion stays straight."""
        if response.straight or self.bend.straight:
            return self
        if self.low < 0:
            return replace(self, line=None)
        present = ~np.isnan(self._quantities(codes))
        values, counts = tally(codes[present], weights[present])
        if len(values) < 2:
            return self
        bend = replace(Bend.logarithm(0.0, values, counts), power=response.power)
        bend = replace(bend, knee=values[0] * _BELOW_ALL or bend.knee)
        return replace(self, line=_line(bend.forward(values), counts), line_bend=bend)

    @property
    def varies(self) -> bool:
        return self.looked_up or self.width > 0

    @property
    def n_levels(self) -> int:
        """The size of its table, in which a gap is one more level."""
        return len(self.column.levels) + self.had_gaps

    def positions(self, codes: Array) -> Array:
        """Return each code's place in that table, or -1 for a new level."""
        return np.nan_to_num(np.maximum(codes, -1), nan=len(self.column.levels))

    @property
    def width(self) -> int:
        if self.looked_up:
            return int(self.spread > 0)
        extras = sum(part is not None for part in (self.gap_share, self.special, self.line))
        indicators = len(self.shares) + len(self.calendar)
        return (self.spread > 0) + 2 * len(self.cycles) + indicators + extras + self.waves

    def inputs(self, codes: Array) -> list[Array]:
        inputs = self._inputs(codes)
        if self.averages_new and (new := codes < 0).any():
            return [np.where(new, 0, column) for column in inputs]
        return inputs

    def _inputs(self, codes: Array) -> list[Array]:
        quantities = self._quantities(codes)
        unknown, inputs = np.isnan(quantities), []
        if self.spread > 0:
            bend = np.log if self.route == "exposure" else self.bend.forward
            with np.errstate(over="ignore"):
                bent = bend(np.where(unknown, self.typical, codes))
                scaled = np.where(unknown & bool(self.special), 0, bent - self.centre) / self.spread
            # The paper's map is not bent. Its clip only acts where every tanh is already flat.
            inputs.append(
                saturate(scaled, *self.saturation)
                if self.saturation
                else scaled.clip(-1e100, 1e100)
            )
        if self.looked_up:
            return inputs
        local = self.by_clock and self.cycles and times.is_named(self.column.zone)
        days = times.clock_days(quantities, self.column.zone) if local else quantities
        for cycle in self.cycles:
            angle = 2 * np.pi * days / cycle
            inputs += [np.nan_to_num(np.sin(angle)), np.nan_to_num(np.cos(angle))]
        if self.direction:
            inputs += [(codes >= k) - sum(self.shares[k:]) for k in range(len(self.shares))]
        else:
            inputs += [(codes == level) - share for level, share in enumerate(self.shares)]
        if self.gap_share is not None:
            inputs.append(np.isnan(codes) - self.gap_share)
        if self.special is not None:
            inputs.append((codes == self.special[0]) - self.special[1])
        if self.calendar:
            clock = Clock(quantities, self.column.zone)
            levels = {part: PARTS[part].levels(clock) for part in dict(self.calendar)}
            inputs += [(levels[part] == level) * 1.0 for part, level in self.calendar]
        if self.route == "exposure":
            inputs.append(np.log(np.maximum(codes, self.low)) - self.centre)
        elif self.line is not None:
            centre, spread = self.line
            # The training rows lie on the straight part, however far out they are.
            ends = self.line_bend.forward(np.array([self.low, self.high]))
            edge = _ABSURD[0] * np.abs(ends - centre).max() / spread
            with np.errstate(over="ignore"):
                along = np.where(unknown, 0, self.line_bend.forward(codes) - centre)
                inputs.append(saturate(along / spread, edge))
        if self.waves:
            ranks = (np.arange(len(self.knots)) + 0.5) / len(self.knots)
            rank = np.interp(quantities, self.knots, ranks)
            inputs += [np.nan_to_num(self._wave(j, rank)) for j in range(1, self.waves + 1)]
        return inputs

    def _wave(self, j: int, rank: Array) -> Array:
        if self.direction:
            return np.sin(np.pi / 2 * np.clip(rank * self.waves - j + 0.5, -1, 1))
        return np.cos(j * (np.pi * rank))

    def _quantities(self, codes: Array) -> Array:
        return codes if self.special is None else np.where(codes == self.special[0], np.nan, codes)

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
        if self.place:
            check_places(name, codes)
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
            notes.append(
                f"Column {name!r} is missing {first_row(gaps)[1]} but never was in training, "
                f"so it is predicted as {typical}."
            )
            codes = np.where(gaps, self.typical, codes)
        margin = _FAR * (self.high - self.low)
        far = (codes < self.low - margin) | (codes > self.high + margin)
        if far.any() and not self.column.categorical:
            row, where = first_row(far)
            notes.append(
                f"Column {name!r} is {self._show(codes[row])} {where}, far outside its training "
                f"range of {self._show(self.low)} to {self._show(self.high)}. "
                "The data say little about such rows."
            )
        return codes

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


def _quantity(column: Column, values: Array, counts: Array, total: float | None) -> dict[str, Any]:
    """Return the fields by which the adaptive model reads these distinct values as a number.

    Without the `total` weight of all rows, no value is taken for a code such as 999.
    """
    found: dict[str, Any] = {}
    bend = Bend()
    if not column.categorical:
        if total and (end := _special_end(values, counts)) is not None:
            found["special"] = float(values[end]), float(counts[end] / total)
            values, counts = np.delete(values, end), np.delete(counts, end)
        if column.kind != "date":
            bend = _unskewing(values, counts)
    bent = bend.forward(values)
    centre, spread = robust_scale(bent, counts)
    long_tailed = np.abs(bent - centre).max() > _LONG_TAIL * spread
    if (long_tailed or not bend.straight) and not column.categorical:
        found["line"] = _line(values, counts)
    saturation = _TAMED if long_tailed else _ABSURD
    return found | {"centre": centre, "spread": spread, "bend": bend, "saturation": saturation}


def _line(values: Array, counts: Array) -> tuple[float, float]:
    middle, usual = robust_scale(values, counts)
    offsets = values - middle
    largest = np.abs(offsets).max()  # dividing by it first keeps the squares finite
    deviation = largest * np.sqrt(np.average((offsets / largest) ** 2, weights=counts))
    return middle, max(usual, float(deviation) / _LINE_SDS)


def _special_end(values: Array, counts: Array) -> int | None:
    """Return the place of a common value that lies far beyond all the others, if there is one."""
    for end, neighbour in ((-1, -2), (0, 1)) if len(values) > 3 else ():
        common = counts[end] >= max(_CODE_SHARE * counts.sum(), 2)
        if common and abs(values[end] - values[neighbour]) > _CODE_DISTANCE * np.ptp(
            np.delete(values, end)
        ):
            return end
    return None


def _unskewing(values: Array, counts: Array) -> Bend:
    """Return a logarithm if most of the values crowd at the low end, and otherwise no bend."""
    if len(values) < _FEWEST_VALUES:
        return Bend()
    counts = np.minimum(counts, _LARGEST_TIE * counts.sum())
    least, low, median, high = weighted_quantile(values, counts, [0.01, 0.05, 0.5, 0.95]).tolist()
    if high - median <= _SKEWED * (median - low):
        return Bend()
    return Bend.logarithm(0.0 if 0 <= least <= median / 2 else 2 * least - low, values, counts)
