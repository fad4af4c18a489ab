"""The CPU time and memory of every public query, effect, check, plot and command, at two sizes."""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any

import common
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import TAUS
from reading import alone, measured
from scipy.special import expit

import quinn
from quinn import metrics, plot
from quinn._front.cli.main import main

SIZES = (2000, 20_000)
KINDS = ("plain", "spending", "counts", "groups", "map", "series", "paper")
ARMS = ("control", "treated")


def table(kind: str, n: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Return six numbers and two categories, with what the kind adds, and a response."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(-1, 1, (n, 6)).round(5), columns=list("abcdef"))
    X["arm"], X["site"] = rng.choice(ARMS, n), rng.choice(list("pqrst"), n)
    signal = np.sin(2 * X["a"]) + X["b"] * X["c"] + 0.5 * (X["arm"] == "treated")
    noise = (0.6 + 0.3 * X["d"]) * rng.normal(size=n)
    if kind == "groups":
        route = rng.integers(n // 10, size=n)
        X["f"] = rng.uniform(-1, 1, n)[route]
        signal += rng.normal(size=n)[route]
    elif kind == "map":
        X["lon"], X["lat"] = rng.uniform(0, 10, n), rng.uniform(40, 50, n)
        waves = X[["lon", "lat"]].to_numpy() @ rng.standard_t(2, (2, 50)) * 2
        signal += np.cos(waves + rng.uniform(0, 7, 50)).sum(axis=1) / 5
    elif kind == "series":
        X["day"] = pd.date_range("1970-01-01", periods=n)
        signal += pd.Series(rng.normal(size=n)).ewm(alpha=0.05).mean() * 6
    y = (signal + noise).to_numpy()
    if kind == "spending":
        return X, 100 * np.exp(1.5 * y) * (rng.random(n) < expit(1 + signal.to_numpy()))
    return X, rng.poisson(20 * np.exp(y)) if kind == "counts" else y


@dataclass(frozen=True)
class Case:
    """A saved fit with its training rows, and the CPU time that it took."""

    model: Any
    X: pd.DataFrame
    y: np.ndarray
    seconds: float
    folder: Path

    @property
    def dist(self) -> Any:
        return self.model.predict_distribution(self.X)

    @cached_property
    def later(self) -> pd.DataFrame:
        return self.X[:30].assign(day=self.model.future(30)["day"])

    def command(self, *words: str) -> None:
        """Run it in this process, since ``speed.py`` measures what starting another takes."""
        with redirect_stdout(io.StringIO()), redirect_stderr(errors := io.StringIO()):
            failed = main([word.format(self.folder) for word in (*words, "--jobs=1")])
        assert not failed, errors.getvalue()


@lru_cache(maxsize=1)
def case(kind: str, rows: int, quick: bool) -> Case:
    X, y = table(kind, rows)
    folder = common.RESULTS / "questions" / f"{kind}-{rows}"
    if quick or not (folder / "seconds").exists():
        folder.mkdir(parents=True, exist_ok=True)
        settings = {"counts": {"discrete": True}, "paper": {"model": "paper"}}.get(kind, {})
        start = common.cpu_seconds()
        model = common.regressor(quick, **settings).fit(X, y)
        seconds = common.cpu_seconds() - start
        model.save(folder / "fit.nc")
        X.to_csv(folder / "rows.csv", index=False)
        (folder / "seconds").write_text(str(seconds))
    seconds = float((folder / "seconds").read_text())
    found = Case(quinn.load(folder / "fit.nc"), X, y, seconds, folder)
    # These load what the questions would otherwise each import.
    found.model.to_arviz(False), found.model.predict(X[:1]), plt.subplots()[0].canvas.draw()
    import_module("quinn._front.cli.commands")

    return found


def drawn(ax: Any) -> None:
    ax.figure.canvas.draw()


def mean(draws: Any) -> Any:
    return draws.mean()


Questions = dict[str, Callable[[Case], Any]]
# Each of these is to take at most three times as long as the first.
MOMENTS: Questions = {
    "19 quantiles": lambda c: c.dist.quantile(TAUS),
    "mean": lambda c: c.dist.mean(),
    "std": lambda c: c.dist.std(),
    "tail_mean": lambda c: c.dist.tail_mean(0.9),
    "crps": lambda c: metrics.crps(c.dist, c.y),
    "pool's quantiles": lambda c: c.dist.pool().quantile(TAUS),
    "pool's bands": lambda c: c.dist.pool().bands().quantile(TAUS),
}
QUERIES: Questions = {
    "predict": lambda c: c.model.predict(c.X, TAUS),
    "median": lambda c: c.model.predict_distribution(c.X).quantile(0.5),
    "median, given None": lambda c: c.model.predict_distribution(c.X, given=None).quantile(0.5),
    "19 quantiles, given None": lambda c: c.model.predict(c.X, TAUS, 200, None),
    "interval": lambda c: c.dist.interval(),
    "cdf, 19 values": lambda c: c.dist.cdf(grid=np.quantile(c.y, TAUS)),
    "sf, 19 values": lambda c: c.dist.sf(grid=np.quantile(c.y, TAUS)),
    "pdf, 19 values": lambda c: c.dist.pdf(grid=np.quantile(c.y, TAUS)),
    "pit": lambda c: c.dist.pit(c.y),
    "zscore": lambda c: c.dist.zscore(c.y),
    "sample(100)": lambda c: c.dist.sample(100),
    "total": lambda c: c.dist.total(),
    "pools by a label": lambda c: c.dist.pool(by=c.X["site"]).bands().quantile([0.1, 0.9]),
    "pool's mean": lambda c: c.dist.pool().bands().mean(),
    "bands: 19 quantiles": lambda c: c.dist.bands().quantile(TAUS),
    "bands: mean": lambda c: c.dist.bands().mean(),
    "bands: tail_mean": lambda c: c.dist.bands().tail_mean(0.9),
    "bands: zscore": lambda c: c.dist.bands().zscore(c.y),
    "draws: sample": lambda c: c.dist.draws().sample(),
    "draws: weights": lambda c: c.dist.draws().weights(),
    "score": lambda c: c.model.score(c.X, c.y),
    "pinball": lambda c: metrics.pinball(c.dist, c.y),
    "coverage": lambda c: metrics.coverage(c.dist, c.y),
}
EFFECTS: Questions = {
    "effects": lambda c: quinn.effects(c.model),
    "effects: mean": lambda c: quinn.effects(c.model, statistic=mean),
    "ale": lambda c: quinn.ale(c.model, "a"),
    "ale of a pair": lambda c: quinn.ale(c.model, ("b", "c")),
    "importance": lambda c: quinn.importance(c.model),
    "contrast": lambda c: quinn.contrast(c.model, "arm", ARMS),
    "decompose": lambda c: quinn.decompose(c.model, "arm", ARMS),
    "explain": lambda c: quinn.explain(c.model, c.X[:1]),
    "explain: mean": lambda c: quinn.explain(c.model, c.X[:1], statistic=mean),
    "explain: mean, 250 references": lambda c: quinn.explain(
        c.model, c.X[:1], statistic=mean, reference=c.X[:250]
    ),
}
CHECKS: Questions = {
    "summary": lambda c: c.model.summary(),
    "waic": lambda c: c.model.waic(),
    "loo": lambda c: c.model.loo(),
    "compare": lambda c: quinn.compare({"one": c.model, "same": c.model}),
    "to_arviz": lambda c: c.model.to_arviz(posterior_predictive=True),
    "misfit": lambda c: quinn.misfit(c.model, c.X, c.y),
    "calibration": lambda c: quinn.calibration(c.model),
    "save and load": lambda c: c.model.save(c.folder / "b.nc") or quinn.load(c.folder / "b.nc"),
    "pickle": lambda c: pickle.loads(pickle.dumps(c.model)),
}
PLOTS: Questions = {
    f"plot.{f.__name__}": lambda c, f=f, more=more: drawn(f(c.model, *more))
    for functions, more in (
        ((plot.trace, plot.calibration, plot.worm, plot.importance), ()),
        ((plot.ale, plot.quantiles, plot.fan, plot.density, plot.cdf), ("a",)),
        ((plot.surface,), (("b", "c"),)),
    )
    for f in functions
} | {
    "plot.effects": lambda c: drawn(plot.effects(quinn.effects(c.model, terms=["a"]))),
    "plot.contrast": lambda c: drawn(plot.contrast(quinn.contrast(c.model, "arm", ARMS))),
    "plot.explanation": lambda c: drawn(plot.explanation(quinn.explain(c.model, c.X[:1]))),
}
COMMANDS: Questions = {
    "quinn predict": lambda c: c.command("predict", "{}/fit.nc", "{}/rows.csv"),
    "quinn predict --mean --bands": lambda c: c.command(
        "predict", "{}/fit.nc", "{}/rows.csv", "--mean", "--bands=0.95"
    ),
    "quinn report": lambda c: c.command("report", "{}/fit.nc", "--out", "{}/page.html"),
}
OF_SERIES: Questions = {
    "forecast": lambda c: c.model.predict(c.later, TAUS),
    "plot.forecast": lambda c: drawn(plot.forecast(c.model, c.later)),
}
EVERY = MOMENTS | QUERIES | EFFECTS | CHECKS | PLOTS | COMMANDS


def _ask(question: str, *which: Any) -> dict[str, float]:
    def once() -> dict[str, float]:
        return measured(lambda: (EVERY | OF_SERIES)[question](case(*which)))

    first = once()
    # A new process is slow to touch its memory, which matters to a short job.
    times = [first["CPU seconds"]] + [
        once()["CPU seconds"] for _ in range(first["CPU seconds"] < 1)
    ]
    return {"seconds": min(times), "MB": first["MB"]}


def ask(kind: str, rows: int, quick: bool, question: str) -> dict[str, float]:
    return {"fit": case(kind, rows, quick).seconds} | alone(_ask, question, kind, rows, quick)


def report(found: pd.DataFrame) -> None:
    seconds = found.pivot(index=["rows", "kind"], columns="question", values="seconds")
    ratios = seconds[list(MOMENTS)].div(first := seconds["19 quantiles"], axis=0)
    ratios["19 quantiles"] = first
    ratios["given the training rows"] = first / seconds["19 quantiles, given None"]
    ratios["the same for the median"] = seconds["median"] / seconds["median, given None"]
    common.show("CPU seconds of 19 quantiles, and times over theirs", ratios)
    for rows, own in found.assign(share=found["seconds"] / found["fit"]).groupby("rows"):
        shares = own.pivot(index="question", columns="kind", values="share")
        shares = shares.loc[shares.max(axis=1).sort_values(ascending=False).index]
        shares["most MB"] = own.groupby("question")["MB"].max()
        shares.loc["(the fit's CPU seconds)"] = own.groupby("kind")["fit"].first()
        common.show(f"CPU time over the fit's, on {rows:,} rows", shares)


if __name__ == "__main__":
    plt.switch_backend("Agg")
    chosen = common.flags(__doc__, [*KINDS, "usual", "large"])
    chosen.jobs = 1  # each task starts a process of its own, and shares a fit with the last
    sizes = [n for n, name in zip(SIZES, ("usual", "large"), strict=True) if name in chosen.only]
    kinds = [kind for kind in KINDS if kind in chosen.only] or KINDS
    tasks = [
        {"kind": kind, "rows": rows, "quick": chosen.quick, "question": question}
        for rows in ([150] if chosen.quick else sizes or SIZES)
        for kind in (["series"] if chosen.quick else kinds)
        for question in EVERY | (OF_SERIES if kind == "series" else {})
    ]
    report(common.run("questions", ask, tasks, chosen))
