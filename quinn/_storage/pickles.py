"""Pickles hold the stored form of a fit, and so outlive any change to the private classes."""

from __future__ import annotations

import copyreg
import sys
from dataclasses import asdict
from importlib import import_module
from typing import Any

import numpy as np

from quinn._evaluation.diagnostics import Diagnostics
from quinn._posterior.distribution import Distribution
from quinn._posterior.draws_and_bands import Bands, Draws
from quinn._storage import schema
from quinn._storage.schema import Record
from quinn._storage.upgrades import too_new, upgraded


def packed(record: Record) -> dict[str, Any]:
    """Return a record as text, numbers and arrays."""
    text = schema.to_json(record.description)
    return {"format_version": record.version, "description": text, "arrays": record.arrays}


def unpacked(state: dict[str, Any], parameters: dict[str, Any] | None = None) -> Record:
    """Undo `packed`, and upgrade the record, for which an estimator lends its `parameters`."""
    version = state["format_version"]
    if version > schema.VERSION:
        raise too_new("This pickle", version)
    description = schema.from_json(state["description"]) | {"parameters": parameters or {}}
    return upgraded(Record(version, description, state["arrays"]))


def taken_from(estimator: dict[str, Any]) -> Record | None:
    """Take the fit, if there is one, out of an estimator's pickled state."""
    if "_fit" in estimator:  # format 1, for which quinn._model stands in
        return estimator.pop("_fit").record(estimator["diagnostics_"])
    return unpacked(estimator.pop("_stored"), estimator) if "_stored" in estimator else None


def restore(kind: str, state: dict[str, Any], *arguments: Any) -> Any:
    """Rebuild a result whose class has no public name. Pickles call this, so it must stay here."""
    if kind == "diagnostics":
        return Diagnostics(**{"reliable": state["converged"]} | state)
    view = {"distribution": Distribution, "draws": Draws, "bands": Bands}[kind]
    return view(schema.predictor_from(unpacked(state)), *arguments)


def read_earlier_splines() -> None:
    """Let SciPy 1.18 and later unpickle the B-splines that format 1 cached, as they would not."""
    from scipy.interpolate import BSpline

    try:
        import_module(aliases := "scipy._lib.array_api_compat.numpy._aliases")
    except ImportError:
        sys.modules[aliases], own = np, BSpline.__setstate__

        def either(spline: Any, state: Any) -> None:
            if isinstance(state, dict):
                old = {name.lstrip("_"): value for name, value in state.items()}
                coefficients = np.moveaxis(old["c"], 0, old["axis"])
                spline.__init__(old["t"], coefficients, old["k"], old["extrapolate"], old["axis"])
            else:
                own(spline, state)

        BSpline.__setstate__ = either


def _reduced(kind: str, view: Distribution | Draws | Bands, *arguments: Any) -> tuple[Any, Any]:
    return restore, (kind, packed(schema.record_of_predictor(view._predictor)), *arguments)


copyreg.pickle(Diagnostics, lambda found: (restore, ("diagnostics", asdict(found))))
copyreg.pickle(Distribution, lambda view: _reduced("distribution", view))
copyreg.pickle(Draws, lambda view: _reduced("draws", view))
copyreg.pickle(Bands, lambda view: _reduced("bands", view, view._level))
