"""Large tables: time and memory as rows grow, threads within a chain, and float32's noise."""

from __future__ import annotations

import threading
from contextlib import suppress
from typing import Any

import common
import numpy as np
import pandas as pd
import problems
import psutil

from quinn._engine.build.programs import kernel_library, native_flags
from quinn._engine.problem import Problem
from quinn._engine.sampling import chain, runs
from quinn._engine.sampling.schedule import Schedule
from quinn._engine.sampling.workspace import workspace

SETTINGS = {"n_hidden": 20, "n_intervals": 15}


def sampler_megabytes(problem: Problem) -> float:
    """Watch the resident memory of one chain's process."""
    peak, done = [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.005):
            for child in psutil.Process().children():
                with suppress(psutil.Error):
                    # Until a child starts its own program, it shows its parent's memory.
                    if "method=sample" in child.cmdline():
                        peak.append(child.memory_info().rss)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        problems.step_seconds(problem, "fused", budget=0.01)
    finally:
        done.set()
        watcher.join()
    return max(peak) / 1e6


def precision(problem: Problem, quick: bool) -> pd.DataFrame:
    """From one warmed-up state, compare acceptance and the tuned step in both precisions."""
    plan, rows = Schedule(20 if quick else 150, ((12, 3), (12, 3), (12, 3)), 3, 0.7, 0, 0), {}
    with workspace(problem, "fused", 2) as space:
        state = chain.warm_up(space, plan, np.random.default_rng(0))
        for name, flags in (("float32", ()), ("float64", ("-DQUINN_DOUBLE",))):
            space.library = kernel_library(flags=[*native_flags(), *flags])
            options: dict[str, Any] = {
                "iterations": 25, "depth": 3, "seed": 1, "step": state.step,
                "inverse_metric": state.inverse_metric, "balance": state.balance,
            }  # fmt: skip
            fixed = runs.nuts(space, state.position, **options)
            tuned = runs.nuts(space, state.position, adapt_to=0.7, **options)
            rows[name] = {
                "acceptance": fixed.statistics["acceptance_rate"].mean(),
                "step": tuned.step,
            }
    return pd.DataFrame(rows).T.rename_axis("precision")


if __name__ == "__main__":
    chosen = common.flags(__doc__)
    table = {}
    for n in (2000, 20_000) if chosen.quick else (100_000, 1_000_000):
        posterior, _ = problems.posed(*problems.linear_data(n, 20), **SETTINGS)
        budget = 0.2 if chosen.quick else 3
        one, two = (problems.step_seconds(posterior, "fused", t, budget) for t in (1, 2))
        table[f"{n:,}"] = {
            "ms a gradient": 1e3 * one,
            "a chain's MB": sampler_megabytes(posterior),
            "gain from two threads": one / two,
        }
    frame = pd.DataFrame(table).T.rename_axis("rows")
    frame.loc["ratio"] = frame.iloc[1, :2] / frame.iloc[0, :2]
    common.show("d = 20, V = 20, K = 17", frame)
    common.show("The larger table in both precisions", precision(posterior, chosen.quick))
