"""Counts the gradients that the chains have computed, and shows them as one bar."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm.auto import tqdm

_FORMAT = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


def wanted(progress: bool | str) -> bool:
    """Resolve ``"auto"``: show a bar in a terminal or a notebook, but not in a log."""
    if progress != "auto":
        return bool(progress)
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


def bar(title: str, total: float, progress: bool | str) -> Any:
    return tqdm(
        desc=title, total=total, bar_format=_FORMAT, smoothing=0, leave=False,
        disable=not wanted(progress),
    )  # fmt: skip


class Meter:
    """Finished runs are counted, and running ones are estimated from the clock."""

    def __init__(self) -> None:
        self.seconds_each = 1.0
        self._finished = self._seconds = 0.0
        self._running: dict[int, tuple[float, float]] = {}

    @contextmanager
    def run(self, gradients: float) -> Iterator[None]:
        key, start = threading.get_ident(), time.monotonic()
        self._running[key] = (start, gradients)
        try:
            yield
            self._finished += gradients
            self._seconds += time.monotonic() - start
            self.seconds_each = self._seconds / self._finished
        finally:
            del self._running[key]

    def read(self) -> float:
        now = time.monotonic()
        return self._finished + sum(
            min((now - start) / self.seconds_each, 0.98 * gradients)
            for start, gradients in list(self._running.values())
        )


@contextmanager
def following(shown: Any, read: Callable[[], float]) -> Iterator[None]:
    """Move a bar to ``read()`` a few times a second, and close it at the end."""
    stop = threading.Event()

    def follow() -> None:
        while not stop.wait(0.25):
            shown.update(max(min(read(), shown.total) - shown.n, 0))

    thread = threading.Thread(target=follow, daemon=True)
    if not shown.disable:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        if thread.is_alive():
            thread.join()
        shown.close()
