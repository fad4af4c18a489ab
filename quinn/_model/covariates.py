"""Encodes a table as the network's inputs: table -> codes -> inputs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from quinn._math.arrays import Array, robust_scale, saturate, tally, weighted_quantile
from quinn._model import limits
from quinn._model.columns import Column, infer_column
from quinn._model.errors import first_row, listing, show, warn
from quinn._model.tables import as_table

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
        found: dict[str, Any] = {}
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

    def inputs(self, codes: Array, saturation: tuple[float, float] | None) -> list[Array]:
        gaps = np.isnan(codes)
        inputs = []
        if self.spread > 0:
            with np.errstate(over="ignore"):
                scaled = (np.where(gaps, self.typical, codes) - self.centre) / self.spread
            # The paper's map is not bent. Its clip only acts where every tanh is already flat.
            inputs.append(
                saturate(scaled, *saturation) if saturation else scaled.clip(-1e100, 1e100)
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


@dataclass(frozen=True)
class Covariates:
    """The encoder of a whole table. `named` says that the column names are the user's."""

    items: tuple[Covariate, ...]
    named: bool
    saturation: tuple[float, float] | None

    @classmethod
    def learn(
        cls, table: pd.DataFrame, named: bool, weights: Array, adaptive: bool
    ) -> tuple[Covariates, Array]:
        """Return the encoder and the codes of the rows that have weight."""
        kept = weights > 0
        items, codes = [], np.empty((int(kept.sum()), table.shape[1]))
        table = table.reset_index(drop=True)
        for j, name in enumerate(table.columns):
            column = infer_column(name, table[name][kept], weights[kept])
            # Blanking the other rows keeps the row numbers in messages true.
            values = table[name] if kept.all() else table[name].where(kept)
            codes[:, j] = column.read(values)[0][kept]
            items.append(Covariate.learn(column, codes[:, j], weights[kept], adaptive))
        encoder = cls(tuple(items), named, (3.0, 6.0) if adaptive else None)
        encoder._check_size(len(codes))
        return encoder, codes

    @property
    def names(self) -> list[str]:
        return [item.column.name for item in self.items]

    @property
    def active(self) -> list[Covariate]:
        """The covariates that varied in training. Each has a prior scale of its own."""
        return [item for item in self.items if item.width]

    @property
    def covariate_of(self) -> Array:
        """Which active covariate each input belongs to. With none, there is one input of zeros."""
        widths = [item.width for item in self.active] or [1]
        return np.repeat(np.arange(len(widths)), widths)

    @property
    def wave(self) -> Array:
        """The frequency of each input that is a wave, and zero for the others."""
        parts = [np.arange(item.waves - item.width, item.waves) + 1 for item in self.active]
        return np.maximum(np.concatenate(parts or [np.zeros(1, int)]), 0)

    def detailed(self, codes: Array, weights: Array, waves: list[int]) -> Covariates:
        """Give each covariate up to its number of waves."""
        each = zip(self.items, codes.T, waves, strict=True)
        encoder = replace(self, items=tuple(item.detailed(c, weights, w) for item, c, w in each))
        encoder._check_size(len(codes))
        return encoder

    @property
    def scale_names(self) -> list[str]:
        """Name the covariates' prior scales, in the order in which the prior lists them."""
        plain = [f"input: {item.column.name}" for item in self.active] or ["input: none"]
        return plain + [f"detail: {item.column.name}" for item in self.active if item.waves]

    def position(self, name: Any) -> int:
        """Find a covariate by name or, failing that, by number."""
        if str(name) in self.names:
            return self.names.index(str(name))
        if isinstance(name, int | np.integer) and 0 <= name < len(self.items):
            return int(name)
        raise ValueError(
            f"There is no covariate {show(name)}. Choose from {listing(self.names, most=100)}."
        )

    def read(self, X: Any) -> Array:
        """Return the codes of new rows, with one warning for all that training did not cover."""
        table, named = as_table(X)
        if named and self.named:
            absent = [name for name in self.names if name not in table.columns]
            if absent:
                raise ValueError(
                    f"X has no column {listing(absent)}, which the model was fitted with. "
                    f"Add it; X has {listing(table.columns)}."
                )
            table = table[self.names]
        elif table.shape[1] != len(self.items):
            raise ValueError(
                f"X has {table.shape[1]} features, but QuinnRegressor is expecting "
                f"{len(self.items)} features as input: {listing(self.names)}."
            )
        if len(table) == 0:
            raise ValueError("X has 0 sample(s). Give at least one row.")
        notes: list[str] = []
        if self.named and not named:
            notes.append(
                f"X has no column names, so it is read in the order {listing(self.names)}."
            )
        codes = np.empty(table.shape)
        for j, item in enumerate(self.items):
            codes[:, j] = item.read(table.iloc[:, j], notes)
        if notes:
            warn(" ".join(notes))
        return codes

    def inputs(self, codes: Array) -> Array:
        """Return the network's inputs: (n_rows, n_inputs)."""
        result = np.zeros((len(self.covariate_of), len(codes)))
        place = 0
        for item, values in zip(self.items, codes.T, strict=True):
            for column in item.inputs(values, self.saturation):
                result[place] = column
                place += 1
        return result.T

    def _check_size(self, n_rows: int) -> None:
        width = len(self.covariate_of)
        if width > limits.INPUTS or width * n_rows > limits.CELLS:
            widest = max(self.items, key=lambda item: item.width)
            raise ValueError(
                f"The table expands to {n_rows:,} rows of {width:,} inputs, and the limits are "
                f"{limits.INPUTS:,} inputs and {limits.CELLS:,} cells. Merge the rare levels of "
                f"column {widest.column.name!r} ({widest.width:,} inputs), drop columns, or fit a "
                "sample of the rows."
            )
