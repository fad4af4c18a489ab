"""From encoded data to a `Fit`: size, sample and diagnose."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from quinn._checks.messages import warn
from quinn._data.covariates import Covariates
from quinn._engine.build.programs import build_fused
from quinn._engine.prior import Source, make_prior
from quinn._engine.problem import PLAIN_SLOWDOWN, Problem
from quinn._engine.rows import Rows
from quinn._engine.sampling.rounds import Judge
from quinn._engine.sampling.sampler import sample
from quinn._engine.sampling.schedule import Schedule
from quinn._evaluation.diagnostics import Diagnostics, diagnose, settled, shortfall
from quinn._fitting import level_pilot, pilot, unshrunk
from quinn._fitting.auto_budget import choose_schedule
from quinn._fitting.auto_settings import Size, bare_network, choose_size
from quinn._fitting.intake import Encoded, check_network
from quinn._fitting.options import Options
from quinn._fitting.warp_choice import blindness, choose_warp
from quinn._math.arrays import Array
from quinn._math.blas import one_blas_thread
from quinn._math.lookups import Lookup
from quinn._math.network import Network
from quinn._posterior.cautions import warn_of_negative_mass
from quinn._posterior.fitted_model import Fit, thinned
from quinn._posterior.predictor import Predictor

_DIAGNOSED_ROWS = 100  # enough for a median
_ROWS_A_CURVE = 10  # with fewer for each level, a category cannot tell the hidden units much


def prepare_machine() -> Path:
    """Do now the set-up that the first default fit would do, and return the folder of programs."""
    return build_fused()[1].parent


def pose(options: Options, data: Encoded) -> tuple[Problem, Schedule, Encoded]:
    """Choose what was left to ``"auto"``: the posterior, a plan to sample it, the last encoders."""
    covariates, warp, training = data.covariates, data.warp, data.training
    treatments = unshrunk.treatments(options.unshrunk, covariates)
    if options.adaptive:
        warp = choose_warp(warp, training, covariates)
        if not warp.bend.straight:
            kinds = (item.under_a_bent_response() for item in covariates.items)
            covariates = covariates.with_items(kinds, len(training.codes))
    seen = warp.observe(training.lower, training.upper, training.entry)
    rows, kept = Rows.merged(covariates.inputs(training.codes), seen, training.frequencies)
    n, levels = float(rows.frequency.sum()), rows.x[:, covariates.n_inputs :].T.astype(np.intp)
    gain, finest = 0.0, [0] * len(covariates.items)
    if options.adaptive:
        y = pilot.stand_ins(rows, warp.forward(np.array(warp.atoms)))
        y = level_pilot.less_shifts(rows.x[:, : covariates.n_inputs], levels, y)
        gain = pilot.nonlinear_gain(rows.x[:, : covariates.n_inputs], y)
        rows = replace(rows, x=np.empty(0))  # frees the inputs, which are built again below
        finest = pilot.finest_waves(covariates, training.codes, kept, y)
    size = choose_size(options, n, gain, finest)
    if any(size.waves):
        each = zip(covariates.items, training.codes.T, size.waves, strict=True)
        items = (item.detailed(codes, training.frequencies, waves) for item, codes, waves in each)
        covariates = covariates.with_items(items, len(training.codes))
    sources = _sources(covariates)
    slopes: list[tuple[int, ...]] = [()] * len(levels)
    if options.adaptive:
        rows = replace(rows, x=covariates.inputs(training.codes, kept))
        x = rows.x[:, : covariates.n_inputs]
        slopes = [level_pilot.varying_slopes(x, level, y, sources, treatments) for level in levels]
    network = _network(options, covariates, size, slopes, n)
    if options.adaptive:
        ends = x.min(axis=0), x.max(axis=0)
        network = replace(network, input_range=tuple(tuple(end.tolist()) for end in ends))
    # A batch would part a row from the term for its entry.
    batchable = len(rows) if options.engine == "fused" and not rows.late.any() else 0
    schedule = choose_schedule(options, n, network, size.rich, batchable)
    check_network(network, options.chains * schedule.most_draws)
    prior = make_prior(network, sources, n, options.prior_scale, blindness(warp, training))
    prior = unshrunk.widened(prior, network, sources, rows, treatments)
    return Problem(network, prior, rows), schedule, replace(data, covariates=covariates, warp=warp)


def _network(
    options: Options,
    covariates: Covariates,
    size: Size,
    slopes: Sequence[tuple[int, ...]],
    n: float,
) -> Network:
    network = bare_network(options, covariates.n_inputs, size)
    lookups = []
    for j, own in zip(covariates.looked_up, slopes, strict=True):
        item = covariates.items[j]
        curves = item.column.kind != "group" and n >= _ROWS_A_CURVE * item.n_levels
        units = size.hidden[0] if curves or not options.adaptive else 0
        lookups.append(Lookup(item.n_levels, network.n_linear, own, units))
    return replace(network, lookups=tuple(lookups))


def fit_model(options: Options, data: Encoded, seed: int) -> tuple[Fit, Diagnostics]:
    with one_blas_thread():
        problem, schedule, data = pose(options, data)
    some = np.random.default_rng(0).permutation(len(problem.rows))[:_DIAGNOSED_ROWS]

    def predictor(weights: Array) -> Predictor:
        kept = thinned(weights, "auto").astype(float)
        return Predictor(problem.network, data.warp, kept, problem.rows.x[some], n_jobs=1)

    judge = Judge(shortfall, lambda weights: settled(predictor(weights)))
    posterior = sample(
        problem, schedule, chains=options.chains, engine=options.engine, n_jobs=options.n_jobs,
        seed=seed, progress=options.progress, judge=judge,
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
        posterior.gradients, len(rows.codes), rows, posterior.ending,
    )  # fmt: skip
    warn_of_negative_mass(predictor(fit.weights), rows, data.response_name)
    return fit, diagnose(statistics, predictor(fit.weights))


def _sources(covariates: Covariates) -> list[Source]:
    """Tell the prior which inputs each covariate has. With none, there is one input of zeros."""
    sources, start = [], 0
    for item in (item for item in covariates.items if item.varies):
        inputs, start = start + np.arange(item.width), start + item.width
        ends = item.width - item.waves - np.array([item.line is not None, 0])
        main, line, waves = np.split(inputs, ends)
        kind = item.column.categorical, item.looked_up
        sources.append(Source(item.column.name, main, line, waves, *kind))
    return sources if start else [Source("none", np.arange(1)), *sources]
