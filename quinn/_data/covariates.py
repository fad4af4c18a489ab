"""Encodes a table as the network's inputs: table -> codes -> inputs."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, groupby
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks import limits
from quinn._checks.messages import listing, show, warn
from quinn._data import times
from quinn._data.chart import Chart
from quinn._data.columns import group_column, infer_column, kind_of, period_column
from quinn._data.encoding import Covariate
from quinn._data.named_effects import NamedEffect, effects_of
from quinn._data.tables import as_rows, as_table, row_keys, sampled
from quinn._data.terms.clusters import Clusters
from quinn._data.terms.levels import LookedUp, Table
from quinn._data.terms.term import Slot
from quinn._data.timeline import Timeline
from quinn._math.arrays import Array

# Sizes are first judged from a sample: enough rows to meet every level of the largest category,
# and few enough cells to take a fraction of a second.
_SAMPLED_ROWS, _SAMPLED_CELLS = 10 * limits.LEVELS, 1_000_000
# Up to this many levels, indicators cost about what a lookup does, and the balance covers them.
DENSE_LEVELS = 24


@dataclass(frozen=True)
class Covariates:
    """The encoder of a whole table. `named` says that the column names are the user's.

    `first_group` is the position of the groups that the user listed first. A series has a
    `timeline`, and a map a `chart`.
    """

    items: tuple[Covariate, ...]
    named: bool
    first_group: int | None = None
    timeline: Timeline | None = None
    chart: Chart | None = None

    @classmethod
    def learn(
        cls,
        table: pd.DataFrame,
        named: bool,
        weights: Array,
        adaptive: bool,
        groups: Sequence[str] = (),
        dense_levels: float = DENSE_LEVELS,
        forms: Mapping[str, str] | None = None,
    ) -> tuple[Covariates, Array]:
        """Return the encoder and the codes of the rows that have weight.

        The columns in `forms` hold periods, which are written so.
        """
        kept = weights > 0
        positions, weights = np.flatnonzero(kept), weights[kept]
        rows = slice(None) if kept.all() else kept
        series = {name: values.set_axis(range(len(kept))) for name, values in table.items()}
        # Every column is judged before any is encoded, so that a refusal comes early.
        columns = [
            group_column(name, values[rows])
            if name in groups
            else period_column(name, forms[name])
            if forms and name in forms
            else infer_column(name, values[rows], weights)
            for name, values in series.items()
        ]
        items, codes = [], np.empty((len(positions), len(columns)))
        for j, column in enumerate(columns):
            # Blanking the other rows keeps the row numbers in messages true.
            values = series[column.name] if kept.all() else series[column.name].where(kept)
            found = codes[:, j] = column.read(values)[0][rows]
            large = column.kind == "group" or len(column.levels) > dense_levels
            items.append(Covariate.learn(column, found, weights, adaptive, large))
        encoder = cls(tuple(items), named, list(series).index(groups[0]) if groups else None)
        encoder._check_size(len(codes))
        return encoder, codes

    @property
    def names(self) -> list[str]:
        return [item.column.name for item in self.items]

    @cached_property
    def slots(self) -> list[Slot]:
        """Every term in its place. Nothing else works out the order of the inputs or the tables."""
        slots, start, tables = [], 0, count()
        for j, item in enumerate(self.items):
            categorical = item.column.categorical and item.free and not item.term(Table)
            for term in item.terms:
                inputs, start = start + np.arange(term.width), start + term.width
                table = next(tables) if isinstance(term, LookedUp) else None
                role = item.direction, item.route, categorical
                slots.append(Slot(term, j, item.column.name, inputs, table, *role))
        return slots

    @cached_property
    def tables(self) -> dict[Slot, LookedUp]:
        """The terms that are looked up, in the order of the network's lookups."""
        return {s: s.term for s in self.slots if isinstance(s.term, LookedUp)}

    @cached_property
    def clusters(self) -> dict[Slot, Clusters]:
        """The groups that the fit found for itself."""
        return {s: s.term for s in self.slots if isinstance(s.term, Clusters)}

    def staying(self, codes: Array) -> dict[Slot, Array]:
        """Return what, as `moved`, keeps these rows in the groups that their values only name."""
        return {s: codes[:, s.covariate].copy() for s, t in self.clusters.items() if t.nominal}

    @cached_property
    def effects(self) -> dict[str, NamedEffect]:
        own = {j: list(each) for j, each in groupby(self.slots, lambda slot: slot.covariate)}
        every = [
            e for j, item in enumerate(self.items) for e in effects_of(j, item, own.get(j, ()))
        ]
        # A column keeps its name, even one that a part of a date would have.
        return {e.name: e for e in every if not (e.part and e.name in self.names)}

    def effect(self, name: Any) -> NamedEffect:
        """Find an effect by its name, or a covariate's own as `position` does."""
        if str(name) in self.effects:
            return self.effects[str(name)]
        return self.effects[self.names[position_among(self.names, name, self.effects)]]

    @cached_property
    def groups(self) -> list[int]:
        return [j for j, item in enumerate(self.items) if item.column.kind == "group"]

    @property
    def located(self) -> list[int]:
        """The time of a series, or the two coordinates of a map."""
        return [j for j, item in enumerate(self.items) if item.place]

    @property
    def panel(self) -> list[int]:
        """The columns whose values together say which series a row is in."""
        return list(self.timeline.keys) if self.timeline else []

    def places(self, codes: Array, far: float) -> Array:
        """Return where dependent rows lie: (n, 2 or 3). A panel's series are `far` apart.

        So is each row that has no time or place, which is then a series of its own.
        """
        lost = np.isnan(codes[:, self.located].sum(axis=1))
        places = self._places(np.where(lost[:, None], self.typical_row, codes), far)
        places[lost, -1] = places[:, -1].max(initial=0) + far * np.arange(1, lost.sum() + 1)
        return places

    def moments(self, codes: Array) -> Array:
        """Return each row's time, a key for its series, and its time on the local clock.

        A row that has no time is a series of its own, with a negative key.
        """
        (j,) = self.located
        lost, column = np.isnan(codes[:, j]), self.items[j].column
        time = np.where(lost, self.items[j].typical, codes[:, j])
        keys = row_keys(np.column_stack([np.zeros(len(codes)), codes[:, self.panel]])) >> 12
        clock = times.clock_days(time, column.zone) if times.is_named(column.zone) else time
        return np.column_stack([time, np.where(lost, -lost.cumsum(), keys.astype(float)), clock])

    def _places(self, codes: Array, far: float) -> Array:
        if len(columns := self.located) > 1:
            return self.chart.places(codes) if self.chart else codes[:, columns]
        keys = np.nan_to_num(codes[:, self.panel], nan=np.inf)
        series = np.unique(keys, axis=0, return_inverse=True)[1].ravel() if self.panel else 0
        return np.column_stack([codes[:, columns], np.full(len(codes), far) * series])

    @cached_property
    def covariate_of(self) -> Array:
        """Which covariate each input belongs to. With none, there is one input of zeros."""
        owners = np.repeat(np.arange(len(self.items)), [item.width for item in self.items])
        return owners if len(owners) else np.zeros(1, int)

    @property
    def n_inputs(self) -> int:
        return len(self.covariate_of)

    @property
    def typical_row(self) -> Array:
        """The codes of each median or commonest level, in a new group."""
        return np.array(
            [i.column.new_code(None) if i.column.kind == "group" else i.typical for i in self.items]
        )

    def with_items(self, items: Iterable[Covariate], n_rows: int) -> Covariates:
        """Return the encoder with other encodings of the same columns."""
        encoder = replace(self, items=tuple(items))
        encoder._check_size(n_rows)
        return encoder

    def position(self, name: Any) -> int:
        return position_among(self.names, name)

    def read(self, X: Any) -> Array:
        """Return the codes of new rows, with one warning for all that training did not cover."""
        notes: list[str] = []
        table = self._matched(X, notes)
        if len(table) == 0:
            raise ValueError("X has 0 sample(s). Give at least one row.")
        codes = np.empty(table.shape)
        for j, item in enumerate(self.items):
            codes[:, j] = item.read(table.iloc[:, j], notes)
        if self.timeline and self.timeline.parts:
            (j,), columns = self.located, [item.column for item in self.items]
            codes[:, j] = self.timeline.joined(codes[:, j], columns, codes)
        for item, own in zip(self.items, codes.T, strict=True):
            item.note_far(own, notes)
        if notes:
            warn(" ".join(notes))
        return codes

    def inputs(self, codes: Array, moved: Mapping[Slot, Array] | None = None) -> Array:
        """Return the network's inputs, then its lookups' levels. `moved` terms get other codes."""
        result = np.zeros((self.n_inputs + len(self.tables), len(codes)))
        for slot in self.slots:
            own = (moved or {}).get(slot, codes[:, slot.covariate])
            columns = self.items[slot.covariate].inputs(slot.term, own)
            for place, column in zip(slot.inputs, columns, strict=True):
                result[place] = column
        for place, (slot, table) in enumerate(self.tables.items(), self.n_inputs):
            if isinstance(table, Table):
                own = codes[:, slot.covariate]
                unknown = self.items[slot.covariate].unknown(own)
                result[place] = np.where(unknown, -1, table.columns(own))
            else:
                result[place] = self.clusters[slot].columns(self._cells(slot, codes, moved))
        return result.T

    def _cells(self, slot: Slot, codes: Array, moved: Mapping[Slot, Array] | None) -> list[Array]:
        """Return the codes that say which of some found groups each row is in."""
        partner = self.clusters[slot].partner
        own = (moved or {}).get(slot, codes[:, slot.covariate])
        return [own] if partner is None else [own, codes[:, self.position(partner)]]

    def new_keys(
        self, codes: Array, moved: Mapping[Slot, Array] | None = None
    ) -> dict[tuple[int, bool] | Slot, Array]:
        """Give each row a key, or zero, for each kind of thing that training lacked.

        Those are each covariate's new levels and (True) its new gaps, and new found groups.
        """
        keys: dict[tuple[int, bool] | Slot, Array] = {
            slot: term.keys(self._cells(slot, codes, moved)) for slot, term in self.clusters.items()
        }
        for j, (item, own) in enumerate(zip(self.items, codes.T, strict=True)):
            if (unknown := item.unknown(own)).any():
                keys[j, False] = np.fmax(-own, 0) * unknown
                keys[j, True] = -item.column.new_code(None) * (np.isnan(own) & unknown)
        return {kind: column for kind, column in keys.items() if column.any()}

    def _matched(self, X: Any, notes: list[str]) -> pd.DataFrame:
        """Return the covariates' columns of X, in order: by name if possible, else by position."""
        table, named = as_table(X := as_rows(X, self.names))
        absent = [name for name in self.names if name not in table.columns]
        if named and self.named and not absent:
            return table[self.names]
        numbered = _numbered(table.columns) if named or isinstance(X, pd.DataFrame) else []
        if sorted(numbered) == sorted(aliases := _aliases(self.names)):
            table = table.iloc[:, pd.Index(numbered).get_indexer(aliases)]
            if _numbered(self.names):
                return table
        elif named and self.named:
            raise ValueError(
                f"X has no column {listing(absent)}, which the model was fitted with. "
                f"Add it; X has {listing(table.columns)}."
            )
        elif table.shape[1] != len(self.items):
            raise ValueError(
                f"X has {table.shape[1]} features, but QuinnRegressor is expecting "
                f"{len(self.items)} features as input: {listing(self.names)}."
            )
        if self.named:
            notes.append(
                f"X has no column names, so it is read in the order {listing(self.names)}."
            )
        return table

    def _check_size(self, n_rows: int) -> None:
        check_inputs({item.column.name: item.width for item in self.items}, n_rows)


def position_among(names: Sequence[str], name: Any, offered: Iterable[str] = ()) -> int:
    """Find a covariate by name or, failing that, as 0, 1, ... or x0, x1, ..."""
    if str(name) in names:
        return names.index(str(name))
    if isinstance(name, int | np.integer) and 0 <= name < len(names):
        return int(name)
    if str(name) in (aliases := _aliases(names)):
        return aliases.index(str(name))
    choices = listing(offered or names, most=100)
    raise ValueError(f"There is no covariate {show(name)}. Choose from {choices}.")


def named_in(argument: str, asked: Iterable[str | int], names: Sequence[str]) -> list[str]:
    """Return the names of the columns that an argument lists, each once."""
    try:
        return [*dict.fromkeys(names[position_among(names, each)] for each in asked)]
    except ValueError as error:
        raise ValueError(f"{argument} must name columns of X. {error}") from None


def fewest_inputs(
    table: pd.DataFrame, kept: Array, groups: Collection[str], dense_levels: float
) -> dict[str, int]:
    """Return how many inputs each column will have at least, from a sample of the kept rows."""
    most = min(_SAMPLED_ROWS, _SAMPLED_CELLS // table.shape[1])
    sample, widths = table.take(sampled(np.flatnonzero(kept), most)), {}
    for name, values in sample.reset_index(drop=True).drop(columns=list(groups)).items():
        try:
            position, distinct = pd.factorize(values)
            has_levels = len(distinct) > 2 and kind_of(name, values) in ("category", "ordered")
        except TypeError:  # a cell such as a list, which `learn` reports with its true row
            continue
        if has_levels and len(distinct) > min(dense_levels, limits.LEVELS):  # looked up, or refused
            continue
        has_gap = len(distinct) > 0 and position.min() < 0
        widths[name] = int(len(distinct) if has_levels else len(distinct) > 1) + int(has_gap)
    return widths


def check_inputs(widths: Mapping[str, int], n_rows: int) -> None:
    """Refuse too many inputs, given each column's number of them."""
    width = sum(widths.values())
    if width > limits.INPUTS or width * n_rows > limits.CELLS:
        widest = max(widths, key=widths.__getitem__)
        raise ValueError(
            f"The table expands to {n_rows:,} rows of at least {width:,} inputs, and the limits "
            f"are {limits.INPUTS:,} inputs and {limits.CELLS:,} cells. Merge the rare levels of "
            f"column {widest!r} ({widths[widest]:,} inputs), drop columns, or fit a sample of "
            "the rows."
        )


def _aliases(names: Sequence[str]) -> list[str]:
    """Return each covariate's name as x0, x1, ...: by its own number, or else by its position."""
    return _numbered(names) or [f"x{j}" for j in range(len(names))]


def _numbered(names: Iterable[str]) -> list[str]:
    """Write the names 3 and x3 alike, as x3. Return none unless all are distinct and so formed."""
    found = ["x" + name.removeprefix("x") for name in names]
    distinct = len(set(found)) == len(found)
    return found if distinct and all(re.fullmatch(r"x\d+", name) for name in found) else []
