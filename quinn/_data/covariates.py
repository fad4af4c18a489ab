"""Encodes a table as the network's inputs: table -> codes -> inputs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks import limits
from quinn._checks.messages import listing, show, warn
from quinn._data.columns import infer_column
from quinn._data.encoding import Covariate
from quinn._data.tables import as_table
from quinn._math.arrays import Array


@dataclass(frozen=True)
class Covariates:
    """The encoder of a whole table. `named` says that the column names are the user's."""

    items: tuple[Covariate, ...]
    named: bool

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
        encoder = cls(tuple(items), named)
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

    def with_items(self, items: Iterable[Covariate], n_rows: int) -> Covariates:
        """Return the encoder with other encodings of the same columns."""
        encoder = replace(self, items=tuple(items))
        encoder._check_size(n_rows)
        return encoder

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
            for column in item.inputs(values):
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
