"""Design 4's effects against the truth, and the cost and error of `quinn.importance`."""

from __future__ import annotations

import argparse
import resource
import sys
from typing import Any

import common
import numpy as np
import pandas as pd
import problems

import quinn
from quinn._math.ale import Axis, EffectRows

LEVELS = [0.05, 0.5, 0.95]


def true_sample(data: Any) -> EffectRows:
    x = data.X.to_numpy()
    return EffectRows(lambda rows: data.quantile(rows, LEVELS).T, x, np.ones(len(x)), len(x))


def recovery(model: Any, data: Any, ranking: pd.DataFrame) -> None:
    truth, errors, covered, sizes, ranges = true_sample(data), [], [], [], []
    for j, name in enumerate(data.X):
        effect = quinn.ale(model, name, LEVELS)
        true = truth.main(Axis(j, effect["x"].values))
        errors.append(np.sqrt(np.mean((effect["estimate"].values - true.values) ** 2, axis=1)))
        covered.append(
            ((effect["lower"] <= true.values) & (true.values <= effect["upper"])).mean("x")
        )
        sizes.append(true.deviation())
        ranges.append(np.ptp(true.values, axis=1))
    rows = {}
    for place, tau in enumerate(LEVELS):
        found = ranking[ranking["tau"] == tau].set_index("term")["estimate"]
        real = data.X.columns[np.array(sizes)[:, place] > 0.1]
        rows[tau] = {
            "weakest real effect": found[real].min(),
            "strongest noise": found[data.X.columns[6:]].max(),
            "top pairs": ", ".join(found.index[found.index.str.contains(":")][:2]),
            "worst RMS error, % of range": 100
            * np.max(errors, 0)[place]
            / np.max(ranges, 0)[place],
            "band coverage, real": np.mean(covered[:6], axis=0)[place],
            "band coverage, noise": np.mean(covered[6:], axis=0)[place],
        }
    common.show("Recovery", pd.DataFrame(rows).T.rename_axis("tau"))


def approximation(model: Any, most_draws: int) -> None:
    def sizes(**options: Any) -> pd.Series:
        table = quinn.importance(model, LEVELS, pairs=[("x3", "x4"), ("x5", "x6")], **options)
        return table.set_index(["term", "tau"])["estimate"].sort_index()

    errors = {}
    for name, values, best, fixed in (
        ("n_rows", (200, "auto"), "all", {"n_draws": 20}),
        ("n_draws", (20, "auto"), most_draws, {"n_rows": 200}),
    ):
        full = sizes(**{name: best}, **fixed)
        for value in values:
            change = (sizes(**{name: value}, **fixed) / full - 1)[full > 0.1]
            errors[f"{name}={value} against {best}"] = 100 * change.abs().max()
    title = "The largest change in an importance above 0.1"
    common.show(title, pd.Series(errors, name="%").rename_axis("setting"))


def pair_importance(n: int, seed: int) -> dict[str, float]:
    """The interaction of x5 and x6 acts on the lower tail alone, where its true size is 0.80."""
    data = quinn.simulate(4, n, random_state=seed)
    model = quinn.QuinnRegressor(random_state=seed, n_jobs=1).fit(data.X, data.y)
    found = quinn.importance(model, 0.05, pairs=[("x5", "x6")]).set_index("term")
    return found.loc["x5:x6", ["estimate", "lower", "upper"]].to_dict()


def whole_study(chosen: argparse.Namespace) -> None:
    simulated = quinn.simulate(4, 200 if chosen.quick else 5000, random_state=0)
    settings = {"draws": 5, "chains": 2} if chosen.quick else {}
    fitted = quinn.QuinnRegressor(random_state=0, **settings).fit(simulated.X, simulated.y)
    results: list[pd.DataFrame] = []
    spent = problems.seconds(lambda: results.append(quinn.importance(fitted, LEVELS, pairs=True)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    step = problems.step_seconds(problems.posed(simulated.X, simulated.y)[0], "fused")
    print(
        f"Importance of 10 covariates and 45 pairs: {spent:.1f} s, the time of {spent / step:,.0f} "
        f"gradients. The whole process peaked at {peak:.0f} MB.\n{fitted.diagnostics_}"
    )
    recovery(fitted, simulated, results[0])
    approximation(fitted, 400)


if __name__ == "__main__":
    options = common.flags(__doc__, ["all", "pair"])
    if "all" in options.only:
        whole_study(options)
    if "pair" in options.only:
        tasks = (
            [{"n": 50, "seed": 0}] if options.quick else [{"n": 5000, "seed": s} for s in range(3)]
        )
        table = common.run("effects-pair", pair_importance, tasks, options).set_index("seed")
        common.show("The importance of x5:x6 at the 5% level", table)
