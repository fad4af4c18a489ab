"""Turns ``n_jobs`` into a number of tasks to run at once, or of this machine's cores."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import joblib


def _backend() -> Any:
    # Without the preference joblib answers for its processes, of which a daemon can start none.
    return joblib.parallel.get_active_backend(prefer="threads")[0]


def jobs(n_jobs: int | None) -> int:
    """Return how many tasks may run at once: in threads, or on the joblib backend in force."""
    asked = joblib.parallel.get_active_backend()[1] if n_jobs is None else n_jobs
    offered = int(_backend().effective_n_jobs(asked))  # by Dask, all that it has
    return min(offered, asked) if asked and asked > 0 else offered


def side_by_side(tasks: Iterable[Callable[[], Any]], count: int) -> Iterable[Any]:
    """Give the tasks' results in order, running so many at once. One at a time, they run here.

    A task has no arguments, because joblib's Dask backend parks large ones on one worker, and
    would lose them for every task if that worker died.
    """
    if count == 1:
        return (task() for task in tasks)
    # Dask starts all that it is sent, so it is sent no more than may run.
    parallel = joblib.Parallel(
        count, prefer="threads", batch_size=1, pre_dispatch=count,
        return_as="generator" if _backend().supports_return_generator else "list",
    )  # fmt: skip
    results: Iterable[Any] = parallel(joblib.delayed(task)() for task in tasks)
    return results


def here(n_jobs: int | None) -> int:
    """Return how many of this machine's cores may be used."""
    return min(jobs(n_jobs), int(joblib.cpu_count()))


def tasks_run_here() -> bool:
    return bool(getattr(_backend(), "supports_sharedmem", False))
