"""Checks of single arguments, whose errors give the name, the value and what is allowed."""

from __future__ import annotations

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any, NoReturn

import numpy as np

from quinn._checks.messages import listing, setting, show
from quinn._math.arrays import Array


def refuse(name: str, value: Any, allowed: str) -> NoReturn:
    raise ValueError(f"{setting(name, value)} is not allowed. Use {allowed}.")


def is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def choice(name: str, value: Any, choices: Collection[Any]) -> Any:
    plain = value.item() if isinstance(value, np.generic) else value
    if not any(type(plain) is type(option) and plain == option for option in choices):
        refuse(name, value, f"one of {listing(choices)}")
    return plain


def whole(name: str, value: Any, low: int, high: float = np.inf, also: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"from {low} to {high:,}" if np.isfinite(high) else f"of at least {low}"
        refuse(name, value, f"a whole number {span}{also}")
    return int(value)


def whole_or_auto(name: str, value: Any, low: int, high: float = np.inf) -> int | None:
    return None if is_auto(value) else whole(name, value, low, high, ", or 'auto'")


def between(name: str, value: Any, low: float, high: float = np.inf, also: str = "") -> float:
    """Require a number strictly between two others."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        span = f"between {low:g} and {high:g}" if np.isfinite(high) else f"above {low:g}"
        refuse(name, value, f"a finite number {span}{also}")
    return float(value)


def vector(name: str, values: Any) -> Array:
    """Read a number, as an array with no axes, or a flat list of numbers."""
    try:
        array: Array = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError):
        refuse(name, values, "a number or a list of numbers")
    if array.ndim > 1:
        raise ValueError(f"{name} has shape {array.shape}. Use a number or a flat list of numbers.")
    if values is None or np.isnan(array).any():
        place = f" at position {np.isnan(array).argmax()}" if array.ndim else ""
        raise ValueError(f"{name} is missing (NaN){place}. Give a number.")
    return array


def levels(name: str, values: Any) -> Array:
    """Read one or more quantile levels."""
    array = vector(name, values)
    if not array.size:
        refuse(name, values, "at least one level")
    outside = array[(array <= 0) | (array >= 1)]
    if outside.size:
        raise ValueError(
            f"{name} contains {show(outside[0])}, which is outside (0, 1). "
            "Use a fraction, such as 0.95 for 95%."
        )
    return array


def generator(random_state: Any) -> np.random.Generator:
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    elif random_state is not None and not isinstance(random_state, np.random.Generator):
        whole("random_state", random_state, 0, also=", a NumPy generator, or None")
    return np.random.default_rng(random_state)


def seed(random_state: Any) -> int:
    return int(generator(random_state).integers(2**63))
