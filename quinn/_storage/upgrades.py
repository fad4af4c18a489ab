"""The steps that bring a record of any released version up to the present one.

A step sees only stored keys, never a class, so it stays right however the code changes. The
record of a predicted distribution has only some of a fit's sections.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from itertools import groupby
from math import inf
from operator import itemgetter
from typing import Any

import numpy as np

from quinn._data.covariates import named_in
from quinn._fitting.options import read_columns
from quinn._storage.schema import VERSION, Record

_Section = dict[str, Any]
_NO_BEND = {"power": 1.0, "origin": 0.0, "knee": 1.0, "low": -inf, "high": inf}
_FINDING = r"The fit misses a|Neighbouring rows in|Column .* is declared \w+, but the data go"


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
        new["parameters"] = new["parameters"] | {"weighting": "frequency"}
        new["diagnostics"] = new["diagnostics"] | {"reliable": new["diagnostics"]["converged"]}
        added: _Section = {"by_clock": False, "calendar": [], "line_bend": _NO_BEND}
        added |= {"direction": 0, "route": "units", "place": False}
        columns = [column | added for column in new["covariates"]["columns"]]
        new["covariates"] = new["covariates"] | {"columns": columns, "first_group": None}
    return Record(3, new, record.arrays)


def _from_3(record: Record) -> Record:
    new, arrays = dict(record.description), record.arrays
    new["warp"] = _renamed(new["warp"], lower_bound="lower", upper_bound="upper")
    new["network"] = _renamed(new["network"], splines="basis")
    if old := new["network"]["exposure"]:
        kind = {"type": "fixed noise" if old["poisson"] else "no noise"} if old["counts"] else {}
        new["network"]["exposure"] = _some(old, "centre counts reach") | {"ordered": False} | kind
    if "fit" in new:
        columns, first = new["covariates"]["columns"], new["covariates"]["first_group"]
        if first is None:  # format 2 did not know which the user had listed first
            first = next((j for j, old in enumerate(columns) if old["kind"] == "group"), None)
        items = list(map(_covariate_from_3, columns))
        new["covariates"] = {
            "named": new["covariates"]["named"],
            "first_group": first,
            "items": items,
        }
        if (new["network"]["dependence"] or {}).get("series"):
            new["covariates"]["timeline"] = {"keys": [] if first is None else [first]}
        off = dict.fromkeys(["series", "periods", "groups", "coordinates"])
        new["parameters"] = off | new["parameters"]
        if cautions := new["annotations"].get("cautions"):  # findings were kept among them
            own = [text for text in cautions if not re.match(_FINDING, text)]
            new["annotations"] = new["annotations"] | {"cautions": own}
        names = [column["name"] for column in columns]
        new["fit"] = new["fit"] | {"unshrunk": _unshrunk(new["parameters"].get("unshrunk"), names)}
        new["fit"] |= {"given_training": False, "nested": False}
    new = _renamed(new, surveyed="resampled")
    if "field_neighbours" in arrays:
        arrays = arrays | {"field_twins": np.full((*arrays["field_neighbours"].shape, 2), np.nan)}
    return Record(4, new, _renamed(arrays, training_weights="training_frequencies"))


def _covariate_from_3(old: _Section) -> _Section:
    new = _some(old, "typical low high had_gaps direction route place")
    zone = old["time_zone"] or ("UTC" if old["kind"] == "date" else None)  # format 1 had none
    new["column"] = _some(old, "name kind levels") | {"zone": zone}
    new["terms"] = [{"type": kind} | keys for kind, keys in _terms_from_3(old)]
    return new | ({"type": "commonest if new"} if old["levels"] and not old["averages_new"] else {})


def _terms_from_3(old: _Section) -> Iterator[tuple[str, _Section]]:
    """Yield the terms that give a column's inputs in the order that they had."""
    route, rising, zone, shares = (
        old["route"],
        old["direction"],
        old["time_zone"],
        old["level_shares"],
    )
    if old["spread"] > 0:
        typical = None if old["special"] else old["typical"]
        kind = {"units": "value", "line": "slope", "exposure": "log exposure"}[route]
        yield kind, _some(old, "centre spread bend saturation") | {"typical": typical}
    if old["looked_up"]:
        yield "table", {"n_levels": len(old["levels"]) + old["had_gaps"], "shares": shares}
        return
    for period in old["cycles"]:
        yield "cycle", {"period": period, "zone": zone if old["by_clock"] else None}
    if shares:
        yield "thresholds" if rising else "levels", {"shares": shares}
    if old["gap_share"] is not None:
        yield "gap", {"share": old["gap_share"]}
    if old["special"]:
        yield "special", dict(zip(("value", "share"), old["special"], strict=True))
    for part, pairs in groupby(old["calendar"], key=itemgetter(0)):
        yield "calendar", {"part": part, "levels": [level for _, level in pairs], "zone": zone}
    if old["line"]:
        keys = dict(zip(("centre", "spread"), old["line"], strict=True), bend=old["line_bend"])
        yield "exposure line" if route == "exposure" else "line", keys | _some(old, "low high")
    if old["waves"]:
        yield "steps" if rising else "waves", {"count": old["waves"], "knots": old["wave_knots"]}


def _some(section: _Section, keys: str) -> _Section:
    return {key: section[key] for key in keys.split()}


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
