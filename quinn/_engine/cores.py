"""Turns ``n_jobs`` into a number of tasks to run at once, or of this machine's cores."""

from __future__ import annotations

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


def parallel(count: int) -> joblib.Parallel:
    """Return joblib's runner for so many tasks at once. One at a time, they stay in this thread."""
    lazy = count == 1 or _backend().supports_return_generator
    return joblib.Parallel(
        count, "sequential" if count == 1 else None, "generator" if lazy else "list",
        prefer="threads", batch_size=1, pre_dispatch=count,  # Dask starts all that it is sent
    )  # fmt: skip


def here(n_jobs: int | None) -> int:
    """Return how many of this machine's cores may be used."""
    return min(jobs(n_jobs), int(joblib.cpu_count()))


def tasks_run_here() -> bool:
    return bool(getattr(_backend(), "supports_sharedmem", False))
