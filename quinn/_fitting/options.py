"""The estimator's arguments, checked. None stands for ``"auto"``."""

from __future__ import annotations

from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks import arguments as check
from quinn._checks import limits
from quinn._checks.messages import setting
from quinn._math.warp import Warp

_LEAST_ACCEPT = 0.1  # CmdStan refuses less
_CHAINS = 4
_WEIGHTINGS = ("auto", "frequency", "sampling")


@dataclass(frozen=True)
class Knowledge:
    """The columns of which the user knows how they act, under the arguments' own names."""

    increasing: tuple[str | int, ...]
    decreasing: tuple[str | int, ...]
    linear: tuple[str | int, ...]
    exposure: tuple[str | int, ...]
    series: tuple[str | int, ...]
    coordinates: tuple[str | int, ...]

    @classmethod
    def read(cls, given: dict[str, Any], adaptive: bool) -> Knowledge:
        lists = {field.name: read_columns(field.name, given[field.name]) for field in fields(cls)}
        for name, columns in lists.items():
            if columns and not adaptive:
                reason = "the default model: this would change the paper's"
                check.refuse(name, given[name], reason)
        for name, count in (("exposure", 1), ("series", 1), ("coordinates", 2)):
            if lists[name] and not len(lists[name]) == len(set(lists[name])) == count:
                check.refuse(name, given[name], ("one column", "two different columns")[count - 1])
        if lists["series"] and lists["coordinates"]:
            reason = "series or coordinates, not both: rows have one distance between them"
            check.refuse("coordinates", given["coordinates"], reason)
        return cls(**lists)


@dataclass(frozen=True)
class Options:
    adaptive: bool
    hidden: tuple[int, ...] | None
    n_intervals: int | None
    spline_order: int
    prior_scale: float
    unshrunk: tuple[str | int, ...]
    groups: tuple[str | int, ...]
    knowledge: Knowledge
    weighting: str
    warp: Warp  # as declared: nothing in it is learned yet
    finds_atoms: bool  # whether a heavy tie gets an atom without being declared
    finds_grid: bool
    finds_bounds: bool
    finds_series: bool
    finds_groups: bool
    finds_map: bool
    periods: tuple[float, ...] | None  # None if they are to be found
    chains: int  # to start with
    more_chains: bool
    warmup: int | None
    draws: int | None
    effort: float
    max_treedepth: int | None
    target_accept: float | None
    engine: str
    n_jobs: int | None
    progress: bool | str

    @classmethod
    def read(cls, given: dict[str, Any]) -> Options:
        adaptive = check.choice("model", given["model"], ("adaptive", "paper")) == "adaptive"
        order = check.whole("spline_order", given["spline_order"], 1, limits.ORDER)
        if adaptive and order != 3:
            check.refuse("spline_order", order, "3, or model='paper' for other orders")
        unshrunk = read_columns("unshrunk", given["unshrunk"])
        if unshrunk and not adaptive:
            reason = "the default model: the paper's has no linear terms to set free"
            check.refuse("unshrunk", list(unshrunk), reason)
        finds_groups = check.is_auto(given["groups"])
        groups = () if finds_groups else read_columns("groups", given["groups"])
        if groups and not adaptive:
            reason = "the default model: the paper's has no shift or spread for a group to own"
            check.refuse("groups", list(groups), reason)
        if finds_series := check.is_auto(given["series"]):
            given = given | {"series": None}
        if finds_map := check.is_auto(given["coordinates"]):
            given = given | {"coordinates": None}
        return cls(
            adaptive=adaptive,
            hidden=_hidden(given["n_hidden"]),
            n_intervals=check.whole_or_auto(
                "n_intervals", given["n_intervals"], 1, limits.INTERVALS
            ),
            spline_order=order,
            prior_scale=check.between("prior_scale", given["prior_scale"], 1e-6, 1e6),
            unshrunk=unshrunk,
            groups=groups,
            knowledge=Knowledge.read(given, adaptive),
            weighting=check.choice("weighting", given["weighting"], _WEIGHTINGS),
            warp=(warp := _warp(given)),
            finds_atoms=adaptive and given["atoms"] is None and not warp.resolution,
            finds_grid=adaptive and check.is_auto(given["discrete"]) and not warp.resolution,
            finds_bounds=adaptive and check.is_auto(given["bounds"]),
            finds_series=adaptive and finds_series,
            finds_map=adaptive and finds_map,
            finds_groups=adaptive and finds_groups,
            periods=_periods(given["periods"], adaptive),
            chains=check.whole_or_auto("chains", given["chains"], 1, limits.CHAINS) or _CHAINS,
            more_chains=check.is_auto(given["chains"]),
            warmup=check.whole_or_auto("warmup", given["warmup"], 3, limits.ITERATIONS),
            draws=check.whole_or_auto("draws", given["draws"], 1, limits.ITERATIONS),
            effort=check.between("effort", given["effort"], 0, limits.EFFORT),
            max_treedepth=check.whole_or_auto("max_treedepth", given["max_treedepth"], 1, 15),
            target_accept=_target_accept(given["target_accept"]),
            engine=check.choice("engine", given["engine"], ("fused", "stan")),
            n_jobs=read_jobs(given["n_jobs"]),
            progress=read_progress(given["progress"]),
        )


def _periods(given: Any, adaptive: bool) -> tuple[float, ...] | None:
    if check.is_auto(given):
        return None
    lengths = () if given is None else tuple(np.atleast_1d(np.asarray(given, object)))
    if lengths and not adaptive:
        check.refuse("periods", given, "the default model: this would change the paper's")
    return tuple(check.between("periods", length, 0, np.inf) for length in lengths)


def read_jobs(n_jobs: Any) -> int | None:
    if n_jobs is None:
        return None
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        check.refuse("n_jobs", n_jobs, "a number of cores, or -1 for all of them")
    return int(n_jobs)


def read_progress(progress: Any) -> bool | str:
    checked: bool | str = check.choice("progress", progress, ("auto", True, False))
    return checked


def read_columns(argument: str, value: Any) -> tuple[str | int, ...]:
    listed = isinstance(value, tuple | list | np.ndarray | pd.Index)
    names = list(value) if listed else [] if value is None else [value]
    if any(isinstance(name, bool) or not isinstance(name, str | Integral) for name in names):
        check.refuse(argument, value, "a list of columns' names or positions, or None")
    return tuple(str(name) if isinstance(name, str) else int(name) for name in names)


def _target_accept(value: Any) -> float | None:
    if check.is_auto(value):
        return None
    if not isinstance(value, Real) or not _LEAST_ACCEPT <= float(value) < 1:
        check.refuse("target_accept", value, f"a number from {_LEAST_ACCEPT} to below 1, or 'auto'")
    return float(value)


def _hidden(value: Any) -> tuple[int, ...] | None:
    if check.is_auto(value):
        return None
    layers = value if isinstance(value, tuple | list | np.ndarray) else [value]
    if not 1 <= len(layers) <= limits.LAYERS:
        check.refuse("n_hidden", value, f"from 1 to {limits.LAYERS} layers")
    also = ", a tuple of them, or 'auto'"
    return tuple(check.whole("n_hidden", units, 1, limits.UNITS, also) for units in layers)


def _bounds(value: Any) -> tuple[float, float]:
    if value is None or check.is_auto(value):
        return -np.inf, np.inf
    allowed = "a pair (lower, upper) with lower < upper, and None for an open end; None; or 'auto'"
    try:
        lower, upper = value
        ends = -np.inf if lower is None else float(lower), np.inf if upper is None else float(upper)
    except (TypeError, ValueError):
        check.refuse("bounds", value, allowed)
    if isinstance(value, str) or not ends[0] < ends[1]:
        check.refuse("bounds", value, allowed)
    return ends


def _warp(given: dict[str, Any]) -> Warp:
    lower, upper = _bounds(given["bounds"])
    discrete = check.choice("discrete", given["discrete"], ("auto", False, True)) is True
    step = given["resolution"]
    if step is not None:
        step = check.between("resolution", step, 0, also=", or None")
    atoms = np.unique(check.vector("atoms", [] if given["atoms"] is None else given["atoms"]))
    if len(atoms) > limits.ATOMS:
        check.refuse("atoms", given["atoms"], f"at most {limits.ATOMS}, or resolution for rounding")
    if np.any(np.isinf(atoms) | (atoms < lower) | (atoms > upper)):
        check.refuse("atoms", given["atoms"], "finite values within the bounds")
    if discrete:
        counts = setting("discrete", True)
        if step not in (None, 1):
            check.refuse("resolution", step, f"None with {counts}, which implies a step of 1")
        for name, values in (("atoms", atoms), ("bounds", np.array([lower, upper]))):
            if np.any(values != np.floor(values)):
                check.refuse(name, given[name], f"whole numbers with {counts}")
        step = None
    return Warp(lower, upper, atoms=tuple(atoms.tolist()), resolution=step, discrete=discrete)
