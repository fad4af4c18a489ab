"""Finds the columns of which the user knows how they act, and refuses what cannot hold."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from quinn._checks import arguments as check
from quinn._checks.messages import setting, show, terms, warn
from quinn._data.covariates import Covariates, named_in
from quinn._data.encoding import Covariate, check_places, checked_exposures
from quinn._data.response import Observations
from quinn._data.terms.levels import Table
from quinn._data.ties import bounded_by_atoms
from quinn._fitting.options import Knowledge
from quinn._math.arrays import Array
from quinn._math.warp import Warp
from quinn._posterior.conditioning import counted, refuse_late_entry

_PLACES = ("series", "coordinates")
# A column may be in several lists only if they are among one of these sets.
_TOGETHER = [{direction, "linear", *_PLACES} for direction in ("increasing", "decreasing")]


@dataclass(frozen=True)
class Roles:
    """The arguments that name each column."""

    of: dict[str, list[str]]

    @classmethod
    def among(cls, names: list[str], knowledge: Knowledge, groups: Collection[str]) -> Roles:
        found: dict[str, list[str]] = {}
        for argument, asked in vars(knowledge).items():
            for name in named_in(_word(argument), asked, names):
                found.setdefault(name, []).append(argument)
        for name, arguments in found.items():
            every = arguments + ["groups"] * (name in groups)
            if len(every) > 1 and not any(set(every) <= allowed for allowed in _TOGETHER):
                copy = ", or make a copy of the column for the groups" * (name in groups)
                raise ValueError(
                    f"Column {name!r} is in {' and '.join(map(_word, every))}, which conflict. "
                    f"Keep it in one of them{copy}."
                )
        return cls(found)

    def named(self, *arguments: str) -> list[str]:
        return [name for name, own in self.of.items() if set(own) & set(arguments)]

    @property
    def exposure(self) -> bool:
        return bool(self.named("exposure"))

    @property
    def directed(self) -> bool:
        return bool(self.named("increasing", "decreasing"))

    def check_rows(self, response: Observations) -> None:
        """Refuse the kinds of row that cannot depend on their neighbours."""
        if self.named(*_PLACES):
            refuse_late_entry(response)
            counted(response.frequencies, len(response.lower))

    def support(self, warp: Warp, response: Observations, finds_atoms: bool) -> Warp:
        """Return the warp with the bounds and atoms that these roles imply."""
        if self.exposure:
            return _for_an_exposure(warp, response, finds_atoms)
        if not self.directed:
            return warp
        # Only an atom with nothing beyond it can gain or lose, and keep every quantile's direction.
        warp = bounded_by_atoms(warp, response)
        if warp.discrete and warp.found_atoms:  # a heap can do without its atom
            ends = tuple(atom for atom in warp.atoms if atom in (warp.lower, warp.upper))
            warp = replace(warp, atoms=ends, found_atoms=ends)
        if inner := [atom for atom in warp.atoms if warp.lower < atom < warp.upper]:
            warn(
                f"The atom at {show(inner[0])} is not a bound of the response, so its probability "
                "is fitted as the same at all values of the covariates that have a direction."
            )
        return warp

    def applied(self, covariates: Covariates, codes: Array, weights: Array) -> Covariates:
        """Encode each such column for its role. `codes` are of the rows that have weight."""
        items, used = list(covariates.items), weights > 0
        for name, arguments in self.of.items():
            item = items[j := covariates.position(name)]
            for argument in arguments:
                _check_kind(item, argument)
            every, route = np.ones(len(used)), "line" if "linear" in arguments else "units"
            every[used] = codes[:, j]
            if "exposure" in arguments:
                route = "exposure"
                checked_exposures(name, every)
            direction = ("increasing" in arguments) - ("decreasing" in arguments)
            if direction or route != "units":
                large = item.term(Table) is not None
                own = codes[:, j], weights[used], True, large
                items[j] = Covariate.learn(item.column, *own, direction, route)
            if name in self.named(*_PLACES):
                check_places(name, every)
                items[j] = replace(items[j], place=True)
        return covariates.with_items(items, len(codes))


def _word(argument: str) -> str:
    return terms().argument(argument) or argument


def _check_kind(item: Covariate, argument: str) -> None:
    column = item.column
    flag = all(isinstance(level, bool) for level in column.levels)
    if argument in ("exposure", "coordinates") and column.kind not in ("number", "duration"):
        need, remedy = "numbers", "Name a column of numbers"
    elif argument == "series" and column.categorical:
        need, remedy = "dates or numbers", "Convert it to one of those"
    elif column.kind == "category" and not flag:
        need, remedy = "an order", "Give it as numbers, or as an ordered categorical"
    else:
        return
    held = f"labels, such as {show(column.levels[0])}" if column.categorical else "dates"
    raise ValueError(
        f"Column {column.name!r} is in {_word(argument)}, which needs {need}, but it holds "
        f"{held}. {remedy}."
    )


def _for_an_exposure(warp: Warp, response: Observations, finds_atoms: bool) -> Warp:
    """Take the logarithm of a response that is never negative, with an atom for any zeros."""
    if warp.lower not in (0, -np.inf) or np.isfinite(warp.upper):
        ends = tuple(end if np.isfinite(end) else None for end in (warp.lower, warp.upper))
        allowed = (
            f"{setting('bounds', (0, None))} with an exposure, in proportion to which it grows"
        )
        check.refuse("bounds", ends, allowed)
    if any(warp.atoms):
        check.refuse("atoms", list(warp.atoms), "no atom but 0 with an exposure")
    response.refuse(
        response.used & (response.upper < 0),
        ", but a response in proportion to an exposure cannot be negative",
        f"Correct it, drop the row, or leave out {_word('exposure')}.",
    )
    zeros = (finds_atoms or bool(warp.resolution)) and (response.upper[response.used] == 0).any()
    if not warp.atoms and (warp.discrete or zeros):
        warp = replace(warp, atoms=(0.0,), found_atoms=(0.0,))
    return replace(warp, lower=0.0, logged=True)
