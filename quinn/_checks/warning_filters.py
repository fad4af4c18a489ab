"""Keeps other libraries from changing the user's warning filters."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any


def import_quietly(name: str, notice: str) -> ModuleType:
    """Import a module, ignoring the one warning whose text matches `notice`.

    Python's own context manager swaps the whole list of filters, so another thread can leave
    it swapped for good. This only takes out again the entries that the import put in.
    """
    before = list(warnings.filters)
    warnings.filterwarnings("ignore", notice)
    try:
        return import_module(name)
    finally:
        filters: Any = warnings.filters
        filters[:] = [entry for entry in filters if entry in before]


@contextmanager
def filters_restored() -> Iterator[None]:
    """Undo what worker threads do to the filters. They must have ended when the block does.

    scikit-learn swaps the filters as it checks and fits, and threads that do so at once
    restore each other's.
    """
    filters: Any = warnings.filters
    before = list(filters)
    try:
        yield
    finally:
        filters[:] = before
        warnings.filters = filters
