"""Finds the table in a grid: its header, and its rows apart from titles, blanks and notes."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from quinn._checks.messages import listing, show
from quinn._math.arrays import Array

Say = Callable[[str], None]

SEARCHED = 200  # lines in which to look for the header: more than any preamble takes
UNCALCULATED = "\0"  # stands for a formula with no value. No file's text can hold it
NO_SEPARATOR = "\x1f"  # for a file of one column, where a comma is part of a cell
_PADDING = " \t\n\r\v\f\u00a0\u3000\u202f\ufeff" + "".join(map(chr, range(0x2000, 0x200C)))
_NOTE = r"^#|^```|[^\W\d]{2}.*\s"  # a comment, the end of a code block, or several words


@dataclass(frozen=True)
class Grid:
    cells: pa.Table  # text, or null where a line has too few cells
    lines: Array  # on which each row starts
    separator: str | None  # None in a workbook
    typed: pa.Table | None = None  # which cells a workbook held as decimal numbers
    unmerged: pa.Table | None = None  # `cells`, with a merged range's value in each of its cells


def table_of(rows: Iterable[Sequence[Any]], gap: Any = None) -> pa.Table:
    return pa.table({str(j): c for j, c in enumerate(zip_longest(*rows, fillvalue=gap))})


def folded(name: object) -> str:
    return unicodedata.normalize("NFC", str(name)).strip(_PADDING).casefold()


def matches(row: Iterable[object], wanted: Sequence[str]) -> int:
    return len(set(map(folded, row)) & set(map(folded, wanted)))


def locate(grid: Grid, wanted: Sequence[str], say: Say, every_row: bool) -> Grid:
    """Return the rows of data under their names. With `every_row`, a row may be mostly gaps."""
    columns = [_trimmed(column) for column in grid.cells.columns]
    filled = np.array([np.asarray(pc.binary_length(column)) > 0 for column in columns]).T
    if not filled.any():
        raise ValueError("The file is empty. Give one with a header and rows.")

    # The header is the first line with the most wanted names that reaches farthest to the right.
    # A title falls short of it, and a row of data that holds such a name comes after it.
    top = np.transpose([np.asarray(column[:SEARCHED]) for column in columns])
    reach = (filled[:SEARCHED] * np.arange(1, len(columns) + 1)).max(axis=1)
    head = max(range(len(top)), key=lambda i: (matches(top[i], wanted), reach[i]))
    used, width = np.asarray(filled.any(axis=1)), max(int(reach[head]), 1)
    header, rows = top[head], np.arange(len(used)) > head
    rows[np.flatnonzero(used)[-1] + 1 if matches(header, wanted) else 0 :] = False
    if used[:head].any() and rows.any():
        say(f"Took line {grid.lines[head]} as the header, and skipped the text above it.")
    for what, test in (
        ("blank row(s)", lambda text, name: pc.equal(text, "")),
        ("repeat(s) of the header", pc.equal),
        ("row(s) of dashes", lambda text, name: pc.equal(pc.ascii_ltrim(text, "-="), "")),
    )[: 3 if width > 2 else 2]:  # one or two dashes are gaps
        skipped = rows.copy()
        for column, name in zip(columns, header, strict=True):
            if skipped.any():
                skipped &= np.asarray(test(column, name))
        if number := np.count_nonzero(skipped):
            say(f"Skipped {number:,} {what}.")
        rows &= ~skipped
    kept = [j for j in range(width) if header[j] or filled[rows, j].any()] or [0]
    first, short, notes = columns[kept[0]], grid.cells[width - 1].is_null().to_numpy(), []
    for row in np.flatnonzero(rows)[::-1] if width > 1 else ():
        if filled[row].sum() > 1 or not re.search(_NOTE, first[row].as_py()):
            break
        notes.append(row)
    while every_row and notes and used[notes[-1] - 1] and not short[notes[-1]]:
        notes.pop()  # it follows the data directly, and has all its cells
    for row in reversed(notes):
        say(f"Skipped the note on line {grid.lines[row]}, {show(first[row].as_py())}.")
    rows[notes] = False
    for row in np.flatnonzero(rows & (short | filled[:, width:].any(axis=1))):
        raise ValueError(
            f"Line {grid.lines[row]} has {sum(c[row].is_valid for c in grid.cells.columns)} "
            f"cell(s), starting {show(first[row].as_py())}, but the header has {width}. Correct "
            "the line, and quote any value that holds the separator."
        )
    names = [header[j] or f"Unnamed: {j}" for j in kept]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"More than one column is named {listing(twice)}. Rename the repeats.")
    if grid.unmerged:  # only now, since a merged title would have looked like a full row
        columns = [_trimmed(column) for column in grid.unmerged.columns]
    cells = pa.table([columns[j] for j in kept], names)
    span = slice(head + 1, head + 1 + rows.sum())
    cells = cells[span] if rows[span].all() else cells.filter(rows)  # a slice is no copy
    typed = grid.typed and grid.typed.select(kept).rename_columns(names).filter(rows)
    return Grid(cells, grid.lines[rows], grid.separator, typed)


def _trimmed(column: pa.ChunkedArray) -> pa.ChunkedArray:
    trimmed = pc.utf8_trim(column, _PADDING).fill_null("")
    return column if trimmed.equals(column) else trimmed  # so as not to hold the text twice
