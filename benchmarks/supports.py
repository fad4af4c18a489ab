"""How the default fit does on counts, ratings and shares that were not declared as such."""

from __future__ import annotations

from typing import Any

import common
import numpy as np
import pandas as pd
import support_tables as tables

from quinn._fitting.intake import encode
from quinn._fitting.options import Options
from quinn._fitting.pipeline import pose

PLACES, SIMULATED = (0.05, 0.5, 0.95), 200_000


def response(name: str, seed: int, discrete: Any) -> dict[str, Any]:
    X, y = tables.table(name, seed)
    model = common.regressor(False, seed, discrete=discrete).fit(X, y)
    dist = model.predict_distribution(pd.DataFrame({"x": PLACES}))
    rng = np.random.default_rng(seed + 1)
    truth = np.array([tables.RESPONSES[name](rng, np.full(SIMULATED, x)) for x in PLACES])
    values = np.unique(np.quantile(truth, np.linspace(0.01, 0.99, 99), method="inverted_cdf"))
    true_cdf = np.array([(truth <= value).mean(axis=1) for value in values]).T
    misses, warp = np.abs(dist.cdf(grid=values) - true_cdf).max(axis=1), model._fit.warp
    by_chance = np.nan
    if form := tables.TRUE_FORMS.get(name):
        cdf = form(y, X["x"].to_numpy())(values, np.array(PLACES)[:, None])
        by_chance = np.abs(cdf - true_cdf)[::2].max()
    return {
        "step": warp.grid.step if warp.discrete else np.nan,
        "bounds": f"{warp.lower:g} to {warp.upper:g}",
        "atoms": len(warp.atoms),
        **{f"CDF's miss at {x}": miss for x, miss in zip(PLACES, misses, strict=True)},
        "the true form's at an end": by_chance,
    }


def binomial(seed: int, least: float, declared: bool) -> dict[str, Any]:
    settings = {"bounds": (0, 1), "atoms": [0, 1]} if declared else {}
    model = common.regressor(False, seed, **settings).fit(*tables.trials(seed, least))
    sizes, p = np.array([5, 30, 250]), 1 / (1 + np.exp(-least - 2))
    dist = model.predict_distribution(pd.DataFrame({"x": 2 / 3, "n": sizes}))
    ratios = dist.std() / np.sqrt(p * (1 - p) / sizes)
    return {f"SD ratio of {n}": ratio for n, ratio in zip(sizes, ratios, strict=True)}


def false_finding(seed: int) -> dict[str, Any]:
    options = Options.read(common.regressor(False).get_params())
    warp = pose(options, encode(options, *tables.unlimited(seed), None))[2].warp
    return {"a grid": warp.discrete, "a limit": bool(warp.found_bounds)}


if __name__ == "__main__":
    chosen = common.flags(__doc__, ["responses", "binomial", "alarms"])
    seeds, most = range(1 if chosen.quick else 3), 1 if chosen.quick else None
    if "responses" in chosen.only:
        kinds = [(name, "auto") for name in tables.RESPONSES] + [("heaped counts", True)]
        tasks = [{"name": n, "discrete": d, "seed": s} for n, d in kinds[:most] for s in seeds]
        found = common.run("supports", response, tasks, chosen)
        common.show("What was found, and the largest miss", found.set_index("name"))
    if "binomial" in chosen.only:
        kinds = [(least, declared) for least in (0.0, -1.5) for declared in (False, True)]
        tasks = [{"least": m, "declared": d, "seed": s} for m, d in kinds[:most] for s in seeds]
        common.show("Binomial shares", common.run("binomial", binomial, tasks, chosen))
    if "alarms" in chosen.only:
        tasks = [{"seed": seed} for seed in range(1 if chosen.quick else 100)]
        found = common.run("false-supports", false_finding, tasks, chosen)
        common.show(f"Of {len(found)} with neither", found[["a grid", "a limit"]].sum())
