"""A default fit's time beside NGBoost's, prediction's beside quantile-forest's, and start-up's."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import common
import numpy as np
import pandas as pd
from group_tables import routes
from problems import seconds

import quinn

FIRST_ROW = """
import sys
import quinn
model = quinn.load(sys.argv[1])
import pandas as pd
model.predict(pd.read_csv(sys.argv[2], nrows=1))
"""


def cpu_time(job: Callable[[], object]) -> float:
    start = common.cpu_seconds()
    job()
    return common.cpu_seconds() - start


def tables(quick: bool) -> dict[str, tuple[pd.DataFrame, pd.Series]]:
    designs = {design: quinn.simulate(design, 200, random_state=0) for design in (2, 4)}
    found = {f"Design {design}, n = 200": (data.X, data.y) for design, data in designs.items()}
    return (
        dict([next(iter(found.items()))])
        if quick
        else found | {"natality2019": common.read_table("natality2019")}
    )


def fitting(quick: bool) -> None:
    from ngboost import NGBRegressor

    rows = {}
    for name, (X, y) in tables(quick).items():
        quinn.QuinnRegressor(effort=0.01).fit(X, y)  # builds the programs, and loads ArviZ
        models = [quinn.QuinnRegressor(random_state=seed) for seed in range(1 if quick else 3)]
        ours = [seconds(partial(model.fit, X, y)) for model in models]
        theirs = seconds(partial(NGBRegressor(verbose=False).fit, X, y))
        rows[name] = {
            "quinn, s": ", ".join(f"{value:.1f}" for value in ours),
            "converged": sum(model.diagnostics_.converged for model in models),
            "gradients": ", ".join(f"{model._fit.gradients / 1000:.0f}k" for model in models),
            "NGBoost, s": theirs,
            "median ratio": float(np.median(ours)) / theirs,
        }
    common.show("A default fit, on each seed", pd.DataFrame(rows).T.rename_axis("data"))


def beside_a_forest(model: Any, X: pd.DataFrame, y: pd.Series, size: int) -> dict[str, float]:
    """Time and score a model that was fitted without `common.held_out`'s rows."""
    from quantile_forest import RandomForestQuantileRegressor

    test, numeric = common.held_out(len(X), 0), pd.get_dummies(X).astype(float)
    forest = RandomForestQuantileRegressor(100, random_state=0).fit(numeric[~test], y[~test])
    rows = np.random.default_rng(0).choice(np.flatnonzero(test), size)
    ours = partial(model.predict, X.iloc[rows], common.TAUS)
    theirs = partial(forest.predict, numeric.iloc[rows], list(common.TAUS))
    times = np.min([[cpu_time(ours), cpu_time(theirs)] for _ in range(2)], axis=0)
    tracemalloc.start()
    ours()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    auto, full = (
        common.pinball(y[test], model.predict(X[test], common.TAUS, n)) for n in ("auto", "all")
    )
    return {
        "draws": model._fit.predict_draws, "CPU s": times[0], "MB": peak,
        "over the forest's": times[0] / times[1],
        "loss over that of all draws, %": 100 * (auto / full - 1),
    }  # fmt: skip


def predicting(quick: bool) -> None:
    names = ("natality2019", "diamonds_10k")
    found = {}
    for name, (X, y) in (
        tables(True) if quick else {n: common.read_table(n) for n in names}
    ).items():
        X, y, train = pd.DataFrame(X), pd.Series(y), ~common.held_out(len(X), 0)
        model = common.regressor(quick).fit(X[train], y[train])
        found[name] = beside_a_forest(model, X, y, 2000 if quick else 100_000)
    case = routes(0, 40 if quick else 1000)
    X, y = case.X.reset_index(drop=True), pd.Series(case.y)
    model = common.regressor(quick).fit(X[train := ~common.held_out(len(X), 0)], y[train])
    for name, shift in (("known", 0), ("new", 0.01)):
        rows = X.assign(distance=X["distance"] + shift * ~train)
        found[f"{name} routes"] = beside_a_forest(model, rows, y, 2000 if quick else 100_000)
    found["new routes"]["draws"] = model._fit.new_draws
    common.show("19 quantiles on one core", pd.DataFrame(found).T.rename_axis("data"))


def starting(quick: bool) -> None:
    """Time a new process's first answer, here and in a checkout that QUINN_BEFORE names."""
    root = Path(__file__).parents[1]
    saved = root / "tests/storage/released/format-2"
    trees = {"this checkout": str(root), "QUINN_BEFORE": os.environ.get("QUINN_BEFORE")}
    command = [
        sys.executable,
        "-W",
        "ignore",
        "-c",
        FIRST_ROW,
        saved / "plain.nc",
        saved / "rows.csv",
    ]
    jobs = {
        name: partial(
            subprocess.run, command, check=True, cwd=tempfile.gettempdir(),
            env=os.environ | {"PYTHONPATH": tree},
        )
        for name, tree in trees.items()
        if tree
    }  # fmt: skip
    times = [{name: cpu_time(job) for name, job in jobs.items()} for _ in range(1 if quick else 5)]
    median = pd.DataFrame(times).median().rename("CPU s").rename_axis("code")
    common.show("Import, load and the first row", median)


if __name__ == "__main__":
    chosen = common.flags(__doc__, ["fit", "predict", "start"])
    if "fit" in chosen.only:
        fitting(chosen.quick)
    if "predict" in chosen.only:
        predicting(chosen.quick)
    if "start" in chosen.only:
        starting(chosen.quick)
