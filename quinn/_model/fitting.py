"""From a user's table to a `Fit`: check, encode, size, sample and diagnose."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from quinn._engine.prior import make_prior
from quinn._engine.problem import Problem, merge_rows
from quinn._engine.programs import build_fused
from quinn._engine.sampler import sample
from quinn._engine.schedule import Schedule
from quinn._math.network import Network
from quinn._math.splines import SplineBasis
from quinn._math.warp import Warp
from quinn._model import limits, pilot
from quinn._model.covariates import Covariates
from quinn._model.diagnostics import Diagnostics, diagnose, shortfall
from quinn._model.errors import warn
from quinn._model.fit import Fit, Training
from quinn._model.options import Options
from quinn._model.predictor import Predictor
from quinn._model.response import Response, column_name, read_weights
from quinn._model.sizing import choose_schedule, choose_size
from quinn._model.support import learn_warp
from quinn._model.tables import as_table

_DIAGNOSED_ROWS = 100


@dataclass(frozen=True)
class Encoded:
    """Checked data, with the encoders learnt from them."""

    covariates: Covariates
    warp: Warp
    response_name: str
    training: Training


def prepare_machine() -> Path:
    """Do now the set-up that the first default fit would do, and return the folder of programs."""
    return build_fused()[1].parent


def encode(options: Options, X: Any, y: Any, sample_weight: Any) -> Encoded:
    table, named = as_table(X)
    response = Response.read(y)
    if len(response.lower) != len(table):
        raise ValueError(
            f"X has {len(table)} rows but y has {len(response.lower)}: inconsistent numbers of "
            "samples. Give one response for each row."
        )
    _check_shape(*table.shape)
    _check_alignment(X, y, "y")
    _check_alignment(X, sample_weight, "sample_weight")
    weights = read_weights(sample_weight, len(table))
    if np.ceil(weights).sum() < limits.FEWEST_ROWS:
        raise ValueError(
            f"There are only {np.ceil(weights).sum():.0f} sample(s) with any weight. "
            f"Give at least {limits.FEWEST_ROWS} rows."
        )
    covariates, codes = Covariates.learn(table, named, weights, options.adaptive)
    warp = learn_warp(options.warp, response, weights, options.adaptive)
    kept = weights > 0
    training = Training(codes, response.lower[kept], response.upper[kept], weights[kept])
    return Encoded(covariates, warp, column_name(y) or "y", training)


def pose(options: Options, data: Encoded) -> tuple[Problem, Schedule, Covariates]:
    """Choose what was left to ``"auto"``, and return the posterior with a plan to sample it."""
    covariates, warp, rows = data.covariates, data.warp, data.training
    x = covariates.inputs(rows.codes)
    kept, fields, n_exact = merge_rows(x, warp.observe(rows.lower, rows.upper), rows.weights)
    x = x[kept]
    n = float(fields[:, 0].sum())
    gain, finest = 0.0, [0] * len(covariates.items)
    if options.adaptive:
        y = pilot.stand_ins(fields, warp.forward(np.array(warp.atoms)))
        gain = pilot.nonlinear_gain(x, y)
        finest = pilot.finest_waves(covariates, rows.codes[kept], y)
    size = choose_size(options, n, gain, finest)
    if any(size.waves):
        covariates = covariates.detailed(rows.codes, rows.weights, size.waves)
        x = covariates.inputs(rows.codes[kept])
    basis = SplineBasis(size.n_intervals, options.spline_order, clamped=not options.adaptive)
    network = Network(
        x.shape[1], size.hidden, basis, len(warp.atoms), options.adaptive, size.scale_floor
    )
    schedule = choose_schedule(options, n, network.size, size.rich)
    _check_network(network, options.chains * schedule.most_draws)
    prior = make_prior(network, covariates.covariate_of, covariates.wave, n, options.prior_scale)
    return Problem(network, prior, x, fields, n_exact), schedule, covariates


def fit_model(options: Options, data: Encoded, seed: int) -> tuple[Fit, Diagnostics]:
    problem, schedule, covariates = pose(options, data)
    posterior = sample(
        problem, schedule, chains=options.chains, engine=options.engine, n_jobs=options.n_jobs,
        seed=seed, progress=options.progress, shortfall=shortfall,
    )  # fmt: skip
    if posterior.fallback:
        warn(
            "The fused kernel could not be built, so this fit ran in pure Stan, which is about "
            f"20 times slower. The cause: {posterior.fallback}",
            RuntimeWarning,
        )
    rows = data.training
    to_units = rows.weights @ data.warp.observe(rows.lower, rows.upper).log_slope
    statistics = posterior.statistics | {
        "total_log_lik": posterior.statistics["total_log_lik"] + to_units
    }
    fit = Fit(
        covariates, data.warp, problem.network, data.response_name, posterior.weights,
        posterior.scales, (*covariates.scale_names, *problem.prior.names), statistics,
        posterior.gradients, len(rows.codes), rows,
    )  # fmt: skip
    some = np.random.default_rng(0).permutation(len(problem.x))[:_DIAGNOSED_ROWS]
    weights = fit.thinned("auto").astype(float)
    return fit, diagnose(statistics, Predictor(fit.network, fit.warp, weights, problem.x[some]))


def _check_shape(n_rows: int, n_columns: int) -> None:
    if n_columns == 0:
        raise ValueError(
            f"X has 0 feature(s) (shape=({n_rows}, 0)) while a minimum of 1 is required. "
            "Add a covariate; a constant one gives the response's own distribution."
        )
    if n_rows < limits.FEWEST_ROWS // 2:
        raise ValueError(f"X has {n_rows} sample(s). Give at least {limits.FEWEST_ROWS} rows.")
    for count, limit, what in (
        (n_rows, limits.ROWS, "rows"),
        (n_columns, limits.COLUMNS, "columns"),
    ):
        if count > limit:
            raise ValueError(
                f"X has {count:,} {what}, and the limit is {limit:,}. Use fewer {what}."
            )


def _check_alignment(X: Any, values: Any, name: str) -> None:
    """Rows pair by position, so the same labels in another order are almost surely a slip."""
    if not (isinstance(X, pd.DataFrame | pd.Series) and isinstance(values, pd.Series)):
        return
    if len(X) != len(values) or X.index.equals(values.index) or not X.index.is_unique:
        return
    if X.index.isin(values.index).all():
        warn(
            f"X and {name} have the same index labels in different orders, and rows are paired by "
            f"position. Pass {name}.loc[X.index] to pair them by label."
        )


def _check_network(network: Network, draws: int) -> None:
    if network.size > limits.WEIGHTS:
        raise ValueError(
            f"n_hidden={network.hidden} on {network.n_inputs:,} inputs needs {network.size:,} "
            f"weights, and the limit is {limits.WEIGHTS:,}. Use fewer units or fewer columns."
        )
    if network.size * draws > limits.STORED_WEIGHTS:
        raise ValueError(
            f"{draws:,} draws of {network.size:,} weights pass the limit of "
            f"{limits.STORED_WEIGHTS:,} stored values. Lower draws, effort, chains or n_hidden."
        )
