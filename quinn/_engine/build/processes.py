"""Runs a compiler, a download or a sampler, which never outlives the call."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from subprocess import DEVNULL
from typing import Any

from quinn._engine.build.system import start_tied


def run(
    command: Sequence[str],
    watch: Callable[[bytes], None] = lambda output: None,
    every: float | None = None,
    **options: Any,
) -> tuple[int, str]:
    """Return a program's exit code and output. `watch` sees the output so far, `every` few seconds.

    If that raises an error, or Ctrl-C comes, the program is killed with all that it started.
    """
    # On Windows a pipe cannot be polled, so `Popen.communicate` shows nothing until the end.
    (source, sink), output, ended = os.pipe(), bytearray(), threading.Event()

    def read() -> None:
        with open(source, "rb", buffering=0) as stream:
            while chunk := stream.read(1 << 16):
                output.extend(chunk)
        ended.set()

    with open(sink, "wb") as stream:
        threading.Thread(target=read, daemon=True).start()
        with start_tied(command, stdin=DEVNULL, stdout=stream, stderr=stream, **options) as process:
            try:
                stream.close()
                while not ended.wait(every):
                    watch(bytes(output))
                return process.wait(), output.decode(errors="replace").strip()
            except BaseException:
                _kill(process.pid)
                raise


def _kill(pid: int) -> None:
    import psutil  # late, since predicting must work on platforms that it does not know

    with suppress(psutil.NoSuchProcess):
        for each in [first := psutil.Process(pid), *first.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                each.kill()
