"""What the benchmark scripts share: their flags, the data folder, and resumable runs."""

from __future__ import annotations

import argparse
import json
import os
import resource
import sys
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

import quinn

TAUS = np.arange(1, 20) / 20
RESULTS = Path(os.environ.get("QUINN_RESULTS") or Path(__file__).parent / "results")


def flags(description: str | None, parts: Iterable[str] = ()) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a short run, to check the script")
    parser.add_argument("--fresh", action="store_true", help="forget the results so far")
    parser.add_argument("--jobs", type=int, default=-1, help="tasks to run at once")
    if parts := list(parts):
        parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    warnings.simplefilter("ignore")
    return parser.parse_args()


def regressor(quick: bool, seed: int = 0, **settings: Any) -> quinn.QuinnRegressor:
    return quinn.QuinnRegressor(effort=0.1 if quick else 1, random_state=seed, n_jobs=1, **settings)


def data_file(name: str) -> Path:
    if not os.environ.get("QUINN_DATA"):
        sys.exit("Set QUINN_DATA to the folder of public data that docs/data-sources.md lists.")
    return Path(os.environ["QUINN_DATA"], name)


def read_table(name: str) -> tuple[pd.DataFrame, pd.Series]:
    """Return the covariates and the response, for the rows that have one."""
    table = pd.read_csv(data_file(f"{name}.csv"))
    table = table[table.iloc[:, -1].notna()].reset_index(drop=True)
    return table.iloc[:, :-1], table.iloc[:, -1]


def held_out(n: int, seed: int) -> np.ndarray:
    """Flag a random quarter of the rows."""
    return np.random.default_rng(seed).permutation(n) < n // 4


def pinball(y: Any, quantiles: np.ndarray, taus: np.ndarray = TAUS) -> float:
    miss = np.asarray(y)[:, None] - quantiles
    return float(np.maximum(taus * miss, (taus - 1) * miss).mean())


def cpu_seconds() -> float:
    """Return the processor time of this process and its finished children."""
    usage = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(each.ru_utime + each.ru_stime for each in usage)


def geometric_mean(values: Any) -> float:
    return float(np.exp(np.mean(np.log(values))))


def _timed(function: Callable[..., dict[str, Any]], task: dict[str, Any]) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    start = cpu_seconds()
    result = function(**task)
    return {"task": task, "result": {"cpu_seconds": cpu_seconds() - start} | result}


def saved(name: str, options: argparse.Namespace, folder: Path = RESULTS) -> Path:
    """Return the file in which `run` keeps its results."""
    return folder / f"{name}{'-quick' if options.quick else ''}.jsonl"


def run(
    name: str,
    function: Callable[..., dict[str, Any]],
    tasks: list[dict[str, Any]],
    options: argparse.Namespace,
) -> pd.DataFrame:
    """Return a row for each task. Each result is saved as it comes, and is not computed again."""
    path = saved(name, options)
    path.parent.mkdir(parents=True, exist_ok=True)
    if options.fresh or options.quick:
        path.unlink(missing_ok=True)
    path.touch()
    # A line that a kill cut short has no newline, and is done again.
    lines = [line for line in path.read_text().splitlines(keepends=True) if line.endswith("\n")]
    path.write_text("".join(lines))
    done = {json.dumps(record["task"]): record for record in map(json.loads, lines)}
    todo = [task for task in tasks if json.dumps(task) not in done]
    parallel = joblib.Parallel(options.jobs, batch_size=1, return_as="generator_unordered")
    for count, record in enumerate(parallel(joblib.delayed(_timed)(function, t) for t in todo), 1):
        with path.open("a") as file:
            file.write(json.dumps(record, default=lambda value: value.tolist()) + "\n")
        done[json.dumps(record["task"])] = record
        print(f"{name}: {count} of {len(todo)}", file=sys.stderr)
    return as_table(done[json.dumps(task)] | {"task": task} for task in tasks)


def as_table(records: Iterable[dict[str, Any]]) -> pd.DataFrame:
    return pd.DataFrame([record["task"] | record["result"] for record in records])


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    """Print a Markdown table, to three significant figures."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return (
                "" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
            )
        return str(value)

    frame = table.reset_index()
    rows = [frame.columns, ["---"] * frame.shape[1], *frame.astype(object).to_numpy()]
    print(f"\n{title}\n", *(f"| {' | '.join(map(cell, row))} |" for row in rows), sep="\n")


def with_error(values: pd.Series) -> str:
    """Write a mean with its standard error."""
    return (
        f"{values.mean():.3g} ± {values.sem():.2g}" if len(values) > 1 else f"{values.mean():.3g}"
    )
