"""Converts each column of text to numbers, times or labels. It refuses what is ambiguous."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from quinn._checks.messages import listing, show
from quinn._data import period_text
from quinn._data.columns import Column, Kind, decide_kind
from quinn._data.labels import TRUTH, Label
from quinn._data.tables import sampled
from quinn._front.files import spellings
from quinn._front.files.layout import NO_SEPARATOR, Grid, Say, folded
from quinn._front.files.workbook import unescaped
from quinn._math.arrays import Array

_GAPS = {"", "na", "n/a", "n.a.", "nan", "null", "#n/a", "<na>", "nat", "\\n", ".", "-", "--", "?",
         "\u2013", "\u2014"}  # fmt: skip
_WORDY_GAPS = {"none", "missing", "unknown", "nil", "(blank)", "(null)"}  # or, in text, levels
# For each kind, its parser, its styles and the flag that picks one. Dates come first, so that
# 20240131 is one.
_KINDS: dict[Kind, tuple[Any, tuple[str, ...], str]] = {
    "date": (spellings.dates, ("dmy", "mdy", "ymd"), "--dates"),
    "number": (spellings.numbers, (".", ","), "--decimal"),
    "duration": (spellings.spans, ("h:m:s",), ""),
}
_CLOCK = r"(?i)\d\d:\d\d|:\d\d ?[ap]"  # unlike 1:10, which may be a ratio
_EXCEL_DAYS = (20_000, 60_000)  # 1954 to 2064, as a spreadsheet counts them


@dataclass
class Cells:
    """One column, and its values in each style that reads all of it. Labels have none."""

    name: str
    text: pa.ChunkedArray
    lines: Array
    filled: Array
    kind: Kind = "category"
    readings: spellings.Readings = field(default_factory=dict)

    def where(self, flags: Array) -> str:
        row = (flags & self.filled).argmax()
        return f"{show(self.text[row].as_py())} at line {self.lines[row]}"


@dataclass
class Interpreter:
    """`known` are a fit's columns, and `styles` how each was read, as "style unit"."""

    grid: Grid
    say: Say
    forced: Mapping[str, str | None]  # the style that each flag asks for
    known: Mapping[str, Column]
    styles: Mapping[str, str]

    def convert(self, names: Mapping[str, str]) -> tuple[pd.DataFrame, dict[str, str]]:
        """Return some columns' values under new `names`, and how each was written."""
        columns = [self._examine(old, name) for old, name in names.items()]
        marks = {m for c in columns if c.readings for m in _distinct(c.text, ~c.filled)}
        table, styles, gap_words = {}, {}, _GAPS | {mark.lower() for mark in marks}
        for column in columns:
            if column.readings:
                style = self._style(column, columns)
                table[column.name], unit = self._quantities(column, style)
                styles[column.name] = f"{style} {unit}".strip()
            else:
                table[column.name], gaps = self._labels(column, gap_words)
                marks |= gaps
        if marks - {""}:
            self.say(f"Read {listing(sorted(marks - {''}))} as missing.")
        return pd.DataFrame(table, copy=False), styles

    def _examine(self, old: str, name: str) -> Cells:
        text, known = self.grid.cells[old], self.known.get(name)
        gaps = pc.is_in(pc.ascii_lower(text), pa.array(_GAPS | _WORDY_GAPS)).to_numpy()
        column = Cells(name, text, self.grid.lines, ~gaps)
        text = text.take(pa.array(np.arange(len(text)), mask=gaps)) if gaps.any() else text
        if self.grid.typed:
            exact = pc.replace_substring(text, ".", spellings.POINT)
            text = pc.if_else(self.grid.typed[old], exact, text)

        def best(kind: Kind, cells: pd.Series) -> Array:
            return min((v for v, _ in self._parse(kind, pa.array(cells)).values()), key=_missing)

        if known:
            periods = known.form and np.isfinite(period_text.days(text.to_pandas())).any()
            column.kind = "category" if periods else known.kind
        elif not gaps.all():
            present = pd.Series(pd.arrays.ArrowExtensionArray(text.drop_null()))
            # The model reads "1998 Q1" itself, which here would be a number with a unit.
            if not present.iloc[0].isdigit() and period_text.form_of(present):
                return column
            clocked = spellings.found(sampled(text.drop_null()), _CLOCK).any()
            kinds = [kind for kind in _KINDS if kind != "duration" or clocked]
            column.kind = decide_kind(present, {kind: partial(best, kind) for kind in kinds})
        if column.kind in _KINDS:
            found = self._parse(column.kind, text)
            column.readings = {s: r for s, r in found.items() if _missing(r[0]) == gaps.sum()}
            # In a text file nothing says that 08:30 beside "closed" is more than a label.
            optional = column.kind == "duration" and not known and self.grid.separator
            if not column.readings and not optional:
                stray = pd.isna(min((values for values, _ in found.values()), key=_missing))
                other = "" if known else f", or pass --category {name!r}"
                raise ValueError(
                    f"Column {name!r} holds {column.kind}s but for {column.where(stray)}. "
                    f"Write it as the others are written, or empty it{other}."
                )
        return column

    def _parse(self, kind: Kind, cells: pa.Array) -> spellings.Readings:
        parser, styles, flag = _KINDS[kind]
        return dict(parser(cells, (style,) if (style := self.forced.get(flag)) else styles))

    def _style(self, column: Cells, columns: list[Cells]) -> str:
        """Choose among a column's readings. "?" says that they agree and nothing tells which."""
        options, values = list(column.readings), [v for v, _ in column.readings.values()]
        if len(options) == 1:
            return options[0]
        before = {name: style.partition(" ")[0] for name, style in self.styles.items()}
        fitted = before[column.name] if before.get(column.name) in options else None
        # A column that is written as it was in the fit is no sign that this one has changed.
        witnesses = {
            style: other.name for other in columns for style in other.readings
            if len(other.readings) == 1 and style in options
            and not (fitted and before.get(other.name) == style)
        }  # fmt: skip
        witnessed = next(iter(witnesses)) if len(witnesses) == 1 else None
        disputed = column.filled & np.any([other != values[0] for other in values], axis=0)
        if not disputed.any():
            return witnessed if witnessed and witnessed != self.grid.separator else "?"
        flag = _KINDS[column.kind][2]
        cell, custom = column.text[disputed.argmax()].as_py(), None
        if "dmy" in options and re.match(r"\d+\.\d+\.", cell):
            custom = "dmy"
        elif "." in options and "," not in cell and self.grid.separator in (",", NO_SEPARATOR):
            custom = "."
        if custom and fitted in (None, custom):
            if witnessed not in (None, custom):
                self.say(
                    f"Read {column.name!r} as with {flag} {custom!r}, as is the custom, though "
                    f"column {witnesses[witnessed]!r} is written otherwise."
                )
            return custom
        if not (style := witnessed or fitted):
            raise _ambiguity(column, flag, options, disputed)
        source = f"column {witnesses[style]!r}" if witnessed else "the fit"
        self.say(f"Read {column.name!r} as with {flag} {style!r}, going by {source}.")
        return style

    def _quantities(self, column: Cells, style: str) -> tuple[Any, str]:
        name = column.name
        values, extra = column.readings.get(style) or next(iter(column.readings.values()))
        if column.kind != "number" or not column.filled.any():
            # The model learns the zone from ISO text.
            return values if extra is None else pd.array(extra, "string[pyarrow]"), ""
        unit, *others = [""] if extra is None else _distinct(extra, column.filled)
        if others:
            one, other = (column.where(np.asarray(extra) == each) for each in (unit, others[0]))
            raise ValueError(
                f"Column {name!r} mixes units: {one} and {other}. "
                f"Write plain numbers, or pass --category {name!r}."
            )
        before = self.styles.get(name, f"? {unit}").partition(" ")[2]
        # A bare number may be a share or a percentage, but any other unit can go unsaid.
        if unit != before and ("%" in (unit, before) or (unit and before)):
            raise ValueError(
                f"Column {name!r} has {column.where(column.filled)}, but it was fitted "
                f"{f'in {before!r}' if before else 'as plain numbers'}. Write it in the same way."
            )
        if unit:
            self.say(f"Read column {name!r} as numbers in {unit!r}.")
        dated = name not in self.known and re.search(r"(?i)date|day|time", name)
        if dated and _EXCEL_DAYS[0] < np.nanmin(values) <= np.nanmax(values) < _EXCEL_DAYS[1]:
            self.say(f"Column {name!r} may be Excel's day numbers; it is read as numbers.")
        # Integers let the model recognise a row number. Beyond 2^53 a float has lost digits.
        whole = np.all((np.abs(values) < 2**53) & (values == np.floor(values)))
        return values.astype(int) if whole else values, unit

    def _labels(self, column: Cells, gap_words: set[str]) -> tuple[pd.Series, set[str]]:
        """Return the labels, and the texts that were taken as gaps."""
        known, distinct = self.known.get(column.name), column.text.unique()
        exact = {str(level): level for level in (known.levels if known else ())}
        loose: dict[str, Any] = {folded(unescaped(text)): level for text, level in exact.items()}
        texts = distinct.to_pylist()
        filled = [text.casefold() for text in texts if text.casefold() not in gap_words]
        if exact:  # such a word was a gap in the fit, unless it is a level
            loose = dict.fromkeys(_WORDY_GAPS) | loose
            others = [
                t for t in texts if t.casefold() not in loose and t.casefold() not in gap_words
            ]
            exact |= self._same_days(column, others, exact)
        elif set(filled) <= set(TRUTH):
            loose = dict(TRUTH)
        elif len({unicodedata.normalize("NFKC", t).rstrip(".") for t in filled}) < len(filled):
            self.say(
                f"Column {column.name!r} has levels that differ in case or form; they stay apart."
            )
        loose |= dict.fromkeys(gap_words)
        labels = np.array([exact.get(t, loose.get(t.casefold(), t)) for t in texts], dtype=object)
        values = labels[pc.index_in(column.text, distinct).to_numpy()]
        gaps = {text for text, label in zip(texts, labels, strict=True) if label is None}
        return pd.Series(values, dtype="category" if known else object), gaps

    def _same_days(
        self, column: Cells, texts: list[str], levels: dict[str, Label]
    ) -> dict[str, Label]:
        """Find the texts that are a level's date, in the form of another program or country."""
        if not texts:
            return {}
        readings = self._parse("date", pa.array([*levels, *texts]))
        pairings = {}
        for style, (days, offsets) in readings.items():
            if offsets is None and not _missing(days):
                fitted = dict(zip(days, levels.values(), strict=False))
                new = zip(texts, days[len(levels) :], strict=True)
                pairings[style] = {text: fitted[day] for text, day in new if day in fitted}
        first, *rest = list(pairings.values()) or [{}]
        for text in texts:
            if any(other.get(text) != first.get(text) for other in rest):
                raise _ambiguity(column, "--dates", pairings, np.asarray(column.text) == text)
        return first


def _ambiguity(column: Cells, flag: str, styles: Iterable[str], disputed: Array) -> ValueError:
    flags = " or ".join(f"{flag} {style}" for style in styles)
    return ValueError(
        f"Column {column.name!r} is ambiguous: {column.where(disputed)} can be read in "
        f"more than one way. Pass {flags}."
    )


def _distinct(text: pa.Array, flags: Array) -> list[str]:
    return list(text.filter(flags).unique().to_pylist()) if flags.any() else []


def _missing(values: Array) -> int:
    return int(pd.isna(values).sum())
