"""The steps that bring a record of any released version up to the present one.

A step sees only stored keys, never a class, so it stays right however the code changes. The
record of a predicted distribution has only some of a fit's sections.
"""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from quinn._data.covariates import named_in
from quinn._fitting.options import read_columns
from quinn._storage.schema import VERSION, Record

_Section = dict[str, Any]
_NO_BEND = {"power": 1.0, "origin": 0.0, "knee": 1.0, "low": -inf, "high": inf}


def upgraded(record: Record) -> Record:
    while record.version < VERSION:
        record = _STEPS[record.version](record)
    return record


def too_new(what: str, version: int) -> ValueError:
    return ValueError(
        f"{what} has format version {version}, which is newer than this quinn reads "
        f"(up to {VERSION}). Upgrade with: pip install --upgrade quinn-qr"
    )


def _from_1(record: Record) -> Record:
    old = record.description
    new = {key: part for key, part in old.items() if key in ("diagnostics", "parameters", "pooled")}
    new["warp"] = _renamed(old["warp"], lower="lower_bound", upper="upper_bound")
    new["warp"] |= {"bend": _NO_BEND, "follow_up": [-inf, inf], "blur": None}
    network = _renamed(old["network"], scale_floor="spread_floor", basis="splines")
    network["base"] = "student_t4" if network.pop("adaptive") else "uniform"
    new["network"] = network | {"lookups": [], "input_range": []}
    if "pooled" in old:
        new["new_levels"] = []
    if "covariates" in old:
        table = old["covariates"]
        columns = [_column_from_1(item, table["saturation"]) for item in table["items"]]
        new["covariates"] = {"named": table["named"], "columns": columns}
        new["fit"] = {k: old[k] for k in ("response_name", "n_rows", "gradients", "scale_names")}
        new["fit"]["ending"] = ""
        new["annotations"] = {"spellings": old["spellings"]} if old["spellings"] else {}
    arrays = {name: values for name, values in record.arrays.items() if name != "knots"}
    if "training_lower" in arrays:
        arrays["training_entry"] = np.full(len(arrays["training_lower"]), -inf)
    return Record(2, new, arrays)


def _column_from_1(item: _Section, saturation: list[float] | None) -> _Section:
    column = _renamed(item, shares="level_shares", knots="wave_knots")
    added: _Section = {"saturation": saturation, "bend": _NO_BEND, "special": None, "line": None}
    added |= {"looked_up": False, "averages_new": False}
    return column.pop("column") | column | added | {"time_zone": None}


def _from_2(record: Record) -> Record:
    new = dict(record.description)
    new["warp"] = new["warp"] | {"found_atoms": [], "logged": False}
    new["network"] = new["network"] | {"directed": False, "exposure": None, "dependence": None}
    if "pooled" in new:
        new["surveyed"] = False
    if "fit" in new:
        new["fit"] = new["fit"] | {"predict_draws": 200, "surveyed": False}
        new["diagnostics"] = new["diagnostics"] | {"reliable": new["diagnostics"]["converged"]}
        added: _Section = {"by_clock": False, "calendar": [], "line_bend": _NO_BEND}
        added |= {"direction": 0, "route": "units", "place": False}
        columns = [column | added for column in new["covariates"]["columns"]]
        new["covariates"] = new["covariates"] | {"columns": columns, "first_group": None}
    return Record(3, new, record.arrays)


def _from_3(record: Record) -> Record:
    new = dict(record.description)
    if "fit" in new:
        names = [column["name"] for column in new["covariates"]["columns"]]
        new["fit"] = new["fit"] | {"unshrunk": _unshrunk(new["parameters"].get("unshrunk"), names)}
    return Record(4, new, record.arrays)


def _unshrunk(asked: Any, names: list[str]) -> list[str]:
    """Only the estimator's argument tells, and it may have been changed since the fit."""
    try:
        return named_in("unshrunk", read_columns("unshrunk", asked), names)
    except ValueError:
        return []


def _renamed(section: _Section, **names: str) -> _Section:
    return {names.get(key, key): value for key, value in section.items()}


# Each step takes a record of that version to the next.
_STEPS: dict[int, Callable[[Record], Record]] = {1: _from_1, 2: _from_2, 3: _from_3}
