"""From encoded data to a `Fit`: size, sample and diagnose."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from quinn._checks.messages import warn
from quinn._data.covariates import Covariates
from quinn._engine.build.programs import build_fused
from quinn._engine.prior import Source, make_prior
from quinn._engine.problem import PLAIN_SLOWDOWN, Problem
from quinn._engine.rows import Rows
from quinn._engine.sampling.sampler import sample
from quinn._engine.sampling.schedule import Schedule
from quinn._evaluation.diagnostics import Diagnostics, diagnose, shortfall
from quinn._fitting import pilot, unshrunk
from quinn._fitting.auto_settings import choose_schedule, choose_size
from quinn._fitting.intake import Encoded, check_network
from quinn._fitting.options import Options
from quinn._fitting.warp_choice import blindness, choose_warp
from quinn._math.bases import SinhLogistic, Uniform
from quinn._math.network import Network
from quinn._math.splines import SplineBasis
from quinn._posterior.cautions import warn_of_negative_mass
from quinn._posterior.fitted_model import Fit
from quinn._posterior.predictor import Predictor

_DIAGNOSED_ROWS = 100  # enough for a median
_SPREAD_FLOOR = 0.01  # in spreads of y; a lower one shortens the step and predicts no better


def prepare_machine() -> Path:
    """Do now the set-up that the first default fit would do, and return the folder of programs."""
    return build_fused()[1].parent


def pose(options: Options, data: Encoded) -> tuple[Problem, Schedule, Encoded]:
    """Choose what was left to ``"auto"``: the posterior, a plan to sample it, the last encoders."""
    covariates, warp, training = data.covariates, data.warp, data.training
    if options.adaptive:
        warp = choose_warp(warp, training, covariates.inputs(training.codes))
        if not warp.bend.straight:
            kinds = (item.under_a_bent_response() for item in covariates.items)
            covariates = covariates.with_items(kinds, len(training.codes))
    seen = warp.observe(training.lower, training.upper)
    rows, kept = Rows.merged(covariates.inputs(training.codes), seen, training.frequencies)
    n = float(rows.frequency.sum())
    gain, finest = 0.0, [0] * len(covariates.items)
    if options.adaptive:
        y = pilot.stand_ins(rows, warp.forward(np.array(warp.atoms)))
        gain = pilot.nonlinear_gain(rows.x, y)
        rows = replace(rows, x=np.empty(0))  # frees the inputs, which are built again below
        finest = pilot.finest_waves(covariates, training.codes, kept, y)
    size = choose_size(options, n, gain, finest)
    if any(size.waves):
        each = zip(covariates.items, training.codes.T, size.waves, strict=True)
        items = (item.detailed(codes, training.frequencies, waves) for item, codes, waves in each)
        covariates = covariates.with_items(items, len(training.codes))
    if options.adaptive:
        rows = replace(rows, x=covariates.inputs(training.codes, kept))
    basis = SplineBasis(size.n_intervals, options.spline_order, clamped=not options.adaptive)
    base, floor = (SinhLogistic, _SPREAD_FLOOR) if options.adaptive else (Uniform, 0.0)
    network = Network(rows.x.shape[1], size.hidden, basis, len(warp.atoms), base, floor)
    schedule = choose_schedule(options, n, network.size, size.rich)
    check_network(network, options.chains * schedule.most_draws)
    sources, treatments = _sources(covariates), unshrunk.treatments(options.unshrunk, covariates)
    prior = make_prior(network, sources, n, options.prior_scale, blindness(warp, training))
    prior = unshrunk.widened(prior, network, sources, rows, treatments)
    return Problem(network, prior, rows), schedule, replace(data, covariates=covariates, warp=warp)


def fit_model(options: Options, data: Encoded, seed: int) -> tuple[Fit, Diagnostics]:
    problem, schedule, data = pose(options, data)
    posterior = sample(
        problem, schedule, chains=options.chains, engine=options.engine, n_jobs=options.n_jobs,
        seed=seed, progress=options.progress, shortfall=shortfall,
    )  # fmt: skip
    if posterior.fallback:
        warn(
            "The fused kernel could not be built, so this fit ran in pure Stan, which is about "
            f"{PLAIN_SLOWDOWN} times slower. The cause: {posterior.fallback}",
            RuntimeWarning,
        )
    rows = data.training
    to_units = rows.frequencies @ data.warp.observe(rows.lower, rows.upper).log_slope
    statistics = posterior.statistics | {
        "total_log_lik": posterior.statistics["total_log_lik"] + to_units
    }
    fit = Fit(
        data.covariates, data.warp, problem.network, data.response_name, posterior.weights,
        posterior.scales, problem.prior.names, statistics,
        posterior.gradients, len(rows.codes), rows,
    )  # fmt: skip
    some = np.random.default_rng(0).permutation(len(problem.rows))[:_DIAGNOSED_ROWS]
    weights = fit.thinned("auto").astype(float)
    predictor = Predictor(fit.network, fit.warp, weights, problem.rows.x[some])
    warn_of_negative_mass(predictor, rows, data.response_name)
    return fit, diagnose(statistics, predictor)


def _sources(covariates: Covariates) -> list[Source]:
    """Tell the prior which inputs each covariate has. With none, there is one input of zeros."""
    sources, start = [], 0
    for item in covariates.active:
        inputs, start = start + np.arange(item.width), start + item.width
        ends = item.width - item.waves - np.array([item.line is not None, 0])
        main, line, waves = np.split(inputs, ends)
        sources.append(Source(item.column.name, main, line, waves, item.column.categorical))
    return sources or [Source("none", np.arange(1))]
