"""RMISE on the paper's four designs, for the paper's model and for the default."""

from __future__ import annotations

import argparse
from typing import Any

import common
import numpy as np
import pandas as pd
from common import TAUS

import quinn
from quinn._evaluation.criteria import waic

# (design, n, d): the paper's mean RMISE, its SD over data sets, and its best rival's mean.
PUBLISHED = {
    (1, 50, 1): (0.86, 0.22, 1.11),
    (1, 100, 1): (0.62, 0.11, 0.65),
    (1, 200, 1): (0.50, 0.09, 0.47),
    (2, 50, 1): (0.80, 0.16, 0.90),
    (2, 100, 1): (0.60, 0.10, 0.72),
    (2, 200, 1): (0.48, 0.06, 0.53),
    (3, 50, 2): (1.19, 0.32, 1.23),
    (3, 100, 2): (0.93, 0.21, 0.94),
    (3, 200, 2): (0.82, 0.27, 0.71),
    (4, 200, 10): (2.47, 0.25, 3.21),
    (4, 200, 20): (2.73, np.nan, np.nan),
    (4, 200, 40): (3.09, np.nan, np.nan),
}
SEARCHED = [(1, 50, 1), (2, 100, 1), (3, 50, 2)]
CELL = ["design", "n", "d"]
REPLICATES = 20


def evaluation_points(design: int, d: int, seed: int) -> np.ndarray:
    if design < 3:
        return np.linspace(0, 5 if design == 1 else 1, 101)[:, None]
    if design == 3:
        return np.stack(np.meshgrid(*[np.linspace(0, 1, 21)] * 2), axis=-1).reshape(-1, 2)
    return np.random.default_rng([seed, 1]).random((200, d))


def score(design: int, n: int, d: int, seed: int, **settings: Any) -> dict[str, Any]:
    data, points = quinn.simulate(design, n, d, seed), evaluation_points(design, d, seed)
    model = quinn.QuinnRegressor(**settings, random_state=seed, n_jobs=1)
    dist = model.fit(data.X.to_numpy(), data.y).predict_distribution(points)
    truth = data.quantile(points, TAUS)
    bands = dist.bands(0.95).quantile(TAUS)
    squares = (bands["estimate"].to_numpy().reshape(truth.shape) - truth) ** 2
    return {
        "rmise": np.sqrt(squares.mean()),
        "by_tau": np.sqrt(squares.mean(axis=0)),
        "covered": ((bands["lower"] <= truth.ravel()) & (truth.ravel() <= bands["upper"])).mean(),
        "converged": model.diagnostics_.converged,
        "elpd": waic(model._fit).elpd if settings else np.nan,
    }


def _tasks(options: argparse.Namespace, cells: list[tuple[int, int, int]]) -> list[dict[str, Any]]:
    return [
        dict(zip(CELL, cell, strict=True)) | {"seed": seed}
        for seed in range(1 if options.quick else REPLICATES)
        for cell in (cells[:1] if options.quick else cells)
    ]


def default_results(options: argparse.Namespace) -> pd.DataFrame:
    return common.run("simulation-default", score, _tasks(options, list(PUBLISHED)), options)


def paper_results(options: argparse.Namespace) -> pd.DataFrame:
    tasks = []
    for task in _tasks(options, list(PUBLISHED)[:10]):
        searched = tuple(task[name] for name in CELL) in SEARCHED
        grid = [(8, 10 if task["design"] == 4 else 8)]
        if searched:
            grid = [(p, units) for p in (5, 8, 10) for units in (5, 8, 10)]
        tasks += [
            task | {"model": "paper", "n_intervals": p, "n_hidden": units, "chains": 2}
            | {"draws": 100 if searched else 300}
            for p, units in grid[: 2 if options.quick else None]
        ]  # fmt: skip
    found = common.run("simulation-paper", score, tasks, options)
    return found.assign(rank=found.groupby([*CELL, "seed"])["elpd"].rank("first", ascending=False))


def report(title: str, found: pd.DataFrame) -> pd.Series:
    cells = found.groupby(CELL)
    published = pd.DataFrame(PUBLISHED, ["paper", "sd", "its best rival"]).T.rename_axis(CELL)
    published = published.loc[cells.size().index]
    mean = cells["rmise"].mean()
    table = published.drop(columns="sd").assign(
        ours=cells["rmise"].agg(common.with_error),
        ratio=(mean / published["paper"]).round(2),
        # The paper's own means are over 100 data sets.
        z=(
            (mean - published["paper"]) / np.hypot(cells["rmise"].sem(), published["sd"] / 10)
        ).round(1),
        converged=cells["converged"].mean(),
        seconds=cells["cpu_seconds"].mean().round(1),
    )
    common.show(title, table)
    print(f"\nGeometric mean of the ratios: {common.geometric_mean(mean / published['paper']):.3f}")
    return mean


def draw(default: pd.DataFrame, paper: pd.DataFrame) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 3.8), layout="constrained")
    by_tau, by_rank = figure.subplots(1, 2)
    for found, style, name in (
        (default, "-", "default"),
        (paper[paper["rank"] == 1], "--", "paper"),
    ):
        for design, rows in found.query("n == 200 and d <= 10").groupby("design"):
            curve = np.mean(rows["by_tau"].tolist(), axis=0)
            by_tau.plot(
                TAUS, curve, style, color=f"C{design - 1}", label=f"Design {design}, {name}"
            )
    by_tau.set(xlabel="quantile level", ylabel="RMISE at n = 200", yscale="log")
    by_tau.set_yticks([0.25, 0.5, 1, 2, 4], ["0.25", "0.5", "1", "2", "4"], minor=False)
    by_tau.minorticks_off()
    for (design, n, _), rows in paper.groupby(CELL):
        if rows["rank"].max() > 1:
            ranked = rows.groupby("rank")["rmise"].agg(["mean", "sem"])
            label, colour = f"Design {design}, n = {n}", f"C{design - 1}"
            by_rank.errorbar(ranked.index, ranked["mean"], ranked["sem"], label=label, color=colour)
    by_rank.set(xlabel="rank by WAIC", ylabel="RMISE of the paper's model")
    by_tau.legend(fontsize="x-small", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    by_rank.legend(fontsize="x-small", frameon=False)
    figure.savefig(common.RESULTS / "simulation.png", dpi=110)


if __name__ == "__main__":
    chosen = common.flags(__doc__, ["default", "paper"])
    if "paper" in chosen.only:
        papers = paper_results(chosen)
        report("RMISE of the paper's model", papers[papers["rank"] == 1])
    if "default" in chosen.only:
        means = report("RMISE of the default model", defaults := default_results(chosen))
        if not chosen.quick:
            print(f"From d = 10 to d = 40: {means[4, 200, 40] / means[4, 200, 10] - 1:+.1%}")
    if len(chosen.only) == 2:
        draw(defaults, papers)
