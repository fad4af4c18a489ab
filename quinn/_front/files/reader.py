"""Reads a user's file as a table."""

from __future__ import annotations

import base64
import io
import re
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from quinn._checks import limits
from quinn._checks.messages import listing
from quinn._checks.sizes import check_count
from quinn._data.columns import Column
from quinn._data.tables import as_pandas
from quinn._front.files import sources, workbook
from quinn._front.files.cells import Interpreter
from quinn._front.files.layout import UNCALCULATED, Grid, Say, folded, locate
from quinn._front.files.totals import refuse_totals

# Parquet's mark, unless it starts a line of text: PAR1 is also the name of a gene.
_PARQUET = re.compile(rb"PAR1(?![^\x00-\x08\x0e-\x1f\r\n]*[\r\n])")


class NoRowsError(ValueError):
    """The file has a header alone."""


class IfPresent(str):
    """The name of a wanted column that the file may lack."""


@dataclass(frozen=True)
class Table:
    """The values, each row's line, how each column was written, and columns copied unread."""

    frame: pd.DataFrame
    lines: np.ndarray | None
    spellings: dict[str, str]
    copied: pd.DataFrame

    def where(self, flags: pd.Series) -> Table:
        lines = np.arange(1, len(flags) + 1) if self.lines is None else self.lines
        frame, copied = (part[flags].reset_index(drop=True) for part in (self.frame, self.copied))
        return Table(frame, lines[flags], self.spellings, copied)


@dataclass(frozen=True)
class Reader:
    """`known` are the columns whose kind is already settled, and `spellings` a fit's own."""

    say: Say
    decimal: str | None = None
    dates: str | None = None
    known: Mapping[str, Column] = field(default_factory=dict)
    spellings: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None

    def read(
        self,
        path: Path,
        wanted: Sequence[str],
        ignored: Sequence[str] | None,
        copied: Sequence[str] = (),
    ) -> Table:
        """Read the `wanted` columns, and all others but the `ignored` ones unless that is None."""
        source = self._open(path, [*wanted, *copied])
        if isinstance(source, Grid):
            source = locate(source, [*wanted, *copied], self.say, every_row=ignored is None)
        titles = source.cells.column_names if isinstance(source, Grid) else list(source)
        names, copies = _select(titles, wanted, ignored), _select(titles, copied, None)
        check_count(len(set(names.values()) - set(wanted)), limits.COLUMNS, "columns")
        if not isinstance(source, Grid):
            frame, copy = (source[list(part)].rename(columns=part) for part in (names, copies))
            levels = {name: "category" for name, column in self.known.items() if column.categorical}
            return Table(frame.astype(levels), None, {}, copy)
        cells, lines, pool = source.cells, source.lines, pa.default_memory_pool()
        pool.release_unused()  # Arrow keeps what it has freed, where NumPy cannot use it
        if not len(lines):
            raise NoRowsError(f"{path} has a header but no rows. Add the data below it.")
        for name in names | copies if source.typed else ():
            if (row := cells[name].index(UNCALCULATED).as_py()) >= 0:
                raise ValueError(
                    f"Column {name!r} has a formula with no value at line {lines[row]}. "
                    "Open the workbook in a spreadsheet, recalculate it and save it."
                )
        forced = {"--decimal": self.decimal, "--dates": self.dates}
        interpreter = Interpreter(source, self.say, forced, self.known, self.spellings)
        frame, styles = interpreter.convert(names)
        words = cells.select([t for t in titles if names.get(t) not in styles])
        copy = pd.DataFrame({name: cells[t].to_numpy() for t, name in copies.items()}, frame.index)
        del source, interpreter, cells  # the text of a large file would add to the peak of memory
        pool.release_unused()
        refuse_totals(frame.select_dtypes("number", exclude="timedelta"), words, lines)
        return Table(frame, lines, styles, copy)

    def _open(self, path: Path, wanted: Sequence[str]) -> Grid | pd.DataFrame:
        # A pipe can be read only once.
        file = io.BytesIO(sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes())
        if file.getvalue().startswith(b"PK\x03\x04"):
            return workbook.from_workbook(file, wanted, self.say)
        if not _PARQUET.match(file.getvalue()):
            return sources.from_text(file, self.encoding, wanted, self.say)
        try:
            return _from_parquet(file)
        except (ValueError, OSError) as error:
            raise ValueError(f"{path} is not a readable Parquet file. Write it again.") from error


def _from_parquet(file: io.BytesIO) -> pd.DataFrame:
    # Arrow restores only categories of text. The writer's notes tell of the rest, and of an order.
    described = (parquet.read_schema(file).pandas_metadata or {}).get("columns", ())
    ordered = {
        column.get("field_name", column["name"]): column["metadata"]["ordered"]
        for column in described
        if column["pandas_type"] == "categorical"
    }
    if written := (parquet.read_metadata(file).metadata or {}).get(b"ARROW:schema"):
        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(written)))
        ordered |= {f.name: f.type.ordered for f in schema if pa.types.is_dictionary(f.type)}
    # In nanoseconds, the default, Spark's times wrap around after the year 2262.
    table = parquet.read_table(file, read_dictionary=[*ordered], coerce_int96_timestamp_unit="us")
    frame = as_pandas(table).rename(columns=str).reset_index(drop=True)
    for name in ordered.keys() & set(frame):
        frame[name] = pd.Categorical(frame[name], ordered=ordered[name])
    return frame


def _select(
    names: list[str], wanted: Sequence[str], ignored: Sequence[str] | None
) -> dict[str, str]:
    """Map the file's names to the user's, which may differ in case."""

    def find(name: str) -> str:
        alike = [name] if name in names else [n for n in names if folded(n) == folded(name)]
        if len(alike) != 1:
            raise ValueError(
                f"The file has no column {name!r}. Its columns are {listing(names, most=60)}."
            )
        return alike[0]

    present = set(map(folded, names))
    asked = {
        find(name): str(name)
        for name in wanted
        if not isinstance(name, IfPresent) or folded(name) in present
    }
    if ignored is None:
        return asked
    dropped = {find(name) for name in ignored} - set(asked)
    return {name: asked.get(name, name) for name in names if name not in dropped}
