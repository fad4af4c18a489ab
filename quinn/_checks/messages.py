"""Warnings, and the wording that messages share."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType

import numpy as np

_PACKAGE = str(Path(__file__).parents[1])
_LONGEST = 80  # characters of one value, so that a message stays readable


class Terms:
    """How messages name settings and rows: as Python does, unless a front end has its own."""

    def setting(self, name: str, value: object) -> str:
        """Write an argument with its value, as a user would type it."""
        shown = f"[{listing(value, len(value))}]" if isinstance(value, list) else show(value)
        return f"{name}={shown}"

    def argument(self, name: str) -> str | None:
        """Name an argument, or return None if these users cannot set it."""
        return name

    def row(self, position: int) -> str:
        return f"row {position}"

    def response(self) -> str:
        """Name a response that has no name of its own."""
        return "y"

    def note(self, caution: str) -> None:
        """Hear of a warning about the data, which a front end may keep."""

    def drop_column(self) -> str:
        """Tell the user how to leave out the column just named."""
        return "Drop it"

    def make_category(self, name: str) -> str:
        """Say how to have a column read as labels, as an order that starts in lower case."""
        return "make it categorical with .astype('category')"


_terms: ContextVar[Terms | None] = ContextVar("terms", default=None)


def terms() -> Terms:
    return _terms.get() or Terms()


@contextmanager
def in_terms(chosen: Terms) -> Iterator[None]:
    token = _terms.set(chosen)
    try:
        yield
    finally:
        _terms.reset(token)


def setting(name: str, value: object) -> str:
    return terms().setting(name, value)


def warn(message: str, category: type[Warning] = UserWarning, of_data: bool = True) -> None:
    """Warn at the line that called into the package, however deep this call is."""
    if of_data and category is UserWarning:
        terms().note(message)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def show(value: object) -> str:
    """Write a value as a user would type it."""
    if isinstance(value, np.generic) and not isinstance(value, np.datetime64):
        value = value.item()
    if isinstance(value, float):
        return "NaN" if np.isnan(value) else f"{value:.12g}"
    text = repr(value)
    return text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."


def listing(values: Iterable[object], most: int = 8) -> str:
    shown = [show(value) for value in values]
    extra = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + extra


def count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def first_row(flags: np.ndarray) -> tuple[int, str]:
    """Return the first flagged position, and a phrase that gives it and counts the rest."""
    rows = np.flatnonzero(flags)
    others = f" (and {len(rows) - 1:,} more)" if len(rows) > 1 else ""
    return int(rows[0]), f"at {terms().row(int(rows[0]))}{others}"
