"""Splits an xlsx workbook into a grid of cells, which are not yet interpreted."""

from __future__ import annotations

import datetime
import io
import re
import unicodedata
import zipfile
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from quinn._front.files.layout import SEARCHED, UNCALCULATED, Grid, Say, matches, table_of

Rows = list[list[Any]]

# openpyxl reads neither of these: it skips merged ranges when it streams a sheet, and it takes
# every workbook to ask for a calculation.
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_TO_CALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false)""")
# Nor does it know the namespaces of Strict Open XML, or the built-in formats of East Asian and
# Thai dates and times.
_STRICT = re.compile(rb"""(=["']http://)purl\.oclc\.org/ooxml/(\w+)/""")
_ASIAN_TIMES = {32, 33, 75, 76, 78, 79, 80}
_ASIAN_DATES = {*range(27, 37), *range(50, 59), *range(71, 82)}


def from_workbook(file: io.BytesIO, wanted: Sequence[str], say: Say) -> Grid:
    """Read the first visible sheet that has the most of the `wanted` columns."""

    def fitness(title: str) -> int:
        rows = islice(visible[title].values, SEARCHED)
        return max((matches(map(_text, row), wanted) for row in rows), default=0)

    try:
        book, visible = _opened(file := _transitional(file), data_only=True)
        title = max(visible, key=fitness)
        rows = [list(map(_value, cells)) for cells in visible[title].rows]
        asks = _TO_CALCULATE.search(book.archive.read(book.parser.workbook_part_name))
        _mark_uncalculated(rows, _opened(file, data_only=False)[1][title].rows, bool(asks))
        parts = {sheet.name: link.target for sheet, link in book.parser.find_sheets()}
        merged = [ref.decode() for ref in _MERGED.findall(book.archive.read(parts[title]))]
    except Exception as error:
        raise ValueError("The file is not a readable xlsx workbook. Save it again.") from error
    if len(visible) > 1:
        say(f"Read the sheet {title!r}, the first of {len(visible)} that has the columns.")
    filled = _unmerged(rows, merged) if merged else rows
    typed = table_of(([isinstance(value, float) for value in row] for row in filled), False)
    unmerged = _texts(filled) if merged else None
    return Grid(_texts(rows), np.arange(len(rows)) + 1, None, typed, unmerged)


def unescaped(text: str) -> str:
    """Undo Excel's way of writing control codes, such as _x000D_ for a carriage return."""
    if "_x" not in text:
        return text
    from openpyxl.utils.escape import unescape

    # A character beyond 16 bits is escaped as two halves, which this joins.
    text = unescape(text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
    return re.sub(r"\r\n?", "\n", text)


def _transitional(file: io.BytesIO) -> io.BytesIO:
    """Give a Strict Open XML workbook the usual namespaces."""
    with zipfile.ZipFile(file) as source:
        if not any(_STRICT.search(source.read(n)) for n in source.namelist() if ".rels" in n):
            return file
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
            for name in source.namelist():
                usual = _STRICT.sub(rb"\1schemas.openxmlformats.org/\2/2006/", source.read(name))
                target.writestr(name, usual)
    return copy


def _opened(file: io.BytesIO, data_only: bool) -> tuple[Any, dict[str, Any]]:
    """Return the workbook's reader, and its visible sheets by their titles."""
    from openpyxl.reader.excel import ExcelReader

    book = ExcelReader(file, read_only=True, data_only=data_only)
    book.read()
    for position, style in enumerate(book.wb._cell_styles):
        if style.numFmtId in _ASIAN_DATES:
            style.numFmtId = 21 if style.numFmtId in _ASIAN_TIMES else 22  # h:mm:ss, or with a day
            book.wb._date_formats.add(position)
    for sheet in book.wb.worksheets:
        sheet.reset_dimensions()  # some programs record them wrongly
    return book, {s.title: s for s in book.wb.worksheets if s.sheet_state == "visible"}


def _value(cell: Any) -> Any:
    """Return a cell's stored value. That of an empty text is "", and no value at all is None."""
    if cell.value is None:
        return None if cell.data_type == "n" else ""
    if isinstance(cell.value, datetime.datetime) and cell.value.year <= 1904:
        from openpyxl.styles.numbers import is_datetime
        from openpyxl.utils.datetime import to_excel

        # From 24:00 on, a time in the format h:mm comes as a day at the start of the calendar.
        if is_datetime(cell.number_format.lower()) == "time":
            return datetime.timedelta(to_excel(cell.value, cell.parent.parent.epoch))
    return cell.value


def _mark_uncalculated(rows: Rows, formulas: Iterable[Sequence[Any]], asks: bool) -> None:
    """A program that cannot calculate stores no value, or stores 0 and `asks` for a calculation."""
    columns = defaultdict(list)
    for row, cells in zip(rows, formulas, strict=True):
        for j, cell in enumerate(cells):
            if cell.data_type == "f":
                columns[j].append(row)
    for j, holders in columns.items():
        stand_ins = asks and not any(row[j] for row in holders)
        for row in holders:
            if row[j] is None or (stand_ins and row[j] == 0):
                row[j] = UNCALCULATED


def _unmerged(rows: Rows, ranges: Iterable[str]) -> Rows:
    """Copy the value of each merged range, which only its first cell holds, to the others."""
    from openpyxl.utils import range_boundaries

    width = max(map(len, rows), default=0)
    filled = [row + [None] * (width - len(row)) for row in rows]
    for left, top, right, bottom in map(range_boundaries, ranges):
        if top > len(rows) or left > width:
            continue
        # A value that is alone in its row is a heading, which says nothing of the other columns.
        heading = sum(value not in (None, "") for value in rows[top - 1]) < 2
        for row in filled[top - 1 : bottom]:
            for j in range(left - 1, left if heading else min(right, width)):
                row[j] = filled[top - 1][left - 1]
    return filled


def _text(value: Any) -> str:
    return "" if value is None else unicodedata.normalize("NFC", unescaped(str(value)))


def _texts(rows: Rows) -> pa.Table:
    return table_of((list(map(_text, row)) for row in rows), "")
