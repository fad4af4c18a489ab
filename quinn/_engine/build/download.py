"""Installs packages from conda-forge, in a process of its own that can be stopped at any time."""

from __future__ import annotations

import asyncio
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from quinn._engine.build.cache import SetupError, announce

# Rattler's own timeout is on a whole request, so it would also end a slow download.
_PATIENCE = 60.0  # seconds without a new byte on disk


def offline() -> bool:
    return os.environ.get("QUINN_OFFLINE", "0").lower() not in ("", "0", "false", "no")


def fetch(packages: Sequence[str], prefix: Path) -> None:
    """Make `prefix` anew. If this fails, the next call reuses the packages that came whole."""
    store = prefix.with_name(f"{prefix.name}-download")
    shutil.rmtree(prefix, ignore_errors=True)
    command = [sys.executable, "-m", __name__, str(prefix), str(store), *packages]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with (
        tempfile.TemporaryFile("w+", errors="replace", dir=prefix.parent) as log,
        subprocess.Popen(command, env=env, stdin=subprocess.PIPE, stdout=log, stderr=log) as child,
    ):
        try:
            _watch(child, store, prefix)
        finally:
            child.kill()
        if child.returncode:
            log.seek(0)
            raise _failure(log.read().strip() or f"exit code {child.returncode}")
    shutil.rmtree(store, ignore_errors=True)


def _watch(child: subprocess.Popen[bytes], *folders: Path) -> None:
    size = _size(folders)
    while True:
        with suppress(subprocess.TimeoutExpired):
            child.wait(_PATIENCE)
            return
        before, size = size, _size(folders)
        if size == before:
            raise _failure(f"nothing arrived for {_PATIENCE:g} seconds")
        announce(f"still fetching, with {size / 1e6:,.0f} MB unpacked.")


def _size(folders: Sequence[Path]) -> int:
    total = 0
    for folder, _, names in (entry for top in folders for entry in os.walk(top)):
        for name in names:
            with suppress(FileNotFoundError):
                total += Path(folder, name).lstat().st_size
    return total


def _failure(cause: str) -> SetupError:
    return SetupError(
        f"The download from conda-forge failed: {cause}. Check the network and the free disk "
        "space, or set QUINN_CONDA_MIRROR to the URL of a mirror. What was fetched is kept."
    )


async def _install(prefix: str, store: str, *packages: str) -> None:
    import rattler

    records = await rattler.solve(
        [os.environ.get("QUINN_CONDA_MIRROR") or "conda-forge"],
        packages,
        gateway=rattler.Gateway(cache_dir=Path(store, "index")),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    await rattler.install(records, prefix, cache_dir=Path(store, "packages"), show_progress=False)


def _die_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_die_with_parent, daemon=True).start()
    try:
        asyncio.run(_install(*sys.argv[1:]))
    except Exception as error:
        print(error, flush=True)
        os._exit(1)
    # Rattler's threads can still be calling into Python, which must not shut down under them.
    os._exit(0)
