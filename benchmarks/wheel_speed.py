"""A leapfrog step's CPU time in the newest wheel of dist/, over that of a build from source."""

from __future__ import annotations

import sys
import tempfile
import zipfile
from pathlib import Path

import common
import numpy as np
import pandas as pd
import problems
from gradient import SIZES

from quinn._engine.build.cache import SetupError
from quinn._engine.build.processor import native_flags
from quinn._engine.build.programs import build_fused
from quinn._engine.build.recipes import SOURCES, library_recipe, program_recipe
from quinn._engine.problem import Problem
from quinn._engine.sampling import runs
from quinn._engine.sampling.balance import Balance
from quinn._engine.sampling.workspace import workspace
from release.targets import named

DEPTH = 7


def unpack(folder: str) -> tuple[Path, Path]:
    """Return the kernel that the wheel would choose here, and its program."""
    recipes = library_recipe("kernel", native_flags()), program_recipe(SOURCES / "fused.stan")
    try:
        with zipfile.ZipFile(named(None).newest_wheel()) as wheel:
            names = (f"quinn/stan/built/{recipe.in_wheel.name}" for recipe in recipes)
            library, program = (Path(wheel.extract(name, folder)) for name in names)
    except (SetupError, KeyError):
        sys.exit("No wheel in dist/ matches these sources. Run 'python bootstrap.py wheel'.")
    program.chmod(0o755)
    return library, program


def ratios(problem: Problem, builds: list[tuple[Path, Path]], repeats: int) -> np.ndarray:
    """Time the two builds in turn. A short run's time is taken off, to leave only the steps."""
    point = problems.mild_point(problem)
    balance = Balance.learn(problem, point[None], np.random.default_rng(0))
    extra = max(round(0.4 / problems.rough_seconds(problem, True) / 2**DEPTH), 2)
    # The step is so small that every tree reaches its full depth.
    options = {"depth": DEPTH, "step": 1e-7, "seed": 1, "inverse_metric": point * 0 + 1}
    with workspace(problem, "fused", 1) as space:
        space.prepare()

        def seconds(build: tuple[Path, Path], iterations: int) -> float:
            space.library, space._program = build
            start = common.cpu_seconds()
            runs.nuts(space, point, iterations=iterations, balance=balance, **options)
            return common.cpu_seconds() - start

        times = [[seconds(b, 2 + extra) - seconds(b, 2) for b in builds] for _ in range(repeats)]
    return np.divide(*np.transpose(times))


if __name__ == "__main__":
    chosen, rows = common.flags(__doc__), {}
    problems.use_one_core()
    with tempfile.TemporaryDirectory() as folder:
        builds = [unpack(folder), build_fused()]
        for n, d, units, size in SIZES[: 1 if chosen.quick else None]:
            for model in ("paper", "adaptive"):
                settings = {"model": model, "n_hidden": units, "n_intervals": size - 2}
                problem, _ = problems.posed(*problems.linear_data(n, d), **settings)
                found = ratios(problem, builds, 2 if chosen.quick else 11)
                rows[n, model] = np.quantile(found, [0.5, 0.25, 0.75])
    table = pd.DataFrame(rows, ["median", "lower quartile", "upper quartile"]).T
    common.show("The wheel's time over the native build's", table.rename_axis(["n", "model"]))
