"""Finds the table in a CSV, TSV or xlsx file, as a grid of cells that are not yet interpreted."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from quinn._checks.messages import listing, show

Row = tuple[int, list[Any]]  # a line's number, and its cells
Say = Callable[[str], None]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
_DELIMITERS = ("\t", ";", "|", ",")
_SEARCHED = 200  # lines in which to look for the header


@dataclass(frozen=True)
class Grid:
    names: list[str]
    rows: list[Row]
    delimiter: str | None = None


def tidy(cell: Any) -> Any:
    """Strip padding, and write accents in one way. Only text changes."""
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if cell.isascii():
        return cell.strip()
    return unicodedata.normalize("NFC", cell).strip("\ufeff\u200b").strip()


def from_text(path: Path, wanted: Sequence[str], say: Say) -> Grid:
    text = _decode(path, say).rstrip("\x1a")
    declared = re.match(r'"?sep=(.)"?[\r\n]', text)

    def fitness(delimiter: str) -> tuple[int, float]:
        try:
            rows = [
                cells
                for _, cells in islice(_split(text, delimiter, False), _SEARCHED)
                if any(cells)
            ]
        except ValueError:
            return 0, 0
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        found = max((_matches(cells, wanted) for cells in rows), default=0)
        return found, max(widths.values(), default=0)

    delimiter = declared[1] if declared else max(_DELIMITERS, key=fitness)
    if not declared and not fitness(delimiter)[1]:
        delimiter = ","
    rows = list(_split(text, delimiter, True))[bool(declared) :]
    one_column = len(wanted) == 1 and any(cells == list(wanted) for _, cells in rows[:_SEARCHED])
    if one_column and delimiter == "," and any(len(cells) == 2 for _, cells in rows):
        # With nothing to separate, a comma can only be part of a number.
        rows, delimiter = list(_split(text, ";", True)), ";"
    return _locate(path, rows, wanted, say, delimiter)


def from_workbook(path: Path, wanted: Sequence[str], say: Say) -> Grid:
    import openpyxl

    try:
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                cells = enumerate(sheet.iter_rows(values_only=True), start=1)
                sheets[sheet.title] = [(line, [tidy(cell) for cell in row]) for line, row in cells]
    except Exception as error:
        raise ValueError(
            f"{path} is not a readable xlsx workbook. Save it again, or as CSV."
        ) from error

    def fitness(title: str) -> int:
        return max((_matches(cells, wanted) for _, cells in sheets[title][:_SEARCHED]), default=0)

    title = max(sheets, key=fitness)
    if len(sheets) > 1:
        say(f"Read the sheet {title!r}, the first of {len(sheets)} that has the columns.")
    return _locate(path, sheets[title], wanted, say, None)


def _decode(path: Path, say: Say) -> str:
    content = path.read_bytes()
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    start = content[:2000]
    if encoding == "utf-8" and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8" or b"\0" in content:
            raise ValueError(f"{path} is not readable text. Save it as CSV in UTF-8.") from error
        say(f"{path} is not UTF-8, so it was read as Windows-1252.")
        text = content.decode("cp1252", errors="backslashreplace")
    if "\0" in text:
        raise ValueError(f"{path} is not text. Give a CSV, TSV, Parquet or xlsx file.")
    return text


def _split(text: str, delimiter: str, whole: bool) -> Iterable[Row]:
    stream = io.StringIO(text if whole else text[: 1 << 20], newline="")
    reader, line = csv.reader(stream, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            yield line, [tidy(cell) for cell in cells]
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"Line {line} cannot be read ({error}). Check its quotes.") from error


def _matches(cells: list[Any], wanted: Sequence[str]) -> int:
    return len({str(cell).casefold() for cell in cells} & {name.casefold() for name in wanted})


def _filled(cells: list[Any]) -> int:
    return len(cells) - cells.count("")


def _locate(
    path: Path, rows: list[Row], wanted: Sequence[str], say: Say, delimiter: str | None
) -> Grid:
    """Take as the header the fullest line that has the most of the wanted names."""
    last = max((place for place, (_, cells) in enumerate(rows) if _filled(cells)), default=-1)
    if last < 0:
        raise ValueError(f"{path} is empty. Give a file with a header and rows.")
    head = max(
        range(min(last + 1, _SEARCHED)),
        key=lambda place: (_matches(rows[place][1], wanted), _filled(rows[place][1])),
    )
    line, header = rows[head]
    if any(_filled(cells) for _, cells in rows[:head]) and _matches(header, wanted):
        say(f"Took line {line} as the header, and skipped the text above it.")
    body = [row for row in rows[head + 1 : last + 1] if _filled(row[1])]
    if blank := last - head - len(body):
        say(f"Skipped {blank:,} blank row(s).")
    if repeats := sum(cells == header for _, cells in body):
        say(f"Skipped {repeats:,} repeat(s) of the header.")
        body = [row for row in body if row[1] != header]
    if not _matches(header, wanted):
        return Grid([str(cell) for cell in header], [], delimiter)
    width = max(place for place, name in enumerate(header) if name != "") + 1
    _drop_footer(body, width, say)
    for line, cells in body:
        short = len(cells) < width and delimiter is not None
        if short or _filled(cells[width:]):
            raise ValueError(
                f"Line {line} has {len(cells)} cell(s), starting {show(cells[0])}, but the header "
                f"has {width}. Correct the line, and quote any value that holds the separator."
            )
        cells[:] = (cells + [""] * width)[:width] if len(cells) != width else cells
    return _named(header[:width], body, delimiter)


def _drop_footer(body: list[Row], width: int, say: Say) -> None:
    while body and width > 1 and _filled(body[-1][1]) == 1:
        line, cells = body[-1]
        if not (isinstance(cells[0], str) and re.search(r"^#|^```|[^\W\d]{2}.*\s", cells[0])):
            break
        say(f"Skipped the note on line {line}, {show(cells[0])}.")
        body.pop()
    for line, cells in body[-1:]:
        for cell in cells:
            total = re.fullmatch(r"(?i)((grand )?totals?|sum|average|mean):?", str(cell))
            if total and sum(cell in other for _, other in body) == 1:
                raise ValueError(
                    f"Line {line} says {cell!r}, so it is not a row of data. Remove it."
                )


def _named(header: list[Any], body: list[Row], delimiter: str | None) -> Grid:
    kept = [j for j, name in enumerate(header) if name != "" or any(c[j] != "" for _, c in body)]
    names = [str(header[j]) or f"Unnamed: {j}" for j in kept]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"More than one column is named {listing(twice)}. Rename the repeats.")
    if len(kept) < len(header):
        body = [(line, [cells[j] for j in kept]) for line, cells in body]
    return Grid(names, body, delimiter)
