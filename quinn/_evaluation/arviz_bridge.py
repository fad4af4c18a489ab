"""All use of ArviZ, whose 0.x and 1.x lines differ. It is slow to load, so it loads late."""

from __future__ import annotations

import inspect
import os
import tempfile
import threading
from functools import cache, partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from quinn._checks.environment import variable_restored
from quinn._checks.warning_filters import import_quietly
from quinn._math.arrays import Array

_importing = threading.Lock()


@cache
def _arviz() -> Any:
    # ArviZ 0.23 announces its successor once a day, and notes the day in the home folder. Its
    # import fails if that is read-only, or if another process is writing the same note.
    load = partial(import_quietly, "arviz", r"\s*ArviZ is undergoing")
    with _importing:
        try:
            return load()
        except OSError:
            with tempfile.TemporaryDirectory() as folder, variable_restored("XDG_CACHE_HOME"):
                os.environ["XDG_CACHE_HOME"] = folder
                return load()


def _legacy() -> bool:
    return str(_arviz().__version__).startswith("0.")


def mixing(values: Array) -> tuple[float, float, float]:
    """Return the rank-normalised split R-hat, and bulk and tail ESS, of (chain, draw) values."""
    if len(values) == 1:
        half = values.shape[1] // 2
        values = values[0, : 2 * half].reshape(2, half)
    if values.shape[1] < 4 or not np.isfinite(values).all() or np.ptp(values) == 0:
        return np.nan, np.nan, np.nan
    az = _arviz()
    with np.errstate(divide="ignore", invalid="ignore"):
        tail = az.ess(values, method="tail", prob=(0.05, 0.95))
        return float(az.rhat(values)), float(az.ess(values, method="bulk")), float(tail)


def inference_data(
    groups: dict[str, dict[str, Array]], coords: dict[str, Any], dims: dict[str, list[str]]
) -> Any:
    """Return an InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
    if _legacy():
        return _arviz().from_dict(**groups, coords=coords, dims=dims)
    return _arviz().from_dict(groups, coords=coords, dims=dims)


def relative_efficiency(posterior: dict[str, Array]) -> float:
    """Return the efficiency that ``arviz.loo`` would find for these variables."""
    chains, length = next(iter(posterior.values())).shape[:2]
    if chains == 1 or length < 4:
        return 1.0
    series = np.concatenate([v.reshape(chains, length, -1) for v in posterior.values()], axis=2)
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = [_arviz().ess(series[..., j], method="mean") for j in range(series.shape[2])]
    return float(np.nanmean(sizes)) / (chains * length)


def elpd_data(kind: str, pointwise: Array, pareto_k: Array | None, **figures: Any) -> Any:
    """Wrap a criterion. `figures` are elpd, se, p, n_samples, n_data_points, warning, good_k."""
    import xarray as xr

    def by_row(values: Array, name: str) -> xr.DataArray:
        return xr.DataArray(values, {"row": np.arange(len(values))}, name=name)

    k = None if pareto_k is None else by_row(pareto_k, "pareto_shape")
    if _legacy():
        entries = {f"elpd_{kind}": figures["elpd"], "se": figures["se"], f"p_{kind}": figures["p"]}
        entries |= {name: figures[name] for name in ("n_samples", "n_data_points", "warning")}
        entries[f"{kind}_i"] = by_row(pointwise, f"{kind}_i")
        entries |= {"scale": "log"} if k is None else {"pareto_k": k, "scale": "log"}
        entries |= {} if k is None else {"good_k": figures["good_k"]}
        return _arviz().ELPDData(data=list(entries.values()), index=list(entries))
    # The classes differ within the 1.x line. Where LOO has its own, only that prints Pareto k.
    classes = import_module("arviz_stats.utils")
    ELPDData = getattr(classes, f"ELPDData{kind.upper()}", classes.ELPDData)
    fields = figures | {"scale": "log", "elpd_i": by_row(pointwise, "elpd_i"), "pareto_k": k}
    if "kind" in inspect.signature(ELPDData).parameters:
        return ELPDData(kind=kind, **fields)
    result = ELPDData(**fields)
    result._kind = kind
    return result


def compare(criteria: dict[str, Any], kind: str) -> pd.DataFrame:
    options = {"ic": kind} if _legacy() else {"round_to": "none"}
    # Its stacking underflows on rows of great weight. The caller stacks those fits itself.
    with np.errstate(all="ignore"):
        table: pd.DataFrame = _arviz().compare(criteria, **options)
    return table
