"""Writes a file whole or not at all."""

from __future__ import annotations

import os
import shutil
import uuid
from pathlib import Path


def check_writable(path: str | os.PathLike[str]) -> Path:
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
    return target


def write_whole(path: str | os.PathLike[str], content: bytes | memoryview) -> None:
    """Write beside the target and rename, so that any failure leaves the old file as it was."""
    target = check_writable(path)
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
            "Free some space, or choose another place.",
        ) from error
    finally:
        partial.unlink(missing_ok=True)
