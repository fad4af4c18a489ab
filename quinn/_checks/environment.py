"""Undoes changes to the process's environment that other libraries make or need."""

from __future__ import annotations

import os
from collections.abc import Iterator

from quinn._math.sharing import shared


@shared
def variable_restored(name: str) -> Iterator[None]:
    before = os.environ.get(name)
    try:
        yield
    finally:
        if before is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = before
