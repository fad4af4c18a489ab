"""A default fit's time beside NGBoost's, prediction's beside quantile-forest's, and LOO's."""

from __future__ import annotations

import tracemalloc
from functools import partial

import common
import numpy as np
import pandas as pd
from ngboost import NGBRegressor
from problems import seconds
from quantile_forest import RandomForestQuantileRegressor

import quinn


def tables(quick: bool) -> dict[str, tuple[pd.DataFrame, pd.Series]]:
    designs = {design: quinn.simulate(design, 200, random_state=0) for design in (2, 4)}
    found = {f"Design {design}, n = 200": (data.X, data.y) for design, data in designs.items()}
    return (
        dict([next(iter(found.items()))])
        if quick
        else found | {"natality2019": common.read_table("natality2019")}
    )


def fitting(quick: bool) -> None:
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


def predicting(quick: bool) -> None:
    X, y = list(tables(quick).values())[-1]
    model = quinn.QuinnRegressor(random_state=0).fit(X, y)
    forest = RandomForestQuantileRegressor(100, n_jobs=-1, random_state=0).fit(X, y)
    new = X.sample(2000 if quick else 100_000, replace=True, random_state=0)
    ours = seconds(lambda: model.predict(new, common.TAUS))
    theirs = seconds(lambda: forest.predict(new, list(common.TAUS)))
    tracemalloc.start()
    model.predict(new, common.TAUS)
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(
        f"\n19 quantiles of {len(new):,} rows: {ours:.1f} s, allocating at most {peak:.0f} MB; "
        f"quantile-forest {theirs:.1f} s; ratio {ours / theirs:.2f}."
    )

    waic, loo = (min(seconds(method) for _ in range(2)) for method in (model.waic, model.loo))
    print(f"On {len(X):,} rows, WAIC takes {waic:.2f} s, and LOO {loo / waic:.2f} times that.")

    def quantiles(n_draws: int | str) -> np.ndarray:
        return model.predict_distribution(new[:500], n_draws).quantile(common.TAUS)

    full = quantiles("all")
    spread = full[:, [14]] - full[:, [4]]
    errors = {
        n: np.sqrt(np.mean(((quantiles(n) - full) / spread) ** 2)) for n in (20, 50, 100, 200)
    }
    title = f"RMS change in a quantile from using all {model._fit.n_draws} draws, over the IQR"
    common.show(title, pd.Series(errors, name="error").rename_axis("n_draws"))


if __name__ == "__main__":
    chosen = common.flags(__doc__, ["fit", "predict"])
    if "fit" in chosen.only:
        fitting(chosen.quick)
    if "predict" in chosen.only:
        predicting(chosen.quick)
