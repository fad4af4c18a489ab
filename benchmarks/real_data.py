"""Held-out accuracy and convergence of the default fit on public tables, beside tuned rivals."""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
from dataclasses import asdict
from typing import Any

import common
import numpy as np
import pandas as pd
import tables
from rivals import RIVALS

import quinn

INTERVALS = (0.5, 0.9, 0.98)
FAR = np.array([0.001, 0.01, 0.99, 0.999])
# The best published figure of a model trained from scratch, and TabPFN's.
PUBLISHED_NLL = {
    "concrete": (2.90, 2.21),
    "energy": (0.60, 0.15),
    "kin8nm": (-1.29, -1.27),
    "power": (2.60, 2.28),
    "protein": (1.95, 1.73),
    "yacht": (0.20, -0.73),
}


def score_quinn(file: str, split: int) -> dict[str, Any]:
    X, y = tables.read(file)
    test = common.held_out(len(y), split)
    start = common.cpu_seconds()
    model = quinn.QuinnRegressor(random_state=split, n_jobs=1).fit(X[~test], y[~test])
    seconds = common.cpu_seconds() - start
    dist, fit = model.predict_distribution(X[test]), model._fit
    covered = {f"cover {p}": quinn.metrics.coverage(dist, y[test], p) for p in INTERVALS}
    far, seen = dist.quantile(FAR), y[test].to_numpy()[:, None]
    return asdict(model.diagnostics_) | covered | {
        "beyond": np.where(FAR < 0.5, seen < far, seen > far).sum(axis=0),
        "negative": np.mean(far[:, 1] < 0) if y.min() >= 0 else np.nan,
        "loss": quinn.metrics.pinball(dist, y[test]),
        "held_out": int(test.sum()),
        "cpu_seconds": seconds,
        "gradients": fit.gradients,
        "chains": len(fit.weights),
        "ending": fit.ending,
        "divergent": model.diagnostics_.divergences / fit.n_draws,
    }  # fmt: skip


def score_rival(file: str, split: int, rival: str) -> dict[str, Any]:
    X, y = tables.read(file)
    test = common.held_out(len(y), split)
    answer = RIVALS[rival](X[~test], y[~test].to_numpy(float), X[test])
    return {"loss": common.pinball(y[test], answer.quantiles), "capped": bool(answer.capped)}


def score_density(file: str, split: int) -> dict[str, Any]:
    X, y = common.read_table(f"uci/{file}")
    rows = json.loads(common.data_file(f"uci/{file}.splits.json").read_text())["test"][split]
    model = quinn.QuinnRegressor(random_state=split, n_jobs=1).fit(X.drop(rows), y.drop(rows))
    return {"nll": -model.score(X.loc[rows], y.loc[rows])}


def _splits(options: argparse.Namespace) -> list[dict[str, Any]]:
    files, splits = (["engel"], 1) if options.quick else ([*tables.PACKAGED, *tables.FILES], 3)
    return [{"file": file, "split": split} for split in range(splits) for file in files]


def quinn_results(options: argparse.Namespace) -> pd.DataFrame:
    return common.run("real-quinn", score_quinn, _splits(options), options)


def rival_results(options: argparse.Namespace) -> pd.DataFrame:
    tasks = [task | {"rival": rival} for task in _splits(options) for rival in RIVALS]
    return common.run("real-rivals", score_rival, tasks, options)


def report_convergence(ours: pd.DataFrame) -> None:
    table = ours.groupby("file", sort=False).agg(
        chains=("chains", "mean"),
        reliable=("reliable", "sum"),
        passed=("converged", "sum"),
        rhat=("rhat", "max"),
        ess_bulk=("ess_bulk", "min"),
        quantile_error=("quantile_error", "max"),
        divergent=("divergent", "max"),
        cover=("cover 0.9", "mean"),
        gradients=("gradients", lambda counts: ", ".join(f"{c / 1000:.0f}k" for c in counts)),
    )
    common.show("Convergence: splits that pass, and the worst figure over the splits", table)


def report_tails(ours: pd.DataFrame) -> None:
    counts = pd.DataFrame(ours["beyond"].tolist(), ours["file"], [f"{tau:.1%}" for tau in FAR])
    table = counts.assign(rows=ours["held_out"].to_numpy()).groupby("file", sort=False).sum()
    table.loc["all"] = table.sum()
    table.loc["due"] = [*np.minimum(FAR, 1 - FAR) * table.loc["all", "rows"], np.nan]
    table["negative 1% quantiles"] = ours.groupby("file")["negative"].mean()
    common.show("Held-out responses beyond the far quantiles, over all splits", table)


def report_pinball(ours: pd.DataFrame, rivals: pd.DataFrame) -> None:
    both = pd.concat([ours.assign(rival="quinn"), rivals])
    loss = both.pivot_table("loss", ["file", "split"], "rival", sort=False)
    table = loss.groupby("file", sort=False).mean()
    best = table[list(RIVALS)].idxmin(axis=1)
    ratio = table["quinn"] / table[list(RIVALS)].min(axis=1)
    spread = [(loss.loc[file, "quinn"] / loss.loc[file, name]).sem() for file, name in best.items()]
    capped = rivals.pivot_table("capped", "file", "rival", "any").reindex_like(table).eq(True)
    table = (table.map("{:.4g}".format) + capped.map(lambda hit: " *" * hit)).assign(
        ratio=ratio.map("{:.3f}".format), se=np.round(spread, 3)
    )
    common.show(
        "Mean pinball loss (* at the cap on rounds), and the ratio to the best rival", table
    )
    for title, names in (("Packaged tables", tables.PACKAGED), ("Files", tables.FILES)):
        if len(part := ratio[ratio.index.isin(names)]):
            print(
                f"\n{title}: best on {(part < 1).sum()} of {len(part)}; "
                f"median {part.median():.3f}, geometric mean {common.geometric_mean(part):.3f}, "
                f"from {part.min():.3f} to {part.max():.3f}."
            )
    seconds = both.pivot_table("cpu_seconds", "file", "rival", sort=False).round(1)
    seconds["over LightGBM"] = seconds["quinn"] / seconds["LightGBM"]
    common.show("Processor seconds for a split, the rivals' search included", seconds)


def report_time(ours: pd.DataFrame, rivals: pd.DataFrame) -> None:
    means = ours.groupby("file")[["cpu_seconds", "converged", "quantile_error"]].mean()
    theirs = rivals[rivals["rival"] == "LightGBM"].groupby("file")["cpu_seconds"].mean()
    if len(part := means[means.index.isin(tables.PACKAGED)]):
        ratio = (part["cpu_seconds"] / theirs).dropna()
        print(
            f"\nPackaged tables: a median of {ratio.median():.1f} times LightGBM's time, and at "
            f"most {ratio.max():.0f}. On an average split {part['converged'].sum():.1f} converge. "
            f"{(part['quantile_error'] < 0.05).sum()} have a mean quantile_error under 0.05."
        )


def report_change(ours: pd.DataFrame, checkout: str, options: argparse.Namespace) -> None:
    """Run this script on another checkout's package, and compare the two."""
    folder, flags = common.RESULTS / "before", [f"--jobs={options.jobs}"]
    flags += [f"--{name}" for name in ("quick", "fresh") if getattr(options, name)]
    own = {"PYTHONPATH": checkout, "QUINN_RESULTS": str(folder), "QUINN_BEFORE": ""}
    command = [sys.executable, __file__, *flags, "--only=quinn"]
    subprocess.run(command, env=os.environ | own, check=True, stdout=subprocess.DEVNULL)
    lines = common.saved("real-quinn", options, folder).read_text().splitlines()
    theirs = common.as_table(map(json.loads, lines))
    now, then = (each.groupby("file")[["loss", "cpu_seconds"]].mean() for each in (ours, theirs))
    table = now / then
    table.loc["geometric mean"] = table.apply(common.geometric_mean)
    table.loc["of the medians", "cpu_seconds"] = (now.median() / then.median())["cpu_seconds"]
    common.show("Over those of the checkout that QUINN_BEFORE names", table.round(3).astype(str))


def report_density(options: argparse.Namespace) -> None:
    tasks = [
        {"file": file, "split": split}
        for split in range(1 if options.quick else 5)
        for file in (["yacht"] if options.quick else PUBLISHED_NLL)
        if file != "protein" or split == 0
    ]
    found = common.run("real-density", score_density, tasks, options).groupby("file")
    table = pd.DataFrame(PUBLISHED_NLL, ["best from scratch", "TabPFN"]).T.rename_axis("file")
    table.insert(0, "quinn", found["nll"].agg(common.with_error))
    table["quinn - TabPFN"] = (found["nll"].mean() - table["TabPFN"]).round(2)
    table["seconds"] = found["cpu_seconds"].mean()
    common.show("Held-out negative log-likelihood", table.dropna())


if __name__ == "__main__":
    chosen = common.flags(__doc__, ["quinn", "rivals", "density"])
    rival_table = rival_results(chosen) if "rivals" in chosen.only else None
    if "quinn" in chosen.only:
        report_convergence(results := quinn_results(chosen))
        report_tails(results)
        if before := os.environ.get("QUINN_BEFORE"):
            report_change(results, before, chosen)
        if rival_table is not None:
            report_pinball(results, rival_table)
            report_time(results, rival_table)
    if "density" in chosen.only:
        report_density(chosen)
