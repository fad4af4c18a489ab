"""Refuses pandas objects whose rows would pair one way by position, and another way by label."""

from __future__ import annotations

from typing import Any

import pandas as pd


def check_paired(**parts: Any) -> None:
    """Either way may be the wrong one: a Series made from an array has new labels from 0."""
    indexes = {k: v.index for k, v in parts.items() if isinstance(v, pd.DataFrame | pd.Series)}
    first = next(iter(indexes), "")
    for name, index in indexes.items():
        if (row := _first_moved(indexes[first], index)) is not None:
            ours, theirs = (each[row : row + 1].tolist()[0] for each in (indexes[first], index))
            by_label = f"pass {name}.loc[{first}.index]" if index.is_unique else "sort both alike"
            raise ValueError(
                f"{first} and {name} have the same index labels in different orders: row {row} is "
                f"{ours!r} in {first} and {theirs!r} in {name}. To pair them by label, {by_label}. "
                f"To pair them by position, pass {name}.to_numpy()."
            )


def _first_moved(one: pd.Index, other: pd.Index) -> int | None:
    """Return the first row whose labels differ, if the two differ in nothing but their order."""
    if len(one) != len(other) or one.equals(other):
        return None
    both = one.to_flat_index().astype(object).append(other.to_flat_index().astype(object))
    ours, theirs = pd.factorize(both)[0].reshape(2, -1)
    moved = ours != theirs
    return int(moved.argmax()) if moved.any() and sorted(ours) == sorted(theirs) else None
