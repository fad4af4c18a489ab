"""Weights, copies and row numbers, with no arguments: how much the 90% intervals cover."""

from __future__ import annotations

from typing import Any

import common
import numpy as np
import pandas as pd
from scipy.stats import norm

N = 300
CASES = (
    "no weights",
    "a survey's weights",
    "a survey's whole weights",
    "weights that sum to 1",
    "entered twice",
    "half entered twice",
    "a table of counts",
    "sorted, with row numbers",
)


def covered(case: str, seed: int, quick: bool) -> dict[str, Any]:
    """Return the exact chance that a new response falls in its interval, unless it is refused."""
    rng = np.random.default_rng(seed)
    n = 3000 if case == "a table of counts" else N
    X = pd.DataFrame(rng.uniform(size=(n + 2000, 4)), columns=list("abcd"))
    if case == "a table of counts":
        X = (3 * X[["a", "b"]]).round() / 3
    mean, sd = (3 * X["a"] + np.sin(4 * X["b"])).to_numpy(), (0.5 + X["a"]).to_numpy()
    table, new = X[:n].assign(y=rng.normal(mean, sd)[:n], w=1.0), X[n:]
    survey = 500 * rng.lognormal(table["b"], 0.4)
    if case.startswith("a survey"):
        table["w"] = survey.round() if "whole" in case else survey
    elif case == "weights that sum to 1":
        table["w"] = survey / survey.sum()
    elif case.endswith("twice"):
        table = pd.concat([table, table[: n // 2 if "half" in case else n]])
    elif case == "a table of counts":
        table = table.round({"y": 1}).groupby(["a", "b", "y"], as_index=False).sum()
    elif case.startswith("sorted"):
        table, new = table.sort_values("y").assign(No=range(n)), new.assign(No=range(len(new)))
    try:
        model = common.regressor(quick, seed).fit(table[list(new)], table["y"], table["w"])
    except ValueError as error:
        if "row numbers" not in str(error):
            raise
        return {"covered": "refused"}
    lower, upper = norm.cdf(model.predict(new, [0.05, 0.95]).T, mean[n:], sd[n:])
    return {"covered": f"{np.mean(upper - lower):.1%}"}


if __name__ == "__main__":
    options = common.flags(__doc__)
    seeds = range(1 if options.quick else 3)
    tasks = [{"case": c, "seed": s, "quick": options.quick} for c in CASES for s in seeds]
    found = common.run("weights", covered, tasks, options)
    common.show("90% intervals cover", found.groupby("case", sort=False)["covered"].agg(", ".join))
