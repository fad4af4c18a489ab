"""The saved fit: one netCDF file of arrays, with a JSON description. There is no pickle.

The description's keys are the fields of the classes below, so a change to any of those
fields needs a new `VERSION` and a step that upgrades the old description.
"""

from __future__ import annotations

import hashlib
import io
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from quinn._math.arrays import Array
from quinn._math.network import Network
from quinn._math.splines import SplineBasis
from quinn._math.warp import Warp
from quinn._model.columns import Column
from quinn._model.covariates import Covariate, Covariates
from quinn._model.diagnostics import Diagnostics
from quinn._model.files import write_whole
from quinn._model.fit import Fit, Training

FORMAT, VERSION = "quinn-fit", 1
_BASE = {"family": "student_t", "df": 4}
_PLAIN = ("response_name", "scale_names", "gradients", "n_rows", "auto_draws", "spellings")
_AXES = {
    "weights": ("chain", "draw", "weight"),
    "scales": ("chain", "draw", "scale"),
    "knots": ("knot",),
    "training_codes": ("row", "covariate"),
}


def write(
    path: str | os.PathLike[str],
    fit: Fit,
    diagnostics: Diagnostics,
    parameters: dict[str, Any],
    training_data: bool,
) -> None:
    import h5netcdf

    description = {name: getattr(fit, name) for name in _PLAIN} | {
        "covariates": asdict(fit.covariates),
        "warp": asdict(fit.warp),
        "network": asdict(fit.network),
        "base": _BASE,
        "diagnostics": asdict(diagnostics),
        "parameters": parameters,
    }
    text = json.dumps(description, default=_plain)
    arrays = {"weights": fit.weights, "scales": fit.scales, "knots": fit.network.basis.knots}
    arrays |= {f"statistic_{name}": values for name, values in fit.statistics.items()}
    if training_data and fit.training is not None:
        arrays |= {f"training_{name}": values for name, values in vars(fit.training).items()}
    # HDF5 does not recover well from a full disk, so it only ever writes to memory.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(
            format=FORMAT, format_version=VERSION, description=text, sha256=_digest(text, arrays)
        )
        for name, values in arrays.items():
            axes = _AXES.get(name, ("row",) if values.ndim == 1 else ("chain", "draw"))
            for axis, length in zip(axes, values.shape, strict=True):
                if axis not in file.dimensions:
                    file.dimensions[axis] = length
            file.create_variable(name, axes, data=values)
    write_whole(path, buffer.getbuffer())


def read(path: str | os.PathLike[str]) -> tuple[Fit, Diagnostics, dict[str, Any]]:
    text, arrays = _contents(Path(path).expanduser())
    saved = _tuples(json.loads(text))
    items = tuple(
        Covariate(**item | {"column": Column(**item["column"])})
        for item in saved["covariates"]["items"]
    )
    basis = SplineBasis(**saved["network"]["basis"])
    training = _group(arrays, "training_")
    fit = Fit(
        covariates=Covariates(**saved["covariates"] | {"items": items}),
        warp=Warp(**saved["warp"]),
        network=Network(**saved["network"] | {"basis": basis}),
        weights=arrays["weights"],
        scales=arrays["scales"],
        statistics=_group(arrays, "statistic_"),
        training=Training(**training) if training else None,
        **{name: saved[name] for name in _PLAIN},
    )
    parameters = saved["parameters"]
    if isinstance(parameters["atoms"], tuple):
        parameters["atoms"] = list(parameters["atoms"])
    return fit, Diagnostics(**saved["diagnostics"]), parameters


def _contents(path: Path) -> tuple[str, dict[str, Array]]:
    import h5netcdf

    foreign = f"{path} is not a saved quinn fit. Give a file that QuinnRegressor.save wrote."
    damaged = f"{path} is truncated or damaged. Copy it again from its source, or fit again."
    with path.open("rb") as stream:
        start = stream.read(8)
        if not b"\x89HDF\r\n\x1a\n".startswith(start):
            raise ValueError(foreign)
        try:
            with h5netcdf.File(stream, "r", phony_dims="access") as file:
                attributes = dict(file.attrs)
                ours = str(attributes.get("format")) == FORMAT
                version = int(attributes["format_version"]) if ours else 0
                wanted = file.variables if version == VERSION else {}
                arrays = {name: variable[...] for name, variable in wanted.items()}
        except MemoryError:
            raise
        except Exception as error:
            raise ValueError(damaged) from error
    if not ours:
        raise ValueError(foreign)
    if version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this quinn reads "
            f"(up to {VERSION}). Upgrade with: pip install --upgrade quinn-qr"
        )
    text = str(attributes.get("description"))
    if attributes.get("sha256") != _digest(text, arrays):
        raise ValueError(damaged)
    return text, arrays


def _digest(text: str, arrays: dict[str, Array]) -> str:
    hashed = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        hashed.update(arrays[name].astype(arrays[name].dtype.newbyteorder("<")).tobytes())
    return hashed.hexdigest()


def _group(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    return {name.removeprefix(prefix): v for name, v in arrays.items() if name.startswith(prefix)}


def _plain(value: Any) -> Any:
    """Convert what JSON lacks. A random generator has been used up, so it is saved as None."""
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None
    return np.asarray(value if hasattr(value, "__array__") else np.array(value, float)).tolist()


def _tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _tuples(item) for key, item in value.items()}
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
