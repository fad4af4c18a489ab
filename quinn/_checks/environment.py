"""Undoes changes to the process's environment that other libraries make or need."""

from __future__ import annotations

import os
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

_counting = threading.Lock()
_users: Counter[str] = Counter()
_before: dict[str, str | None] = {}


@contextmanager
def variable_restored(name: str) -> Iterator[None]:
    """Put a variable back as it was, once the last thread inside such a block has left."""
    with _counting:
        if not _users[name]:
            _before[name] = os.environ.get(name)
        _users[name] += 1
    try:
        yield
    finally:
        with _counting:
            _users[name] -= 1
            if not _users[name]:
                if (value := _before[name]) is None:
                    os.environ.pop(name, None)
                else:
                    os.environ[name] = value
