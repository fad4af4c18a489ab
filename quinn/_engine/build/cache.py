"""The cache folder, and builds that appear in it whole or not at all."""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_dir


class SetupError(RuntimeError):
    """CmdStan or a compiler is missing, or failed to build a program."""


def announce(message: str) -> None:
    """Tell the user of slow, one-time work."""
    print(f"quinn: {message}", file=sys.stderr, flush=True)


def cache_folder() -> Path:
    return Path(os.environ.get("QUINN_CACHE") or user_cache_dir("quinn")).expanduser().absolute()


def digest(parts: Iterable[str | Path]) -> str:
    """Hash strings, and the contents of files."""
    hashed = hashlib.sha256()
    for part in parts:
        content = part.read_bytes() if isinstance(part, Path) else os.fsencode(part)
        hashed.update(hashlib.sha256(content).digest())
    return hashed.hexdigest()[:20]


def locked(target: Path) -> FileLock:
    """Return the lock, shared by all processes, that guards the making of `target`."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise SetupError(
            f"Cannot write to the cache folder {target.parent} ({error.strerror}). "
            "Set QUINN_CACHE to a folder that you can write to."
        ) from error
    return FileLock(target.with_name(target.name + ".lock"))


def build_once(
    target: Path, build: Callable[[Path], None], fault: Callable[[Path], str | None]
) -> Path:
    """Return `target`, first building it if it is absent or has a fault."""
    if target.exists() and not fault(target):
        return target
    with locked(target):
        if target.exists() and not fault(target):
            return target
        partial = target.with_name(target.name + ".partial")
        try:
            build(partial)
            if cause := fault(partial):
                raise SetupError(
                    f"{target.name} was built but does not run: {cause}. If {target.parent} "
                    "forbids executables, set QUINN_CACHE to another folder."
                )
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    return target
