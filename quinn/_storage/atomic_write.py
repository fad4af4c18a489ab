"""Writes a file whole or not at all, and never over a file of another kind."""

from __future__ import annotations

import os
import re
import shutil
import uuid
from pathlib import Path
from typing import Literal

Kind = Literal["fit", "report"]


def check_writable(path: str | os.PathLike[str], kind: Kind) -> Path:
    """Return where the file will go, after following links, or say why it cannot."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Give the name of a file.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: create the folder {target.parent} first.")
    if target.exists() and not target.is_file():
        raise OSError(f"{path} is not an ordinary file. Give another name.")
    if not os.access(target.parent, os.W_OK) or (
        target.exists() and not os.access(target, os.W_OK)
    ):
        raise PermissionError(f"Cannot write {path}: it is read-only. Choose another place.")
    if target.exists() and target.stat().st_size and _kind_of(target) != kind:
        raise FileExistsError(
            f"{path} exists and is not a quinn {kind}, so it is left as it is. "
            "Give another name, or delete that file first."
        )
    return target


def _kind_of(path: Path) -> Kind | None:
    """Judge by content. Every release has marked its fits, and signed its pages, in these ways."""
    import h5netcdf

    with path.open("rb") as stream:
        if stream.readline(80).strip() == b"<!DOCTYPE html>":
            signature = rb"<footer>Made by quinn [^<]*</footer>\s*</body>\s*</html>\s*\Z"
            return "report" if re.search(signature, stream.read()) else None
        try:
            with h5netcdf.File(stream, "r", phony_dims="access") as file:
                return "fit" if str(file.attrs.get("format")) == "quinn-fit" else None
        except Exception:  # HDF5 has many ways to say that a file is not its own
            return None


def write_whole(path: str | os.PathLike[str], content: bytes | memoryview, kind: Kind) -> None:
    """Write beside the target and rename, so that any failure leaves the old file as it was."""
    target = check_writable(path, kind)
    partial = target.with_name(f".quinn-{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            if target.exists():
                shutil.copymode(target, partial)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise OSError(
            error.errno,
            f"Could not write {path} ({error.strerror}); any earlier file is unchanged. "
            "Free some space, close any program that has it open, or choose another place.",
        ) from error
    finally:
        partial.unlink(missing_ok=True)
