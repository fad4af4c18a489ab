"""Large tables: whole fits, a gradient's time and memory, threads, and float32's noise."""

from __future__ import annotations

import argparse
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import common
import numpy as np
import pandas as pd
import problems
import psutil

import quinn
from quinn._engine.build.programs import kernel_library, native_flags
from quinn._engine.problem import Problem
from quinn._engine.sampling import runs
from quinn._engine.sampling.schedule import Schedule
from quinn._engine.sampling.warm_up import start, warm_up
from quinn._engine.sampling.workspace import workspace

SETTINGS = {"n_hidden": 20, "n_intervals": 15}


def peak_megabytes(work: Callable[[], Any], with_python: bool) -> float:
    """Watch the resident memory of the samplers, and perhaps of this process, all together."""
    peak, done, own = [0], threading.Event(), psutil.Process()

    def watch() -> None:
        while not done.wait(0.05 if with_python else 0.005):
            with suppress(psutil.Error):
                # Until a child starts its own program, it shows its parent's memory.
                found = [child for child in own.children() if "method=sample" in child.cmdline()]
                peak.append(sum(each.memory_info().rss for each in found + [own] * with_python))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        work()
    finally:
        done.set()
        watcher.join()
    return max(peak) / 1e6


def whole_fit(n: int, method: str) -> dict[str, Any]:
    """Fit Design 4 with the defaults, or by LightGBM with 400 trees for each of 19 quantiles."""
    data, points = quinn.simulate(4, n, 10, 0), np.random.default_rng(1).random((1000, 10))
    X, truth = data.X.to_numpy(), data.quantile(points, common.TAUS)
    if method == "LightGBM":
        from lightgbm import LGBMRegressor

        each = partial(LGBMRegressor, n_estimators=400, objective="quantile", n_jobs=1, verbose=-1)
        found = np.array([each(alpha=tau).fit(X, data.y).predict(points) for tau in common.TAUS])
        return {"RMISE": np.sqrt(np.mean((found.T - truth) ** 2))}
    model, begun, clock = quinn.QuinnRegressor(random_state=0), common.cpu_seconds(), time.time()
    megabytes = peak_megabytes(lambda: model.fit(X, data.y), with_python=True)
    cost = {"cpu_seconds": common.cpu_seconds() - begun, "seconds": time.time() - clock}
    bands, truth = model.predict_distribution(points).bands().quantile(common.TAUS), truth.ravel()
    return cost | {
        "MB": megabytes,
        "RMISE": np.sqrt(np.mean((bands["estimate"] - truth) ** 2)),
        "bands hold": np.mean((bands["lower"] <= truth) & (truth <= bands["upper"])),
    }


def report_fits(options: argparse.Namespace) -> None:
    plan = [(100_000, "LightGBM"), (100_000, "quinn"), (1_000_000, "quinn")]
    tasks = [{"n": n, "method": m} for n, m in ([(50, "quinn")] if options.quick else plan)]
    alone = argparse.Namespace(**vars(options) | {"jobs": 1})
    common.show("Design 4", common.run("scale-fits", whole_fit, tasks, alone).set_index("n"))


def precision(problem: Problem, quick: bool) -> pd.DataFrame:
    """From one warmed-up state, compare acceptance and the tuned step in both precisions."""
    plan, rng, rows = Schedule(100 if quick else 450, 3, 0.7, 0, 0), np.random.default_rng(0), {}
    with workspace(problem, "fused", 2) as space:
        space.prepare()
        state = warm_up(space, plan, start(space, plan, rng), plan.warmup, rng)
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


def report_gradients(chosen: argparse.Namespace) -> None:
    table = {}
    for n in (2000, 20_000) if chosen.quick else (100_000, 1_000_000):
        posterior, _ = problems.posed(*problems.linear_data(n, 20), **SETTINGS)
        budget = 0.2 if chosen.quick else 3
        one, two = (problems.step_seconds(posterior, "fused", t, budget) for t in (1, 2))
        table[f"{n:,}"] = {
            "ms a gradient": 1e3 * one,
            "a chain's MB": peak_megabytes(
                partial(problems.step_seconds, posterior, "fused", budget=0.01), with_python=False
            ),
            "gain from two threads": one / two,
        }
    frame = pd.DataFrame(table).T.rename_axis("rows")
    frame.loc["ratio"] = frame.iloc[1, :2] / frame.iloc[0, :2]
    common.show("d = 20, V = 20, K = 17", frame)
    common.show("The larger table in both precisions", precision(posterior, chosen.quick))


if __name__ == "__main__":
    parts = {"gradients": report_gradients, "fits": report_fits}
    flags = common.flags(__doc__, parts)
    for part in flags.only:
        parts[part](flags)
