"""Decides what each column of a grid holds, and converts it. It refuses to guess."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks.messages import listing, show
from quinn._data.columns import Column
from quinn._front.files import spellings
from quinn._front.files.grids import Say

_KINDS: dict[str, tuple[Callable[[Any, str], Any], tuple[str, ...]]] = {
    "date": (spellings.date, ("dmy", "mdy", "ymd")),
    "number": (spellings.number, (".", ",")),
}
_DATE_NAME = r"(?i)date|day|time"
_FLAGS = {"date": "--dates", "number": "--decimal"}


@dataclass
class Cells:
    """One column: its distinct cells, their gaps left out, and each way to read them."""

    name: str
    lines: Sequence[int]
    position: np.ndarray  # of each row's cell in `distinct`
    distinct: list[Any]
    kind: str = "text"
    gaps: set[int] = field(default_factory=set)
    readings: dict[str, list[Any]] = field(default_factory=dict)

    def where(self, place: int) -> str:
        line = self.lines[int(np.argmax(self.position == place))]
        return f"{show(self.distinct[place])} at line {line}"

    def read_as(self, kind: str, styles: Sequence[str], required: bool) -> bool:
        """Keep every style that reads all the cells. A column that nearly reads is an error."""
        parse, counts = _KINDS[kind][0], np.bincount(self.position)
        gaps = self.marked(spellings.GAPS | spellings.WORDY_GAPS)
        filled = [place for place in range(len(self.distinct)) if place not in gaps]
        probe = [self.distinct[place] for place in filled[:200]]
        if not required and not any(parse(cell, style) for cell in probe for style in styles):
            return False
        found = {style: [parse(cell, style) for cell in self.distinct] for style in styles}
        failed = {style: [p for p in filled if found[style][p] is None] for style in styles}
        if stray := min(failed.values(), key=len):
            mostly = counts[stray].sum() <= counts[filled].sum() / 2 or len(stray) < 0.4 * len(
                filled
            )
            compact = kind == "date" and all(spellings.number(cell, ".") for cell in probe)
            if required or (mostly and not compact):
                other = "" if required else f", or pass --category {self.name!r}"
                raise ValueError(
                    f"Column {self.name!r} holds {kind}s but for {self.where(stray[0])}. "
                    f"Write it as the others are written, or empty it{other}."
                )
            return False
        self.kind, self.gaps = kind, gaps
        self.readings = {style: found[style] for style in styles if not failed[style]}
        return True

    def marked(self, words: set[str]) -> set[int]:
        return {p for p, cell in enumerate(self.distinct) if str(cell).casefold() in words}

    def disputed(self) -> int | None:
        """Return a cell whose value depends on the style."""
        each = enumerate(zip(*self.readings.values(), strict=True))
        return next((p for p, values in each if p not in self.gaps and len(set(values)) > 1), None)


@dataclass
class Interpreter:
    """`known` are a fit's columns, and `styles` how each was read, as "style unit"."""

    say: Say
    delimiter: str | None
    forced: Mapping[str, str | None]  # a style for numbers and one for dates, from the flags
    known: Mapping[str, Column]
    styles: dict[str, str]

    def convert(self, raw: Mapping[str, list[Any]], lines: Sequence[int]) -> pd.DataFrame:
        columns = [self._examine(name, cells, lines) for name, cells in raw.items()]
        numeric = [c for c in columns if c.kind != "text"]
        gap_words = {str(c.distinct[p]).casefold() for c in numeric for p in c.gaps}
        table = {}
        for column in columns:
            if column.kind == "text":
                values = self._levels(column, spellings.GAPS | gap_words)
            else:
                values = self._quantities(column, self._style(column, columns))
            table[column.name] = values.take(column.position).reset_index(drop=True)
        marks = {str(c.distinct[p]) for c in columns for p in c.gaps} - {""}
        if marks:
            self.say(f"Read {listing(sorted(marks))} as missing.")
        return pd.DataFrame(table)

    def _examine(self, name: str, cells: list[Any], lines: Sequence[int]) -> Cells:
        position, distinct = pd.factorize(np.array(cells, dtype=object), use_na_sentinel=False)
        column, known = Cells(name, lines, position, list(distinct)), self.known.get(name)
        if known is None or not known.categorical:
            required = known is not None and known.kind in _KINDS
            for kind in [known.kind] if known and required else _KINDS:
                forced = self.forced[kind]
                if column.read_as(kind, [forced] if forced else _KINDS[kind][1], required):
                    break
        return column

    def _style(self, column: Cells, columns: list[Cells]) -> str:
        """Choose by the column, then the rest of the file, then the fit, then the custom."""
        options, place = list(column.readings), column.disputed()
        evidence = {
            next(iter(other.readings))
            for other in columns
            if other.kind == column.kind and len(other.readings) == 1
        }
        if len(options) > 1 and len(evidence) == 1 and evidence <= set(options):
            return evidence.pop()
        before = self.styles.get(column.name, "").partition(" ")[0]
        if place is None:
            return options[0] if len(options) == 1 else "?"
        cell = str(column.distinct[place])
        plain = column.kind == "number" and "," not in cell
        if plain and self.delimiter == ",":
            return "."
        if before in options:
            return before
        if column.kind == "date" and re.match(r"\d+\.\d+\.", cell) and "dmy" in options:
            return "dmy"
        flags = " or ".join(f"{_FLAGS[column.kind]} {style}" for style in options)
        raise ValueError(
            f"Column {column.name!r} is ambiguous: {column.where(place)} can be read in more than "
            f"one way. Pass {flags}."
        )

    def _quantities(self, column: Cells, style: str) -> pd.Series:
        found = column.readings.get(style) or next(iter(column.readings.values()))
        values = [None if p in column.gaps else value for p, value in enumerate(found)]
        if column.kind == "date":
            self.styles[column.name] = style
            return pd.Series(pd.to_datetime(values, utc=True))
        units = {value[1]: place for place, value in enumerate(values) if value}
        if len(units) > 1:
            one, other = (column.where(place) for place in list(units.values())[:2])
            raise ValueError(
                f"Column {column.name!r} mixes units: {one} and {other}. "
                f"Write plain numbers, or pass --category {column.name!r}."
            )
        unit, before = next(iter(units), ""), self.styles.get(column.name, "").partition(" ")[2]
        # A bare number may be a share or a percentage, but any other unit can go unsaid.
        clash = unit != before and ("%" in (unit, before) or (unit and before))
        if column.name in self.styles and units and clash:
            raise ValueError(
                f"Column {column.name!r} has {column.where(units[unit])}, but it was fitted "
                f"{f'in {before!r}' if before else 'as plain numbers'}. Write it in the same way."
            )
        if unit:
            self.say(f"Read column {column.name!r} as numbers in {unit!r}.")
        if column.name not in self.known and re.search(_DATE_NAME, column.name):
            days = [value[0] for value in values if value]
            if days and min(days) > 20_000 and max(days) < 60_000:
                self.say(
                    f"Column {column.name!r} may be Excel's day numbers; it is read as numbers."
                )
        self.styles[column.name] = f"{style} {unit}".strip()
        series = pd.Series([value[0] if value else np.nan for value in values], dtype=float)
        whole = series.notna().all() and (series.abs() < 2**53).all() and (series % 1 == 0).all()
        return series.astype(int) if whole else series

    def _levels(self, column: Cells, gap_words: set[str]) -> pd.Series:
        known = self.known.get(column.name)
        exact = {str(level): level for level in (known.levels if known else ())}
        loose = {text.casefold(): level for text, level in exact.items()}
        texts = [str(cell) for cell in column.distinct]
        column.gaps = {p for p in column.marked(gap_words) if texts[p] not in exact}
        filled = [text.casefold() for p, text in enumerate(texts) if p not in column.gaps]
        if not exact and set(filled) <= set(spellings.TRUTH):
            loose = dict(spellings.TRUTH)
        elif len(set(filled)) < len(filled) and not exact:
            self.say(
                f"Column {column.name!r} has levels that differ only in case; they stay apart."
            )
        values = [
            None if p in column.gaps else exact.get(text, loose.get(text.casefold(), text))
            for p, text in enumerate(texts)
        ]
        return pd.Series(values, dtype="category" if known else object)
