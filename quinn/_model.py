"""The paths that pickles of format version 1 name. Nothing else imports this module.

Those pickles hold private objects whose fields are the keys of that version's description. So
each is read as bare fields, whatever its class has since become, and goes through the upgrades.
"""

from __future__ import annotations

import sys
from typing import Any

from quinn._api.comparison import compare
from quinn._api.effects import ale, importance
from quinn._api.estimator import QuinnRegressor, load
from quinn._api.search import WAICSearch
from quinn._api.summary import Summary
from quinn._data.response import censored
from quinn._data.simulation import Simulation, simulate
from quinn._evaluation.metrics import _Scorer
from quinn._posterior.distribution import Distribution
from quinn._posterior.draws_and_bands import Bands, Draws
from quinn._storage.pickles import read_earlier_splines, restore
from quinn._storage.schema import Record, predictor_from
from quinn._storage.upgrades import upgraded
from quinn.metrics import coverage, crps, log_score, pinball, scorer

__all__ = [
    "Bands", "Distribution", "Draws", "QuinnRegressor", "Simulation", "Summary",
    "WAICSearch", "_Scorer", "ale", "censored", "compare", "coverage", "crps", "importance",
    "load", "log_score", "pinball", "scorer", "simulate",
]  # fmt: skip
_MODULES = (
    "columns", "comparison", "covariates", "designs", "diagnostics", "distribution", "effects",
    "estimator", "fit", "predictor", "response", "scores", "search", "summary", "uncertainty",
)  # fmt: skip
sys.modules.update({f"{__name__}.{name}": sys.modules[__name__] for name in _MODULES})
read_earlier_splines()


class _Fields:
    """Stands in for an object that only holds fields."""


Column = Covariate = Covariates = Training = _Fields


class Fit:
    """Stands in for an estimator's fit, until the estimator asks for its record."""

    def record(self, diagnostics: Any) -> Record:
        old = dict(vars(self))
        arrays = {name: old.pop(name) for name in ("weights", "scales")}
        arrays |= {f"statistic_{name}": values for name, values in old.pop("statistics").items()}
        if (training := old.pop("training")) is not None:
            arrays |= {f"training_{name}": values for name, values in vars(training).items()}
        description = _bare(old | {"diagnostics": diagnostics, "parameters": {}})
        return upgraded(Record(1, description, arrays))


class Predictor:
    """Becomes today's predictor as soon as its state arrives."""

    def __setstate__(self, old: dict[str, Any]) -> None:
        description = _bare({name: old[name] for name in ("network", "warp", "pooled")})
        arrays = {"weights": old["weights"], "inputs": old["x"]}
        _become(self, predictor_from(upgraded(Record(1, description, arrays))))


class Diagnostics:
    def __setstate__(self, old: dict[str, Any]) -> None:
        _become(self, restore("diagnostics", old))


def _become(stand_in: Any, new: Any) -> None:
    vars(stand_in).update(vars(new))
    stand_in.__class__ = type(new)


def _bare(value: Any) -> Any:
    """Turn objects into dictionaries, without the tables that a spline basis had cached."""
    if type(value).__module__.startswith("quinn."):
        value = {k: v for k, v in vars(value).items() if k not in ("_b_splines", "areas", "table")}
    if isinstance(value, dict):
        return {key: _bare(item) for key, item in value.items()}
    return [_bare(item) for item in value] if isinstance(value, tuple) else value
