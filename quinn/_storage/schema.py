"""The stored form of a fit: a description in standard JSON, and named arrays.

``docs/file-format.md`` documents it. A dataclass is stored as its fields, under their own names,
and a test pins those. A change to one, or to what it means, needs a new `VERSION` and a step in
``upgrades.py``.
"""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from quinn._checks.findings import Doubt, Findings, Miss
from quinn._data.cadence import Cadence
from quinn._data.chart import Chart
from quinn._data.columns import Column
from quinn._data.covariates import Covariates
from quinn._data.encoding import Covariate
from quinn._data.response import Observations
from quinn._data.terms.term import Term
from quinn._data.timeline import Outlook, Timeline
from quinn._evaluation.diagnostics import Diagnostics
from quinn._math.arrays import Array
from quinn._math.bases import Base, SinhLogistic, Uniform
from quinn._math.bend import Bend
from quinn._math.copula import Dependence
from quinn._math.exposure import Exposure
from quinn._math.grid import Grid
from quinn._math.kalman import State
from quinn._math.lookups import Lookup, NewLevels
from quinn._math.network import Network
from quinn._math.splines import SplineBasis
from quinn._math.warp import Warp
from quinn._posterior.field import Field
from quinn._posterior.fitted_model import Fit
from quinn._posterior.predictor import Pools, Predictor
from quinn._posterior.resampling import Origins
from quinn._posterior.track import Track
from quinn._storage.retired import StudentT

VERSION = 4

_BASES: dict[str, type[Base]] = {
    "uniform": Uniform,
    "student_t4": StudentT,
    "sinh_logistic": SinhLogistic,
}
# The class of the objects under each key. One that has a "type" is the subclass `stored` as that.
_CLASSES: dict[str, type] = {
    "basis": SplineBasis,
    "bend": Bend,
    "cadence": Cadence,
    "chart": Chart,
    "column": Column,
    "dependence": Dependence,
    "doubts": Doubt,
    "exposure": Exposure,
    "findings": Findings,
    "found_grid": Grid,
    "items": Covariate,
    "lookups": Lookup,
    "misses": Miss,
    "outlook": Outlook,
    "terms": Term,
    "timeline": Timeline,
}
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
    own = _fields(stored.fit)
    del own["n_jobs"], own["progress"], own["memo"]
    arrays = {name: own.pop(name) for name in ("weights", "scales")}
    arrays |= _prefixed("statistic", own.pop("statistics")) | _prefixed(
        "training", own.pop("training")
    )
    if (state := own.pop("state")) and stored.fit.training is None:
        arrays |= _prefixed("state", state)
    if (listed := own.pop("listed")) is not None and stored.fit.training is not None:
        arrays["listed"] = listed
    parts = {name: own.pop(name) for name in ("warp", "network", "covariates")}
    return Record(VERSION, _fields(stored) | parts | {"fit": own}, arrays)


def fit_from(record: Record) -> Stored:
    saved, arrays = record.description, record.arrays
    rows, state = _under("training", arrays), _under("state", arrays)
    fit = _built(
        Fit, saved["fit"], covariates=_built(Covariates, saved["covariates"]),
        warp=_built(Warp, saved["warp"]), network=_built(Network, saved["network"]),
        weights=arrays["weights"], scales=arrays["scales"], statistics=_under("statistic", arrays),
        training=Observations(**rows) if rows else None, listed=arrays.get("listed"),
        state=State(**state) if state else None,
    )  # fmt: skip
    # JSON has only lists, where users give `atoms` as a list and pairs or layers as a tuple.
    parameters = saved["parameters"] | {
        name: _read(name, value)
        for name, value in saved["parameters"].items()
        if name in ("bounds", "n_hidden")
    }
    return Stored(fit, Diagnostics(**saved["diagnostics"]), parameters, saved["annotations"])


def record_of_predictor(predictor: Predictor) -> Record:
    description = {k: getattr(predictor, k) for k in ("warp", "network", "pooled", "resampled")}
    description["new_levels"] = [levels.lookup for levels in predictor.new_levels]
    arrays = {"weights": predictor.weights, "inputs": predictor.x}
    arrays |= _prefixed("pool", predictor.pools) | _prefixed("field", predictor.field)
    arrays |= _prefixed("origin", predictor.origins)
    arrays |= {} if predictor.factors is None else {"factors": predictor.factors}
    for j, levels in enumerate(predictor.new_levels):
        arrays |= {f"new_mean_{j}": levels.mean, f"new_root_{j}": levels.root}
    return Record(VERSION, description, arrays)


def predictor_from(record: Record) -> Predictor:
    saved, arrays = record.description, record.arrays
    new = tuple(
        NewLevels(_built(Lookup, each), arrays[f"new_mean_{j}"], arrays[f"new_root_{j}"])
        for j, each in enumerate(saved["new_levels"])
    )
    origins = _under("origin", arrays)
    pools, around = _under("pool", arrays), _under("field", arrays)
    kind = Track if "column" in around else Field
    return Predictor(
        _built(Network, saved["network"]), _built(Warp, saved["warp"]), arrays["weights"],
        arrays["inputs"], saved["pooled"], new, pools=Pools(**pools) if pools else None,
        resampled=saved["resampled"], origins=Origins(**origins) if origins else None,
        factors=arrays.get("factors"), field=kind(**around) if around else None,
    )  # fmt: skip


def to_json(description: dict[str, Any]) -> str:
    return json.dumps(_standard(description), allow_nan=False)


def from_json(text: str) -> dict[str, Any]:
    def number(pairs: dict[str, Any]) -> Any:
        tagged = len(pairs) == 1 and pairs.get(_NOT_FINITE) in ("inf", "-inf", "nan")
        return float(pairs[_NOT_FINITE]) if tagged else pairs

    return dict(json.loads(text, object_hook=number))


def _fields(value: Any) -> dict[str, Any]:
    return {each.name: getattr(value, each.name) for each in fields(value)}


def _prefixed(prefix: str, arrays: Any) -> dict[str, Array]:
    """Name the arrays of a dictionary or a dataclass, if there is one."""
    own = _fields(arrays) if is_dataclass(arrays) else arrays or {}
    return {
        f"{prefix}_{name}": values for name, values in own.items() if isinstance(values, np.ndarray)
    }


def _under(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Any]:
    return {k.partition("_")[2]: v for k, v in arrays.items() if k.startswith(f"{prefix}_")}


def _built(kind: type, saved: Mapping[str, Any], **given: Any) -> Any:
    own = {key: _read(key, value) for key, value in saved.items()}
    return _subclasses(kind)[own.pop("type", None)](**own, **given)


def _subclasses(kind: type[Any]) -> dict[str | None, type]:
    found = {vars(kind).get("stored"): kind}
    for subclass in kind.__subclasses__():
        found = _subclasses(subclass) | found
    return found


def _read(key: str, value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_read(key, item) for item in value)
    if isinstance(value, dict):
        return _built(_CLASSES[key], value)
    return _BASES[value] if key == "base" else value


def _standard(value: Any) -> Any:
    """Convert what JSON lacks. A random generator has been used up, so it is stored as None."""
    if isinstance(value, type):
        return next(name for name, base in _BASES.items() if base is value)
    if is_dataclass(value):
        value = ({"type": value.stored} if hasattr(value, "stored") else {}) | _fields(value)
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
