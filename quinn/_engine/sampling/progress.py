"""The progress bar of any slow job."""

from __future__ import annotations

import sys
from typing import Any

from tqdm.auto import tqdm

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def bar(title: str, total: float, progress: bool | str) -> Any:
    """Under ``"auto"`` it shows in a terminal or a notebook, but not in a log."""
    if progress == "auto":
        progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return tqdm(
        desc=title, total=total, bar_format=_FORMAT, smoothing=0, leave=False, disable=not progress
    )
