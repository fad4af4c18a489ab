"""Runs a compiler, a download or a sampler, which never outlives the call."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from subprocess import DEVNULL, PIPE, STDOUT, Popen, TimeoutExpired
from typing import Any


def run(
    command: Sequence[str],
    watch: Callable[[bytes], None] = lambda output: None,
    every: float | None = None,
    **options: Any,
) -> tuple[int, str]:
    """Return a program's exit code and output. `watch` sees the output so far, `every` few seconds.

    If that raises an error, or Ctrl-C comes, the program is killed with all that it started.
    """
    with Popen(command, stdin=DEVNULL, stdout=PIPE, stderr=STDOUT, **options) as process:
        try:
            while True:
                try:
                    output = process.communicate(timeout=every)[0]
                    return process.returncode, output.decode(errors="replace").strip()
                except TimeoutExpired as late:
                    output = late.output or b""
                watch(output)
        except BaseException:
            _kill(process.pid)
            raise


def _kill(pid: int) -> None:
    import psutil  # late, since predicting must work on platforms that it does not know

    with suppress(psutil.NoSuchProcess):
        for each in [first := psutil.Process(pid), *first.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                each.kill()
