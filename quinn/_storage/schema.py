"""The stored form of a fit: a description in standard JSON, and named arrays.

``docs/file-format.md`` documents it. Each table below maps a stored key to a private field, so
a field may be renamed freely. A change to a key, or to what it means, needs a new `VERSION`
and a step in ``upgrades.py``.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from quinn._data.columns import Column
from quinn._data.covariates import Covariates
from quinn._data.encoding import Covariate
from quinn._evaluation.diagnostics import Diagnostics
from quinn._math.arrays import Array
from quinn._math.bases import Base, SinhLogistic, StudentT, Uniform
from quinn._math.bend import Bend
from quinn._math.copula import Dependence
from quinn._math.exposure import Exposure
from quinn._math.lookups import Lookup, NewLevels
from quinn._math.network import Network
from quinn._math.splines import SplineBasis
from quinn._math.warp import Warp
from quinn._posterior.field import Field
from quinn._posterior.fitted_model import Fit, Training
from quinn._posterior.predictor import Pools, Predictor

VERSION = 4

_FIT = {
    "response_name": "response_name",
    "n_rows": "n_rows",
    "gradients": "gradients",
    "scale_names": "scale_names",
    "ending": "ending",
    "predict_draws": "predict_draws",
    "surveyed": "surveyed",
    "unshrunk": "unshrunk",
}
_COLUMN = {"name": "name", "kind": "kind", "levels": "levels", "time_zone": "zone"}
_COVARIATE = {
    "typical": "typical",
    "low": "low",
    "high": "high",
    "had_gaps": "had_gaps",
    "centre": "centre",
    "spread": "spread",
    "saturation": "saturation",
    "cycles": "cycles",
    "level_shares": "shares",
    "gap_share": "gap_share",
    "special": "special",
    "line": "line",
    "waves": "waves",
    "wave_knots": "knots",
    "looked_up": "looked_up",
    "averages_new": "averages_new",
    "by_clock": "by_clock",
    "calendar": "calendar",
    "direction": "direction",
    "route": "route",
    "place": "place",
}
_COVARIATES = {"named": "named", "first_group": "first_group"}
_WARP = {
    "lower_bound": "lower",
    "upper_bound": "upper",
    "atoms": "atoms",
    "resolution": "resolution",
    "discrete": "discrete",
    "softness": "softness",
    "centre": "centre",
    "spread": "spread",
    "follow_up": "follow_up",
    "blur": "blur",
    "found_atoms": "found_atoms",
    "logged": "logged",
}
_BEND = {"power": "power", "origin": "origin", "knee": "knee", "low": "low", "high": "high"}
_NETWORK = {
    "n_inputs": "n_inputs",
    "hidden": "hidden",
    "n_atoms": "n_atoms",
    "spread_floor": "spread_floor",
    "input_range": "input_range",
    "directed": "directed",
}
_EXPOSURE = {name: name for name in ("centre", "counts", "poisson", "reach")}
_DEPENDENCE = {name: name for name in ("series", "shortest", "longest")}
_LOOKUP = {name: name for name in ("n_levels", "n_linear", "slopes", "n_units")}
_SPLINES = {"n_intervals": "n_intervals", "order": "order", "clamped": "clamped"}
_BASES: dict[str, type[Base]] = {
    "uniform": Uniform,
    "student_t4": StudentT,
    "sinh_logistic": SinhLogistic,
}
_DIAGNOSTICS = {
    name: name
    for name in (
        "rhat", "ess_bulk", "ess_tail", "divergences", "converged", "quantile_error", "reliable",
    )
}  # fmt: skip
_TRAINING = {
    "training_codes": "codes",
    "training_lower": "lower",
    "training_upper": "upper",
    "training_weights": "frequencies",
    "training_entry": "entry",
}
_POOLS = {"pool_ends": "ends", "pool_shares": "shares"}
_FIELD = {
    f"field_{name}": name for name in ("places", "neighbours", "seen_places", "seen", "twins")
}
_STATISTIC = "statistic_"
_NOT_FINITE = "$float"


@dataclass(frozen=True)
class Record:
    """Something in its stored form, of any version."""

    version: int
    description: dict[str, Any]
    arrays: dict[str, Array]


@dataclass(frozen=True)
class Stored:
    """All that is kept of a fitted estimator.

    `annotations` are a front end's own notes, which the model keeps and never reads.
    """

    fit: Fit
    diagnostics: Diagnostics
    parameters: dict[str, Any] = field(default_factory=dict)
    annotations: dict[str, Any] = field(default_factory=dict)


def record_of_fit(stored: Stored) -> Record:
    fit = stored.fit
    columns = [
        _keys(_COLUMN, item.column)
        | _keys(_COVARIATE, item)
        | {"bend": _keys(_BEND, item.bend), "line_bend": _keys(_BEND, item.line_bend)}
        for item in fit.covariates.items
    ]
    description = _describe_model(fit.warp, fit.network) | {
        "fit": _keys(_FIT, fit),
        "covariates": _keys(_COVARIATES, fit.covariates) | {"columns": columns},
        "diagnostics": _keys(_DIAGNOSTICS, stored.diagnostics),
        "parameters": stored.parameters,
        "annotations": stored.annotations,
    }
    arrays = {"weights": fit.weights, "scales": fit.scales}
    arrays |= {_STATISTIC + name: values for name, values in fit.statistics.items()}
    if fit.training is not None:
        arrays |= _keys(_TRAINING, fit.training)
    return Record(VERSION, description, arrays)


def fit_from(record: Record) -> Stored:
    saved, arrays = record.description, record.arrays
    items = tuple(
        Covariate(
            Column(**_fields(_COLUMN, column)),
            bend=_bend(column),
            line_bend=_bend(column, "line_bend"),
            **_fields(_COVARIATE, column),
        )
        for column in saved["covariates"]["columns"]
    )
    warp, network = _model_from(saved)
    statistics = [name for name in arrays if name.startswith(_STATISTIC)]
    fit = Fit(
        covariates=Covariates(items, **_fields(_COVARIATES, saved["covariates"])),
        warp=warp,
        network=network,
        weights=arrays["weights"],
        scales=arrays["scales"],
        statistics={name.removeprefix(_STATISTIC): arrays[name] for name in statistics},
        training=Training(**_fields(_TRAINING, arrays)) if "training_codes" in arrays else None,
        **_fields(_FIT, saved["fit"]),
    )
    # JSON has only lists, where users give `atoms` as a list and pairs or layers as a tuple.
    parameters = saved["parameters"] | {
        name: _frozen(value)
        for name, value in saved["parameters"].items()
        if name in ("bounds", "n_hidden")
    }
    diagnostics = Diagnostics(**_fields(_DIAGNOSTICS, saved["diagnostics"]))
    return Stored(fit, diagnostics, parameters, saved["annotations"])


def record_of_predictor(predictor: Predictor) -> Record:
    description = _describe_model(predictor.warp, predictor.network) | {
        "pooled": predictor.pooled,
        "surveyed": predictor.surveyed,
        "new_levels": [_keys(_LOOKUP, levels.lookup) for levels in predictor.new_levels],
    }
    arrays = {"weights": predictor.weights, "inputs": predictor.x}
    if predictor.pools is not None:
        arrays |= _keys(_POOLS, predictor.pools)
    if predictor.field is not None:
        arrays |= _keys(_FIELD, predictor.field)
    for j, levels in enumerate(predictor.new_levels):
        arrays |= {f"new_mean_{j}": levels.mean, f"new_root_{j}": levels.root}
    return Record(VERSION, description, arrays)


def predictor_from(record: Record) -> Predictor:
    saved, arrays = record.description, record.arrays
    warp, network = _model_from(saved)
    new = tuple(
        NewLevels(
            Lookup(**_fields(_LOOKUP, each)), arrays[f"new_mean_{j}"], arrays[f"new_root_{j}"]
        )
        for j, each in enumerate(saved["new_levels"])
    )
    pools = Pools(**_fields(_POOLS, arrays)) if "pool_ends" in arrays else None
    weights, x = arrays["weights"], arrays["inputs"]
    pooled, surveyed = saved["pooled"], saved["surveyed"]
    around = Field(**_fields(_FIELD, arrays)) if "field_places" in arrays else None
    return Predictor(
        network, warp, weights, x, pooled, new, pools=pools, surveyed=surveyed, field=around
    )


def to_json(description: dict[str, Any]) -> str:
    return json.dumps(_standard(description), allow_nan=False)


def from_json(text: str) -> dict[str, Any]:
    def number(pairs: dict[str, Any]) -> Any:
        tagged = len(pairs) == 1 and pairs.get(_NOT_FINITE) in ("inf", "-inf", "nan")
        return float(pairs[_NOT_FINITE]) if tagged else pairs

    return dict(json.loads(text, object_hook=number))


def _describe_model(warp: Warp, network: Network) -> dict[str, Any]:
    (base,) = (name for name, kind in _BASES.items() if kind is network.base)
    parts = {
        "base": base,
        "exposure": network.exposure and _keys(_EXPOSURE, network.exposure),
        "dependence": network.dependence and _keys(_DEPENDENCE, network.dependence),
        "splines": _keys(_SPLINES, network.basis),
        "lookups": [_keys(_LOOKUP, lookup) for lookup in network.lookups],
    }
    return {
        "warp": _keys(_WARP, warp) | {"bend": _keys(_BEND, warp.bend)},
        "network": _keys(_NETWORK, network) | parts,
    }


def _model_from(saved: dict[str, Any]) -> tuple[Warp, Network]:
    network = saved["network"]
    basis, base = SplineBasis(**_fields(_SPLINES, network["splines"])), _BASES[network["base"]]
    warp = Warp(bend=_bend(saved["warp"]), **_fields(_WARP, saved["warp"]))
    lookups = tuple(Lookup(**_fields(_LOOKUP, each)) for each in network["lookups"])
    exposure = network["exposure"] and Exposure(**_fields(_EXPOSURE, network["exposure"]))
    parts: dict[str, Any] = {"basis": basis, "base": base, "lookups": lookups, "exposure": exposure}
    if network["dependence"]:
        parts["dependence"] = Dependence(**_fields(_DEPENDENCE, network["dependence"]))
    return warp, Network(**parts, **_fields(_NETWORK, network))


def _bend(saved: dict[str, Any], key: str = "bend") -> Bend:
    return Bend(**_fields(_BEND, saved[key]))


def _keys(table: Mapping[str, str], source: object) -> dict[str, Any]:
    return {key: getattr(source, name) for key, name in table.items()}


def _fields(table: Mapping[str, str], saved: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _frozen(saved[key]) for key, name in table.items()}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _standard(value: Any) -> Any:
    """Convert what JSON lacks. A random generator has been used up, so it is stored as None."""
    if isinstance(value, dict):
        return {key: _standard(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_standard(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else {_NOT_FINITE: str(value)}
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None
    return _standard(np.asarray(value, None if hasattr(value, "__array__") else float).tolist())
