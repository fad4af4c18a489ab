"""A record as one netCDF file: its arrays, with the description as an attribute.

A joint fit's later responses each have the same, in a group of their own.
"""

from __future__ import annotations

import hashlib
import io
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from quinn._math.arrays import WEIGHT_PARTS, Array
from quinn._storage.atomic_write import write_whole
from quinn._storage.schema import VERSION, Record, from_json, to_json
from quinn._storage.upgrades import too_new, upgraded

_FORMAT = "quinn-fit"
_PACKED: dict[str, Any] = {"compression": "gzip", "compression_opts": 4, "shuffle": True}
_CHUNK = 1 << 20  # numbers
_SMALL = 1 << 14  # bytes, under which an index of the packed chunks takes back the gain
_AXES = {
    "weights": ("chain", "draw", "weight"),
    "weight_steps": ("chain", "draw", "weight"),
    "scales": ("chain", "draw", "scale"),
    "training_codes": ("row", "covariate"),
    "listed": ("listed_row",),
    "state_series": ("series",),
    "state_time": ("series",),
    "state_mean": ("series", "state", "kept_draw"),
    "state_explained": ("series", "state", "other_state", "kept_draw"),
}


def write(path: str | os.PathLike[str], first: Record, *later: Record) -> None:
    import h5netcdf

    # HDF5 does not recover well from a full disk, so it only ever writes to memory.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(format=_FORMAT, format_version=VERSION)
        _fill(file, first)
        for k, record in enumerate(later, 1):
            file.attrs["responses"] = k + 1
            _fill(file.create_group(f"response_{k}"), record)
    write_whole(path, buffer.getbuffer(), "fit")


def _fill(group: Any, record: Record) -> None:
    text, arrays, axes_made = to_json(record.description), record.arrays, set[str]()
    group.attrs.update(description=text, sha256=_digest(text, arrays))
    for name, values in _as_steps(arrays).items():
        axes = _AXES.get(name, ("row",) if values.ndim == 1 else ("chain", "sampled_draw"))
        for axis, length in zip(axes, values.shape, strict=True):
            if axis not in axes_made:
                group.dimensions[axis] = length
                axes_made.add(axis)
        packing = _PACKED | {"chunks": _chunk(values.shape)} if values.nbytes > _SMALL else {}
        group.create_variable(name, axes, data=values, **packing)


def _chunk(shape: tuple[int, ...]) -> tuple[int, ...]:
    """HDF5's own chunks are too small to compress well."""
    return min(max(_CHUNK // math.prod(shape[1:]), 1), shape[0]), *shape[1:]


def _as_steps(arrays: dict[str, Array]) -> dict[str, Array]:
    """Replace the weights by their steps from draw to draw, which are smaller, if that is exact."""
    others = dict(arrays)
    weights = others.pop("weights")
    if not np.abs(weights).max() * WEIGHT_PARTS < 1 << 29:
        return arrays
    whole = (weights * WEIGHT_PARTS).astype(np.int32)
    steps: Array = np.diff(whole, axis=1, prepend=np.int32(0))
    others["weight_steps"] = (steps << 1) ^ (steps >> 31)  # 0, -1, 1, -2 become 0, 1, 2, 3
    return others if _from_steps(others)["weights"].tobytes() == weights.tobytes() else arrays


def _from_steps(arrays: dict[str, Array]) -> dict[str, Array]:
    if (steps := (others := dict(arrays)).pop("weight_steps", None)) is None:
        return arrays
    whole = np.cumsum((steps >> 1) ^ -(steps & 1), axis=1, dtype=np.int32)
    return others | {"weights": whole.astype(np.float32) / np.float32(WEIGHT_PARTS)}


def read(source: str | os.PathLike[str]) -> Record:
    """Return the record of a file that has one response."""
    first, *later = read_all(source)
    if later:
        raise ValueError(f"{source} is a joint fit of several responses. Open it with quinn.load.")
    return first


def read_all(source: str | os.PathLike[str]) -> list[Record]:
    """Return each response's record, upgraded to the present version."""
    import h5netcdf

    path = Path(source).expanduser()
    foreign = f"{path} is not a saved quinn fit. Give a file that QuinnRegressor.save wrote."
    damaged = f"{path} is truncated or damaged. Copy it again from its source, or fit again."
    with path.open("rb") as stream:
        start = stream.read(8)
        if not b"\x89HDF\r\n\x1a\n".startswith(start):
            raise ValueError(foreign)
        try:
            with h5netcdf.File(stream, "r", phony_dims="access") as file:
                attributes = dict(file.attrs)
                ours = str(attributes.get("format")) == _FORMAT
                version = int(attributes["format_version"]) if ours else 0
                later = range(1, int(attributes.get("responses", 1))) if ours else ()
                names = [f"response_{k}" for k in later]
                groups = [file, *map(file.groups.get, names)] if 0 < version <= VERSION else []
                parts = [
                    (dict(g.attrs), _from_steps({k: v[...] for k, v in g.variables.items()}))
                    for g in groups
                ]
        except MemoryError:
            raise
        except Exception as error:
            raise ValueError(damaged) from error
    if not ours:
        raise ValueError(foreign)
    if version > VERSION:
        raise too_new(str(path), version)
    records = []
    for own, arrays in parts:
        if own.get("sha256") != _digest(text := str(own.get("description")), arrays):
            raise ValueError(damaged)
        records.append(upgraded(Record(version, from_json(text), arrays)))
    if not records:
        raise ValueError(damaged)
    return records


def _digest(text: str, arrays: dict[str, Array]) -> str:
    hashed = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        hashed.update(arrays[name].astype(arrays[name].dtype.newbyteorder("<")).tobytes())
    return hashed.hexdigest()
