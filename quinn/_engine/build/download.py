"""Installs packages from conda-forge, in a process of its own that can be stopped at any time."""

from __future__ import annotations

import asyncio
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from quinn._engine.build import processes
from quinn._engine.build.cache import SetupError, announce

# Rattler's own timeout is on a whole request, so it would also end a slow download.
_PATIENCE = 60.0  # seconds without a new byte on disk


def offline() -> bool:
    return os.environ.get("QUINN_OFFLINE", "0").lower() not in ("", "0", "false", "no")


def fetch(packages: Sequence[str], prefix: Path, subdir: str = "") -> None:
    """Make `prefix` anew. If this fails, the next call reuses the packages that came whole.

    `subdir` is conda's name for another platform than this one, such as ``win-64``.
    """
    store = prefix.with_name(f"{prefix.name}-download")
    shutil.rmtree(prefix, ignore_errors=True)
    command = [sys.executable, "-m", __name__, str(prefix), str(store), subdir, *packages]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    code, output = processes.run(command, _watcher(store, prefix), _PATIENCE, env=env)
    if code:
        raise _failure(output or f"exit code {code}")
    shutil.rmtree(store, ignore_errors=True)


def _watcher(*folders: Path) -> Callable[[bytes], None]:
    sizes = [_size(folders)]

    def watch(_: bytes) -> None:
        sizes.append(_size(folders))
        if sizes[-1] == sizes[-2]:
            raise _failure(f"nothing arrived for {_PATIENCE:g} seconds")
        announce(f"still fetching, with {sizes[-1] / 1e6:,.0f} MB unpacked.")

    return watch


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


async def _install(prefix: str, store: str, subdir: str, *packages: str) -> None:
    import rattler

    records = await rattler.solve(
        [os.environ.get("QUINN_CONDA_MIRROR") or "conda-forge"],
        packages,
        gateway=rattler.Gateway(cache_dir=Path(store, "index")),
        platforms=cast(Any, [subdir, "noarch"]) if subdir else None,
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    await rattler.install(records, prefix, cache_dir=Path(store, "packages"), show_progress=False)


def _die_with_parent() -> None:
    with suppress(BrokenPipeError):
        while os.write(1, b" "):
            time.sleep(1)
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
