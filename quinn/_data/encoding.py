"""Turns one covariate's codes into inputs of the network."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks.messages import first_row, listing, show
from quinn._data.columns import Column
from quinn._math.arrays import Array, robust_scale, saturate, tally, weighted_quantile

_CYCLES = (365.2425, 7.0, 1.0)  # in days
_FAR = 0.5  # of the training range, beyond either end of it


@dataclass(frozen=True)
class Covariate:
    """One column and all that its encoding learnt from the training rows.

    Its inputs are, in order: the standardised code, if `spread` is not zero; a sine
    and cosine for each of `cycles`; an indicator for each level, less its entry in
    `shares`; an indicator of a gap, less `gap_share`, if that is not None; and
    cos(pi j u) for j = 1 to `waves`, where u runs from 0 to 1 through `knots`.
    """

    column: Column
    typical: float  # the median or the commonest level; NaN if there were only gaps
    low: float
    high: float
    had_gaps: bool
    centre: float = 0.0
    spread: float = 0.0
    saturation: tuple[float, float] | None = None  # the arguments of `saturate`
    cycles: tuple[float, ...] = ()
    shares: tuple[float, ...] = ()
    gap_share: float | None = None
    waves: int = 0
    knots: tuple[float, ...] = ()

    @classmethod
    def learn(cls, column: Column, codes: Array, weights: Array, adaptive: bool) -> Covariate:
        gaps = np.isnan(codes)
        if gaps.all():
            return cls(column, np.nan, np.nan, np.nan, had_gaps=True)
        values, counts = tally(codes[~gaps], weights[~gaps])
        low, high = float(values[0]), float(values[-1])
        found: dict[str, Any] = {"saturation": (3.0, 6.0) if adaptive else None}
        if column.categorical:
            typical = values[counts.argmax()]
        else:
            typical = weighted_quantile(values, counts, 0.5)
        if column.kind != "category" or len(values) == 2:
            scale = robust_scale(values, counts) if adaptive else (low, high - low)
            found["centre"], found["spread"] = scale
        if column.categorical and len(values) > 2:
            found["shares"] = tuple((counts / weights.sum() * adaptive).tolist())
        if column.kind == "date" and len(values) > 1:
            step = np.median(np.diff(values))
            found["cycles"] = tuple(c for c in _CYCLES if 3 * step < c <= (high - low) / 1.5)
        if gaps.any():
            found["gap_share"] = float(weights[gaps].sum() / weights.sum() * adaptive)
        return cls(column, float(typical), low, high, bool(gaps.any()), **found)

    def detailed(self, codes: Array, weights: Array, waves: int) -> Covariate:
        """Add inputs that let a few units follow steps and skew in a numeric covariate."""
        present = ~np.isnan(codes)
        if self.column.categorical or not self.spread or not waves:
            return self
        levels = np.linspace(0, 1, 2 * waves + 1)
        knots = np.unique(weighted_quantile(codes[present], weights[present], levels))
        if len(knots) < 3:
            return self
        return replace(self, waves=min(waves, len(knots) - 1), knots=tuple(knots.tolist()))

    @property
    def width(self) -> int:
        has_gap = self.gap_share is not None
        return (self.spread > 0) + 2 * len(self.cycles) + len(self.shares) + has_gap + self.waves

    def inputs(self, codes: Array) -> list[Array]:
        gaps = np.isnan(codes)
        inputs = []
        if self.spread > 0:
            with np.errstate(over="ignore"):
                scaled = (np.where(gaps, self.typical, codes) - self.centre) / self.spread
            # The paper's map is not bent. Its clip only acts where every tanh is already flat.
            inputs.append(
                saturate(scaled, *self.saturation)
                if self.saturation
                else scaled.clip(-1e100, 1e100)
            )
        for cycle in self.cycles:
            angle = 2 * np.pi * codes / cycle
            inputs += [np.nan_to_num(np.sin(angle)), np.nan_to_num(np.cos(angle))]
        inputs += [(codes == level) - share for level, share in enumerate(self.shares)]
        if self.gap_share is not None:
            inputs.append(gaps - self.gap_share)
        if self.waves:
            ranks = (np.arange(len(self.knots)) + 0.5) / len(self.knots)
            angle = np.pi * np.interp(codes, self.knots, ranks)
            inputs += [np.nan_to_num(np.cos(j * angle)) for j in range(1, self.waves + 1)]
        return inputs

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
        typical = f"the typical value, {self._show(self.typical)}"
        if unseen:
            notes.append(
                f"Column {name!r} has levels not seen in training ({listing(unseen)}), "
                f"which are predicted as {typical}."
            )
            codes = np.where(codes < 0, self.typical, codes)
        gaps = np.isnan(codes)
        if gaps.any() and not self.had_gaps:
            notes.append(
                f"Column {name!r} is missing {first_row(gaps)[1]} but never was in training, "
                f"so it is predicted as {typical}."
            )
            codes = np.where(gaps, self.typical, codes)
        margin = _FAR * (self.high - self.low)
        far = (codes < self.low - margin) | (codes > self.high + margin)
        if far.any():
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
