"""Reading a large CSV against pandas, the memory of a fit's set-up, and how soon limits refuse."""

from __future__ import annotations

import multiprocessing
import resource
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import common
import numpy as np
import pandas as pd
import psutil

import quinn
from quinn._fitting.intake import encode
from quinn._fitting.options import Options
from quinn._fitting.pipeline import pose
from quinn._front.files.reader import Reader

CAP = 4_000_000_000  # bytes of address space
TURNS = 5
READERS: dict[str, Callable[[Path], Any]] = {
    "pandas": pd.read_csv,
    "quinn": lambda path: Reader(lambda _: None).read(path, ["y"], []),
}
# Rows, columns, the levels of each if they are categories, and the estimator's arguments.
TOO_LARGE: dict[str, tuple[int, int, int, dict[str, Any]]] = {
    "columns": (1000, 5001, 0, {}),
    "rows": (10_000_001, 1, 0, {}),
    "cells": (1_000_001, 500, 0, {}),
    "cells, once expanded": (1_000_000, 6, 100, {}),
    "inputs": (20_000, 101, 100, {}),
    "levels": (400_000, 1, 1001, {}),
    "weights": (100_000, 500, 0, {"n_hidden": 512}),
    "stored weights": (100_000, 500, 0, {"draws": 1_000_000}),
    "memory": (1_000_000, 400, 0, {}),
}


def measured(work: Callable[[], Any]) -> dict[str, float]:
    """Return the processor time of some work, and the most memory that it added."""
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch() -> None:
        while not done.wait(0.005):
            sizes.append(process.memory_info().rss)

    watcher, start = threading.Thread(target=watch), time.process_time()
    watcher.start()
    try:
        work()
    finally:
        done.set()
        watcher.join()
    return {"CPU seconds": time.process_time() - start, "MB": (max(sizes) - sizes[0]) / 1e6}


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run in a process of its own, so that no other task's memory is reused."""
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(function, arguments)


def write(path: Path, n: int) -> None:
    rng = np.random.default_rng(0)
    columns = {
        "when": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 10**8, n), "s"),
        "site": rng.choice(["north", "south", "east", "west"], n),
        "age": rng.integers(18, 90, n),
        "dose": rng.uniform(0, 10, n).round(3),
        "y": rng.normal(size=n).round(6),
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def reading(reader: str, path: Path) -> dict[str, float]:
    return measured(lambda: READERS[reader](path))


def table(rows: int, columns: int, levels: int = 0) -> tuple[Any, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.integers(0, levels or 100, (rows, columns), np.int16 if levels else np.int8)
    return pd.DataFrame(X, dtype="category") if levels else X, rng.normal(size=rows)


def set_up(rows: int, columns: int) -> dict[str, float]:
    (X, y), options = table(rows, columns), Options.read(quinn.QuinnRegressor().get_params())
    found = measured(lambda: pose(options, encode(options, X, y, None)))
    return found | {"bytes a cell": 1e6 * found["MB"] / X.size}


def refusal(name: str) -> dict[str, Any]:
    *size, settings = TOO_LARGE[name]
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    (X, y), start = table(*size), time.process_time()
    try:
        quinn.QuinnRegressor(**settings).fit(X, y)
    except ValueError as error:
        return {"CPU seconds": time.process_time() - start, "message": str(error).split(". ")[0]}
    raise AssertionError(f"The limit on {name} was not enforced.")


if __name__ == "__main__":
    quick = common.flags(__doc__).quick
    n = 20_000 if quick else 500_000
    with tempfile.TemporaryDirectory() as folder:
        alone(write, file := Path(folder, "clean.csv"), n)
        turns = [pd.Series(alone(reading, name, file), name=name) for name in [*READERS] * TURNS]
    frame = pd.DataFrame(turns).groupby(level=0).median()
    frame.loc["ratio"] = frame.loc["quinn"] / frame.loc["pandas"]
    common.show(f"Reading {n:,} rows of 5 columns", frame.rename_axis("reader"))
    shapes = [(500, 10)] if quick else [(1_000_000, 50), (100_000, 500)]
    frame = pd.DataFrame({"{:,} x {}".format(*shape): alone(set_up, *shape) for shape in shapes}).T
    common.show("Set-up, before any sampling", frame.rename_axis("table"))
    frame = pd.DataFrame(
        {name: alone(refusal, name) for name in [*TOO_LARGE][: 1 if quick else None]}
    )
    common.show("Refusals under a cap of 4 GB", frame.T.rename_axis("limit"))
