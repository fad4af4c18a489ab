"""Reads a user's file as a table."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from quinn._checks.messages import listing
from quinn._data.columns import Column
from quinn._front.files import grids
from quinn._front.files.cells import Interpreter

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
}


@dataclass(frozen=True)
class Table:
    """The values, each row's line in the file, and how each column was written."""

    frame: pd.DataFrame
    lines: np.ndarray | None
    spellings: dict[str, str]

    def where(self, flags: pd.Series) -> Table:
        lines = np.arange(1, len(flags) + 1) if self.lines is None else self.lines
        return Table(self.frame[flags].reset_index(drop=True), lines[flags], self.spellings)


@dataclass(frozen=True)
class Reader:
    """`known` are the columns whose kind is already settled, and `spellings` a fit's own."""

    say: Callable[[str], None]
    decimal: str | None = None
    dates: str | None = None
    known: Mapping[str, Column] = field(default_factory=dict)
    spellings: Mapping[str, str] = field(default_factory=dict)

    def read(self, path: Path, wanted: Sequence[str], ignored: Sequence[str] | None) -> Table:
        """Read the `wanted` columns, and all others but the `ignored` ones unless that is None."""
        with path.open("rb") as file:
            start = file.read(4)
        for mark, what in _REFUSED.items():
            if start.startswith(mark):
                raise ValueError(f"{path} is {what}.")
        if start == b"PAR1":
            frame = _parquet(path)
            names = _select(path, list(frame.columns), wanted, ignored)
            frame = frame[list(names)].rename(columns=names)
            levels = [name for name, column in self.known.items() if column.categorical]
            return Table(frame.astype(dict.fromkeys(levels, "category")), None, {})
        source = grids.from_workbook if start == b"PK\x03\x04" else grids.from_text
        grid = source(path, wanted, self.say)
        names = _select(path, grid.names, wanted, ignored)
        rows = [row for row in grid.rows if not _only_dashes(row[1])]
        if ruled := len(grid.rows) - len(rows):
            self.say(f"Skipped {ruled:,} row(s) of nothing but dashes.")
        if not rows:
            raise ValueError(f"{path} has a header but no rows. Add the data below it.")
        raw = {
            names[name]: [cells[j] for _, cells in rows]
            for j, name in enumerate(grid.names)
            if name in names
        }
        lines = [line for line, _ in rows]
        forced = {"number": self.decimal, "date": self.dates}
        interpreter = Interpreter(
            self.say, grid.delimiter, forced, self.known, dict(self.spellings)
        )
        return Table(interpreter.convert(raw, lines), np.array(lines), interpreter.styles)


def _only_dashes(cells: list[object]) -> bool:
    """Recognise a rule under the header, or a row of units that names none."""
    return len(cells) > 2 and all(isinstance(cell, str) and not cell.strip("-=") for cell in cells)


def _parquet(path: Path) -> pd.DataFrame:
    try:
        return pd.read_parquet(path).rename(columns=str).reset_index(drop=True)
    except (ValueError, OSError) as error:
        raise ValueError(f"{path} is not a readable Parquet file. Write it again.") from error


def _select(
    path: Path, names: list[str], wanted: Sequence[str], ignored: Sequence[str] | None
) -> dict[str, str]:
    """Map the file's names to the user's, which may differ in case."""

    def find(name: str) -> str:
        alike = [other for other in names if other.casefold() == grids.tidy(name).casefold()]
        if name not in names and len(alike) != 1:
            raise ValueError(
                f"{path} has no column {name!r}. Its columns are {listing(names, most=60)}."
            )
        return name if name in names else alike[0]

    asked = {find(name): name for name in wanted}
    if ignored is None:
        return asked
    dropped = {find(name) for name in ignored} - set(asked)
    return {name: asked.get(name, name) for name in names if name not in dropped}
