"""Makes the library's messages speak of flags and of a file's lines."""

from __future__ import annotations

from dataclasses import dataclass, field

from quinn._checks.messages import Terms, show
from quinn._front.cli.main import parser
from quinn._math.arrays import Array


def _flag(name: str) -> str | None:
    """Return the flag that sets one of the library's arguments, if there is one."""
    word = {"n_jobs": "jobs", "random_state": "seed"}.get(name, name)
    fitting = parser().parse_args(["fit", "-", "--response", "y"])
    return f"--{word}" if word in fitting or word == "given" else None


@dataclass(frozen=True)
class CommandTerms(Terms):
    """`lines` holds each row's line in the file, if the file has lines."""

    lines: Array | None
    response_name: str = "y"
    cautions: list[str] = field(default_factory=list)

    def setting(self, name: str, value: object) -> str:
        if not (flag := _flag(name)):
            return super().setting(name, value)
        if isinstance(value, list) and not value:
            return f"{flag} with no value"
        value = None if value is False else value
        values = value if isinstance(value, list | tuple) else [] if value is True else [value]
        return " ".join([flag, *("none" if v is None else show(v) for v in values)])

    def argument(self, name: str) -> str | None:
        return _flag(name)

    def row(self, position: int) -> str:
        return super().row(position) if self.lines is None else f"line {self.lines[position]}"

    def response(self) -> str:
        return self.response_name

    def note(self, caution: str) -> None:
        if caution not in self.cautions:
            self.cautions.append(caution)

    def drop_column(self) -> str:
        return "Drop it with --ignore"

    def make_category(self, name: str) -> str:
        return f"pass --category {name!r}"
