"""Splits a text file into a grid of cells, which are not yet interpreted."""

from __future__ import annotations

import csv
import io
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import cache
from itertools import islice
from typing import Any

import chardet
import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow

from quinn._front.files.layout import NO_SEPARATOR, SEARCHED, Grid, Say, matches, table_of

_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32",
              "utf-32-le", "utf-32-be", "cp1252")  # fmt: skip
_SEPARATORS = "\t;|,"  # on a tie the first wins, being the less likely inside a cell
_BLOCK = 1 << 30  # bytes parsed at once. A column in one piece is quicker to sample


def _decode(file: io.BytesIO, encoding: str | None, say: Say) -> str:
    found = encoding or chardet.detect(
        file.getvalue(), max_bytes=sys.maxsize, include_encodings=_ENCODINGS, compat_names=False
    ).get("encoding")
    remedy = (
        "Save it as CSV in UTF-8, or name its encoding with --encoding. Unpack a compressed file, "
        "and save an old or encrypted Excel file as xlsx."
    )
    try:
        with io.TextIOWrapper(file, found or "utf-8") as stream:  # closing it frees the bytes
            text = unicodedata.normalize("NFC", stream.read()).removeprefix("\ufeff").rstrip("\x1a")
    except (UnicodeError, LookupError) as error:
        raise ValueError(f"The file is not readable text ({error}). {remedy}") from error
    if "\0" in text:
        raise ValueError(f"The file is not readable text: it holds control codes. {remedy}")
    if found == "cp1252" and not encoding:
        say("The file is not UTF-8, so it was read as Windows-1252. If it is not, pass --encoding.")
    return text if text.endswith("\n") else text + "\n"


def from_text(file: io.BytesIO, encoding: str | None, wanted: Sequence[str], say: Say) -> Grid:
    text, most = _decode(file, encoding, say), csv.field_size_limit()
    top = text[:most]  # by which the separator is judged

    @cache
    def head(separator: str) -> list[list[str]]:
        return list(islice(_rows(top, separator), SEARCHED))

    @cache
    def fitness(separator: str) -> tuple[int, int, int]:
        """Return the most wanted names in a line, the most lines of one width, and that width."""
        rows = head(separator)
        width, lines = (Counter(len(r) for r in rows if len(r) > 1).most_common(1) or [(1, 0)])[0]
        return max((matches(row, wanted) for row in rows), default=0), lines, width

    declared = re.match(r'"?sep=([\t -~])"?\n', text)
    separator = declared[1] if declared else max(_SEPARATORS, key=lambda mark: fitness(mark)[:2])
    if not any(len(row) > 1 and matches(row, wanted) for row in head(separator)):
        separator = NO_SEPARATOR if fitness(NO_SEPARATOR)[0] else separator
    width, start = fitness(separator)[2], rf"(?<![^{re.escape(separator)}\n])"
    if '"' in text and re.search(rf' (?<![^{re.escape(separator)}\n] ) *"', text):
        # Arrow sees a quote only at the very start of a cell.
        text = re.sub(rf'{start} *("[^"]*(?:""[^"]*)*")', r"\1", text)
    lines, odd = _first_lines(text, separator, start, width, say), {}

    def set_aside(row: Any) -> str:
        odd[row.number - 1] = next(_rows(row.text[:most], separator))
        return "skip"

    names, quoted, content = [str(j) for j in range(width)], '"' in text, text.encode()
    del text  # a large file is held only once
    cells = arrow.read_csv(
        pa.BufferReader(content),
        arrow.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK),
        arrow.ParseOptions(delimiter=separator, ignore_empty_lines=False, newlines_in_values=quoted,
                           invalid_row_handler=set_aside),
        arrow.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
    )  # fmt: skip
    if odd:  # lines of another width, such as a title, go back in their places
        order = np.argsort([*np.delete(np.arange(len(lines)), list(odd)), *odd])
        cells = pa.concat_tables([cells, table_of(odd.values())], promote_options="default")
        cells = cells.take(order)
    skipped = int(bool(declared))
    return Grid(cells[skipped:], lines[skipped:], separator)


def _rows(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _first_lines(text: str, separator: str, start: str, width: int, say: Say) -> np.ndarray:
    """Return the line on which each row starts, and refuse a quote that swallows rows."""
    # Skip all but a quote that opens a cell and is still open at the end of its line.
    skipped = rf'(?:[^"]++|{start}"(?>[^"\n]*(?:""[^"\n]*)*)"|(?!{start})")*+'
    starts_row, line, seen = np.ones(text.count("\n"), dtype=bool), 1, 0
    opened = re.compile(rf'{skipped}(?:"([^"]*(?:""[^"]*)*)("?))?')
    for found in opened.finditer(text) if '"' in text else ():
        if (cell := found[1]) is None:
            break
        line, seen = line + text.count("\n", seen, found.start(1)), found.start(1)
        closed = found[2] and text[found.end() : found.end() + 1] in f"{separator}\n "
        # In prose a space follows a comma. Swallowed rows bring all their separators, bare.
        bare, breaks = cell.count(separator) - cell.count(f"{separator} "), cell.count("\n")
        if not closed or bare >= breaks * (width - 1) > 0:
            raise ValueError(
                f"Line {line} opens a quote that it does not close, which would swallow the rows "
                "below. Close the quote, or remove it."
            )
        if starts_row.all():
            say(f"Read a quoted cell with line breaks as one cell, first at line {line}.")
        starts_row[line : line + breaks] = False
    return np.flatnonzero(starts_row) + 1
