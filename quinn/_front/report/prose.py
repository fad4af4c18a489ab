"""How the report writes a value, a list and a change."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from quinn._front.plots.canvas import number


def value(item: Any, digits: int = 3) -> str:
    if isinstance(item, np.datetime64):
        return str(item)[:10]
    if isinstance(item, np.timedelta64):
        return f"{value(float(item / np.timedelta64(1, 'D')))} days"
    return number(item, digits) if isinstance(item, float) else f"“{item}”"


def quantile(level: float) -> str:
    return "median" if level == 0.5 else f"{level:.0%} quantile"


def joined(words: Sequence[str], most: int = 6) -> str:
    words = [*words[:most], f"{len(words) - most:,} more"] if words[most:] else words
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def difference(estimate: float, low: float, high: float) -> str:
    """Put a difference and its interval in words that "than" can follow."""
    size, down, up = (value(abs(end)) for end in (estimate, low, high))
    way = "lower" if estimate < 0 else "higher"
    if low < 0 < high:
        return f"may be {size} {way} (anywhere from {down} lower to {up} higher)"
    return f"is {size} {way} ({up} to {down})" if low < 0 else f"is {size} {way} ({down} to {up})"


def change(estimate: float, low: float, high: float) -> str:
    """Put a change and its interval in words, with no minus sign."""
    if low == high == 0:
        return "stays the same"
    size, down, up = (value(abs(end)) for end in (estimate, low, high))
    if low < 0 < high:
        way = "fall" if estimate < 0 else "rise"
        return f"may {way} by {size} (anywhere from a fall of {down} to a rise of {up})"
    return f"falls by {size} ({up} to {down})" if low < 0 else f"rises by {size} ({down} to {up})"
