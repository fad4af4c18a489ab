"""A few rows that are noisier than the rest, and wide tables in which a few columns matter."""

from __future__ import annotations

from typing import Any

import common
import numpy as np
import pandas as pd
import set_tables as tables
from sklearn.linear_model import LassoCV

import quinn


def scored(table: tables.Table, seed: int) -> dict[str, Any]:
    model = quinn.QuinnRegressor(random_state=seed, n_jobs=1, **table.settings)
    held, error = table.judge(model.fit(table.X, table.y))
    return {"held": held, "error": error, "reliable": model.diagnostics_.reliable}


def noisy(name: str, seed: int) -> dict[str, Any]:
    return scored(tables.noisy_rows(np.random.default_rng(seed), name), seed)


def wide(name: str, seed: int) -> dict[str, Any]:
    table = tables.WIDE[name](np.random.default_rng(seed))
    x, n = pd.get_dummies(pd.concat([table.X, table.new])).to_numpy(float), len(table.y)
    lasso = LassoCV(cv=5, tol=1e-2).fit(x[:n], table.y).predict(x[n:])
    return scored(table, seed) | {"lasso": np.sqrt(np.mean((lasso - table.centre) ** 2))}


if __name__ == "__main__":
    chosen = common.flags(__doc__, ["noisy", "wide"])
    seeds, most = range(1 if chosen.quick else 3), 1 if chosen.quick else None
    for part, names in ((noisy, tables.MARKS), (wide, tuple(tables.WIDE))):
        if part.__name__ in chosen.only:
            tasks = [{"name": name, "seed": s} for s in seeds for name in names[:most]]
            found = common.run(f"sets-{part.__name__}", part, tasks, chosen)
            common.show("On each seed", found.pivot(index="name", columns="seed", values="held"))
            common.show("Means", found.drop(columns="seed").groupby("name", sort=False).mean())
