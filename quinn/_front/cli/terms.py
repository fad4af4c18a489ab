"""Makes the library's messages speak of flags and of a file's lines."""

from __future__ import annotations

from dataclasses import dataclass

from quinn._checks.messages import Terms, show
from quinn._math.arrays import Array

_FLAGS = {
    "atoms": "--atoms",
    "bounds": "--bounds",
    "coordinates": "--coordinates",
    "decreasing": "--decreasing",
    "discrete": "--discrete",
    "effort": "--effort",
    "exposure": "--exposure",
    "given": "--given",
    "groups": "--groups",
    "increasing": "--increasing",
    "linear": "--linear",
    "n_jobs": "--jobs",
    "random_state": "--seed",
    "resolution": "--resolution",
    "series": "--series",
    "unshrunk": "--unshrunk",
    "weighting": "--weighting",
}


@dataclass(frozen=True)
class CommandTerms(Terms):
    """`lines` holds each row's line in the file, if the file has lines."""

    lines: Array | None

    def setting(self, name: str, value: object) -> str:
        if name not in _FLAGS:
            return super().setting(name, value)
        if isinstance(value, list) and not value:
            return f"{_FLAGS[name]} with no value"
        values = value if isinstance(value, list | tuple) else [] if value is True else [value]
        return " ".join([_FLAGS[name], *("none" if v is None else show(v) for v in values)])

    def argument(self, name: str) -> str | None:
        return _FLAGS.get(name)

    def row(self, position: int) -> str:
        return super().row(position) if self.lines is None else f"line {self.lines[position]}"

    def drop_column(self) -> str:
        return "Drop it with --ignore"

    def make_category(self, name: str) -> str:
        return f"pass --category {name!r}"
