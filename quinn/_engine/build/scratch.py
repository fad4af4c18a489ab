"""Temporary folders that do not outlast this process, however it ends."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from quinn._engine.build.system import start_apart

# Its input closes when this process dies. A sampler may hold a file open a little longer.
_SWEEPER = """
import os
os.read(0, 1)
import shutil, time
for _ in range(50):
    shutil.rmtree(os.environ["FOLDER"], True)
    if not os.path.exists(os.environ["FOLDER"]):
        break
    time.sleep(0.1)
"""


@contextmanager
def scratch_folder(prefix: str, parent: str | Path | None = None) -> Iterator[Path]:
    """Lend a folder. If a signal kills Python, a small process of its own removes it.

    A library cannot use signal handlers for this: they are the user's, only the main thread
    can set them, and SIGKILL has none.
    """
    folder = tempfile.mkdtemp(prefix=prefix, dir=parent)
    with ExitStack() as stack:
        try:
            sweeper = start_apart(
                [sys.executable, "-I", "-S", "-c", _SWEEPER], env=os.environ | {"FOLDER": folder},
                stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
            )  # fmt: skip
            stack.callback(stack.enter_context(sweeper).kill)
            yield Path(folder)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
