"""Simulation-based calibration: if the sampler is right, the truth's rank among draws is uniform.

Each replicate draws a small network from the prior, simulates 25 rows from it, with an
atom, some censoring and late entries and, in the adaptive model, groups. It samples
the posterior as a default fit does, with the same budget and the same judge.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import common
import numpy as np
import pandas as pd
from scipy import stats

import quinn
from quinn._data.terms.levels import Table
from quinn._data.terms.numbers import Value
from quinn._data.terms.term import Slot
from quinn._engine.problem import Problem
from quinn._engine.sampling.rounds import Needs
from quinn._engine.sampling.sampler import sample
from quinn._evaluation.diagnostics import needs
from quinn._fitting.auto_budget import choose_schedule
from quinn._fitting.model_prior import make_prior
from quinn._fitting.options import Options
from quinn._math.bases import SinhLogistic, Uniform
from quinn._math.law import Law
from quinn._math.lookups import Lookup
from quinn._math.network import Network
from quinn._math.splines import SplineBasis
from quinn._math.warp import Warp
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import thinned
from quinn._posterior.predictor import Predictor

ROWS, GROUPS, KEPT, BINS = 25, 4, 19, 10


def ranks(model: str, seed: int) -> dict[str, Any]:
    rng, adaptive, warp = np.random.default_rng(seed), model == "adaptive", Warp(atoms=(0.25,))
    base = SinhLogistic if adaptive else Uniform
    network = Network(2, (3,), SplineBasis(4, 3, not adaptive), 1, base, 0.05 * adaptive)
    slots = [Slot(Value(0, 1), j, f"x{j}", np.array([j])) for j in range(2)]
    if adaptive:
        network = replace(network, lookups=(Lookup(GROUPS, network.n_linear, (0,), 3),))
        slots.append(Slot(Table(GROUPS), 2, "group", np.arange(0), table=0))
    prior = make_prior(network, slots, 200, 1 if adaptive else 1 / 30)
    t = np.sqrt(rng.chisquare(prior.firmness) / prior.firmness)
    truth = prior.weights(np.append(rng.normal(size=network.size), np.log(t)))
    x = np.column_stack([rng.uniform(-1, 1, (ROWS, 2)), *[np.arange(ROWS) % GROUPS] * adaptive])
    true = Distribution(Predictor(network, warp, truth[None, None], x))
    entry = np.where(rng.random(ROWS) < 0.3, rng.uniform(-0.5, 0.4, ROWS), -np.inf)
    if true.sf(entry).min() < 1e-9:  # such a row cannot be drawn in double precision
        return ranks(model, seed + 1000)
    y = true.ppf(1 - true.sf(entry) * rng.random(ROWS))
    limit = rng.uniform(0.5, 1.5, ROWS)
    lower, upper = np.minimum(y, limit), np.where(y > limit, np.inf, y)
    rows, _ = warp.observe(lower, upper, entry).merged(x, np.ones(ROWS))
    options = Options.read(quinn.QuinnRegressor(model).get_params())

    def judge(statistics: dict[str, np.ndarray], weights: np.ndarray) -> Needs:
        some = Predictor(network, warp, thinned(weights, "auto").astype(float), x)
        return needs(statistics, ROWS, some, left_out=lambda _: 0.0)  # no longer warm-up

    found = sample(
        Problem(network, prior, rows), choose_schedule(options, ROWS, network, rich=False),
        chains=options.chains, engine="fused", n_jobs=1, seed=seed, progress=False, judge=judge,
    )  # fmt: skip
    drawn, scales = np.concatenate(found.weights), np.concatenate(found.scales)
    kept = np.linspace(0, len(drawn) - 1, KEPT).astype(int)  # across all the chains
    weights = np.vstack([truth, drawn[kept]])[None]
    every = Predictor(network, warp, weights, x)
    draws = Distribution(every).draws()
    series = {
        "log-likelihood": every.each_of(Law.log_likelihood, lower[None], upper[None], entry[None])[
            0
        ].sum(axis=1),
        "mean": draws.mean().values[0, :, 0],
        "P(Y > 0.7)": draws.sf(0.7).values[0, :, 1],
        "atom": draws.pdf(0.25).values[0, :, 2],
        "input scale": np.append(t[0] * prior.size[0], scales[kept, 0]),
    }
    return {name: int((values[1:] < values[0]).sum()) for name, values in series.items()}


if __name__ == "__main__":
    chosen = common.flags(__doc__, ["adaptive", "paper"])
    replicates = range(3 if chosen.quick else 300)
    tasks = [{"model": model, "seed": s} for model in chosen.only for s in replicates]
    results = common.run("sbc", ranks, tasks, chosen).drop(columns=["seed", "cpu_seconds"])

    def uniformity(values: pd.Series) -> float:
        return stats.chisquare(np.bincount(values * BINS // (KEPT + 1), minlength=BINS)).pvalue

    common.show("Chi-squared p-values of uniform ranks", results.groupby("model").agg(uniformity))
