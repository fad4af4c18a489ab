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
    return int(_backend().effective_n_jobs(asked))


def here(n_jobs: int | None) -> int:
    """Return how many of this machine's cores may be used."""
    return min(jobs(n_jobs), int(joblib.cpu_count()))


def tasks_run_here() -> bool:
    return bool(getattr(_backend(), "supports_sharedmem", False))
