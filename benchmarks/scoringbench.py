"""CRPS on sixteen tables of ScoringBench, beside the figures published for pretrained models."""

from __future__ import annotations

import json
from typing import Any

import common
import numpy as np
import pandas as pd

import quinn

REPORTED = (1, 2)  # the defaults were steered by fold 0
RIVALS = {
    "tabiclv2": "TabICLv2",
    "tabpfn_realv2_5": "TabPFN-2.5",
    "pytabkit_realmlp_hpo_cv_8_new": "tuned RealMLP",
}
LEVELS = (np.arange(200) + 0.5) / 200


def score(table: str, fold: int, effort: float) -> dict[str, Any]:
    X, y = common.read_table(f"scoringbench/{table}")
    folds = json.loads(common.data_file(f"scoringbench/{table}.folds.json").read_text())
    train, test = folds["train"][fold], folds["test"][fold]
    start = common.cpu_seconds()
    model = quinn.QuinnRegressor(effort=effort, random_state=fold, n_jobs=1)
    model.fit(X.iloc[train], y.iloc[train])
    seconds = common.cpu_seconds() - start
    quantiles = np.asarray(model.predict(X.iloc[test], quantiles=LEVELS))
    crps = 2 * common.pinball(y.iloc[test], quantiles, LEVELS)
    return {"crps": crps, "cpu_seconds": seconds, "warns": not model.diagnostics_.reliable}


def published() -> pd.DataFrame:
    """Return each rival's mean CRPS over the reported folds."""
    every = pd.read_csv(common.data_file("scoringbench/reference.csv"))
    every["crps"] = every[[f"fold{fold}" for fold in REPORTED]].mean(axis=1)
    return every.pivot(index="dataset", columns="method", values="crps")[list(RIVALS)]


if __name__ == "__main__":
    chosen, theirs = common.flags(__doc__), published()
    names, effort = (["547_no2"], 0.1) if chosen.quick else (theirs.index, 1)
    tasks = [{"table": name, "fold": fold, "effort": effort} for fold in REPORTED for name in names]
    found = common.run("scoringbench", score, tasks, chosen).groupby("table")
    ours = found.agg(CRPS=("crps", "mean"), seconds=("cpu_seconds", "mean"), warn=("warns", "sum"))
    ratios = theirs.rdiv(ours["CRPS"], axis=0).dropna().rename(columns=RIVALS)
    ratios.loc["geometric mean"] = ratios.apply(common.geometric_mean)
    table = ratios.map("{:.3f}".format).join(ours).rename_axis("table")
    common.show("CRPS, and its ratio to each rival's", table)
