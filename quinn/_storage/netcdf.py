"""A record as one netCDF file: its arrays, with the description as an attribute."""

from __future__ import annotations

import hashlib
import io
import os
from pathlib import Path

from quinn._math.arrays import Array
from quinn._storage.atomic_write import write_whole
from quinn._storage.schema import VERSION, Record, from_json, to_json
from quinn._storage.upgrades import too_new, upgraded

_FORMAT = "quinn-fit"
_AXES = {
    "weights": ("chain", "draw", "weight"),
    "scales": ("chain", "draw", "scale"),
    "training_codes": ("row", "covariate"),
    "listed": ("listed_row",),
    "state_series": ("series",),
    "state_time": ("series",),
    "state_mean": ("series", "state", "kept_draw"),
    "state_explained": ("series", "state", "other_state", "kept_draw"),
}


def write(path: str | os.PathLike[str], record: Record) -> None:
    import h5netcdf

    text, arrays = to_json(record.description), record.arrays
    # HDF5 does not recover well from a full disk, so it only ever writes to memory.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs.update(
            format=_FORMAT, format_version=VERSION, description=text, sha256=_digest(text, arrays)
        )
        for name, values in arrays.items():
            axes = _AXES.get(name, ("row",) if values.ndim == 1 else ("chain", "draw"))
            for axis, length in zip(axes, values.shape, strict=True):
                if axis not in file.dimensions:
                    file.dimensions[axis] = length
            file.create_variable(name, axes, data=values)
    write_whole(path, buffer.getbuffer(), "fit")


def read(source: str | os.PathLike[str]) -> Record:
    """Return a file's record, upgraded to the present version."""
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
                wanted = file.variables if 0 < version <= VERSION else {}
                arrays = {name: variable[...] for name, variable in wanted.items()}
        except MemoryError:
            raise
        except Exception as error:
            raise ValueError(damaged) from error
    if not ours:
        raise ValueError(foreign)
    if version > VERSION:
        raise too_new(str(path), version)
    text = str(attributes.get("description"))
    if version < 1 or attributes.get("sha256") != _digest(text, arrays):
        raise ValueError(damaged)
    return upgraded(Record(version, from_json(text), arrays))


def _digest(text: str, arrays: dict[str, Array]) -> str:
    hashed = hashlib.sha256(text.encode())
    for name in sorted(arrays):
        hashed.update(arrays[name].astype(arrays[name].dtype.newbyteorder("<")).tobytes())
    return hashed.hexdigest()
