"""How often a table is taken as a series, and what that costs where the rows are independent."""

from __future__ import annotations

from typing import Any

import common
import numpy as np
import pandas as pd
from scipy.signal import lfilter

import quinn
from quinn._fitting.intake import encode
from quinn._fitting.options import Options

LAYOUTS = (
    "one row a day", "a panel of days", "many rows a day", "uneven dates", "years", "a grid",
    "numbered days",
)  # fmt: skip
CORRELATIONS = (0.0, 0.5, 0.9)
_ROWS, _SHOPS = 600, 6


def simulated(layout: str, correlation: float, seed: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Half of the noise's variance is shared along the time, if it has a `correlation`."""
    rng, row = np.random.default_rng(seed), np.arange(_ROWS)
    X = pd.DataFrame({"x": rng.normal(size=_ROWS), "shop": rng.choice(list("abcdef"), _ROWS)})
    spans = {"many rows a day": 150, "uneven dates": 3000, "years": 60, "numbered days": 365}
    step = own = rng.integers(spans[layout], size=_ROWS) if layout in spans else row
    if layout == "a panel of days":
        step, X["shop"] = row % (_ROWS // _SHOPS), np.repeat(list("abcdef"), _ROWS // _SHOPS)
    X["when"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(step, "D")
    curve = np.sin(X["x"].to_numpy()) * 2
    if layout == "years":
        X["when"] = 1950 + step
    if layout == "a grid":
        X["when"], curve = step / 100, curve + 2 * np.sin(step / 20)
    if layout == "numbered days":
        X, curve = X.drop(columns="when").assign(day=step), curve + 2 * np.sin(step / 58)
    shared = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], rng.normal(size=3000))[own]
    shared = shared if correlation else rng.normal(size=_ROWS)
    return X, curve + (shared + rng.normal(size=_ROWS)) / np.sqrt(2)


def found(layout: str, correlation: float, seed: int) -> dict[str, Any]:
    options = Options.read(quinn.QuinnRegressor().get_params())
    data = encode(options, *simulated(layout, correlation, seed), None)
    return {"found": data.dependence is not None}


def needless(layout: str, seed: int, quick: bool) -> dict[str, Any]:
    X, y = simulated(layout, 0.0, seed)
    test, figures = common.held_out(len(y), seed), []
    for series in ("auto", None):
        start = common.cpu_seconds()
        model = common.regressor(quick, seed, series=series).fit(X[~test], y[~test])
        seconds = common.cpu_seconds() - start
        figures.append(
            [quinn.metrics.pinball(model.predict_distribution(X[test]), y[test]), seconds]
        )
    return dict(zip(("loss", "time"), np.divide(*figures), strict=True))


if __name__ == "__main__":
    chosen = common.flags(__doc__, ["found", "needless"])
    if "found" in chosen.only:
        tasks: list[dict[str, Any]] = [
            {"layout": layout, "correlation": correlation, "seed": seed}
            for layout in LAYOUTS
            for correlation in CORRELATIONS
            for seed in range(2 if chosen.quick else 100)
        ]
        table = common.run("finding-series-found", found, tasks, chosen)
        shares = table.pivot_table("found", "layout", "correlation", sort=False)
        common.show("Share taken as a series, by the correlation from step to step", shares)
    if "needless" in chosen.only:
        layouts, seeds = (LAYOUTS[:1], range(1)) if chosen.quick else (LAYOUTS[:3], range(3))
        tasks = [{"layout": k, "seed": s, "quick": chosen.quick} for k in layouts for s in seeds]
        table = common.run("finding-series-needless", needless, tasks, chosen)
        ratios = table.groupby("layout", sort=False)[["loss", "time"]].agg(common.geometric_mean)
        common.show("Over those of series=None, on independent rows", ratios)
