"""From encoded data to a `Fit`: size, sample and diagnose."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from quinn._checks.messages import warn
from quinn._data.covariates import Covariates
from quinn._data.response import Observations
from quinn._data.terms.numbers import Value
from quinn._engine.build.programs import build_fused
from quinn._engine.problem import Problem
from quinn._engine.sampling.rounds import Needs
from quinn._engine.sampling.sampler import sample
from quinn._engine.sampling.schedule import Schedule
from quinn._evaluation.diagnostics import Diagnostics, diagnose, needs
from quinn._evaluation.leave_out import mean_score
from quinn._evaluation.misfit import findings
from quinn._fitting import odd_levels, structure, unshrunk, wide_tables
from quinn._fitting.auto_budget import choose_schedule
from quinn._fitting.auto_settings import Size, bare_network, choose_size
from quinn._fitting.collinear import Blend
from quinn._fitting.dependent_rows import linked_rows
from quinn._fitting.dynamics_choice import choose_dynamics
from quinn._fitting.group_choice import with_groups
from quinn._fitting.intake import Encoded, check_network
from quinn._fitting.map_judging import kriged
from quinn._fitting.model_prior import make_prior
from quinn._fitting.options import Options
from quinn._fitting.pilot import Pilot
from quinn._fitting.series_study import Along
from quinn._fitting.support_choice import with_limits
from quinn._fitting.tail_choice import expected_tails
from quinn._fitting.time_patterns import with_patterns
from quinn._fitting.warp_choice import blindness, choose_warp, with_reach
from quinn._math.arrays import Array
from quinn._math.blas import one_blas_thread
from quinn._math.copula import Dependence
from quinn._math.dynamics import Dynamics
from quinn._math.lookups import Lookup
from quinn._math.network import Network
from quinn._math.rows import Rows
from quinn._math.subsample import some_rows
from quinn._math.warp import Warp
from quinn._posterior.cautions import warn_of_negative_mass
from quinn._posterior.fitted_model import Fit, thinned
from quinn._posterior.last_rows import last_forecasts, last_state
from quinn._posterior.predictor import Predictor
from quinn._posterior.serving import enough_draws

_PLAIN_SLOWDOWN = 20  # roughly
_DIAGNOSED_ROWS = 100  # enough for a median
_SCORED_ROWS = 1000  # enough to see a gain of a few hundredths a row
_JUDGED_DRAWS = 200  # but two for each chain at least, to show how far it moves
_ROWS_A_CURVE = 10  # with fewer for each level, a category cannot tell the hidden units much


def prepare_machine() -> Path:
    """Do now the set-up that the first default fit would do, and return the folder of programs."""
    return build_fused()[1].parent


def pose(options: Options, data: Encoded) -> tuple[Problem, Schedule, Encoded]:
    """Choose what was left to ``"auto"``: the posterior, a plan to sample it, the last encoders."""
    covariates, warp, training = data.covariates, data.warp, data.training
    treatments = unshrunk.treatments(options.unshrunk, covariates)
    n, pilot, pooled = float(training.frequencies.sum()), None, None
    if options.adaptive:
        pilot = Pilot.of(covariates, warp, training)
        if blend := Blend.find(pilot, treatments):
            covariates, codes = blend.applied(covariates, training.codes)
            training, data = replace(training, codes=codes), replace(data, blend=blend)
            pilot = Pilot.of(covariates, warp, training)
        pilot, dependence = _warped(options, pilot, training, data.dependence)
        pilot, size, pooled = _sized(options, pilot, training, treatments)
        data = replace(data, dependence=dependence)
        if options.finds_groups or options.groups:
            spared = [*pooled.slopes, *map(covariates.position, treatments)]
            spared += blend.columns.tolist() if blend else []
            pilot = with_groups(pilot, training.codes, spared, data.weighting.surveyed)
        covariates, warp = pilot.covariates, pilot.warp
    else:
        size = choose_size(options, n, 0.0, [0] * len(covariates.items))
    if data.dependence:
        rows, links = linked_rows(data.dependence, covariates, warp, training)
    else:
        seen, links = warp.observe(training.lower, training.upper, training.entry), None
        rows, _ = seen.merged(covariates.inputs(training.codes), training.frequencies)
    network = bare_network(options, covariates.n_inputs, len(warp.atoms), size)
    network = _completed(network, covariates, data, pilot, rows, treatments)
    # A batch would part a row from its neighbours, or from the term for its entry.
    batchable = len(rows) if options.engine == "fused" and not (links or rows.late.any()) else 0
    schedule = choose_schedule(options, n, network, size.rich, batchable)
    check_network(network, options.chains * schedule.most_draws)
    wide = unshrunk.wide_priors(network, covariates.slots, rows, treatments)
    odd, signs = odd_levels.wide_priors(network, pilot) if pilot else (0, 0)
    prior = make_prior(
        network, covariates.slots, n, options.prior_scale, warp=warp, pooled=pooled,
        wide=np.maximum(wide, options.prior_scale * odd), signs=signs * (wide == 0),
        blindness=blindness(warp, training), firm=unshrunk.own_inputs(covariates.slots, treatments),
        tails=expected_tails(pilot) if pilot else None, located=covariates.located,
    )  # fmt: skip
    problem = Problem(network, prior, rows, links)
    return problem, schedule, replace(data, covariates=covariates, warp=warp)


def _warped(
    options: Options, pilot: Pilot, training: Observations, asked: Dependence | None
) -> tuple[Pilot, Dependence | None]:
    """Choose the warp, and what it bears on: calendars, cycles, a series' components and limits."""
    straight, series, dependence = pilot.warp, False, asked

    def bent(pilot: Pilot, warp: Warp) -> Pilot:
        return replace(pilot, warp=choose_warp(replace(pilot, warp=warp), training, series))

    # A calendar's effects look like a long tail, and sway the first warp. Under a wrong one they
    # seem to drift, so they are sought again if the warp changes.
    plain = bent(pilot, straight)
    for _ in range(2):
        pilot = with_patterns(plain, options.periods)
        if asked and asked.series:
            dependence = choose_dynamics(asked, Along(pilot))
            series = dependence is not None
        pilot = bent(pilot, straight) if series or pilot is not plain else pilot
        if pilot.warp.bend.power == plain.warp.bend.power:
            break
        plain = replace(plain, warp=pilot.warp)
    if options.finds_bounds:
        limited = with_limits(pilot, straight, training, options.finds_atoms)
        pilot = pilot if limited is straight else bent(pilot, limited)
    return replace(pilot.matched(), independent=dependence is None), dependence


def _sized(
    options: Options, pilot: Pilot, training: Observations, treatments: list[str]
) -> tuple[Pilot, Size, wide_tables.Pool]:
    """Return the pilot with its waves, the network's size and what is pooled."""
    weights = training.frequencies
    pooled = wide_tables.pooled(pilot, treatments)
    lean = wide_tables.without(pooled, pilot)
    gain, finest = structure.nonlinear_gain(lean), structure.finest_waves(lean)
    size = choose_size(options, float(weights.sum()), gain, finest)
    if any(size.waves):
        every = zip(pilot.covariates.items, training.codes.T, size.waves, strict=True)
        items = (item.detailed(codes, weights, waves) for item, codes, waves in every)
        pilot = replace(pilot, covariates=pilot.covariates.with_items(items, len(weights)))
    return pilot, size, pooled


def _completed(
    network: Network, covariates: Covariates, data: Encoded, pilot: Pilot | None, rows: Rows,
    treatments: list[str],
) -> Network:  # fmt: skip
    """Give a bare network what the terms and the rows call for. The paper's has no `pilot`."""
    items, units = covariates.items, network.hidden[0]
    if pilot is None:
        lookups = [Lookup(table.n_levels, 0, (), units) for table in covariates.tables.values()]
        return replace(network, lookups=tuple(lookups))
    # A component's slope could not be turned into slopes of a few columns.
    own = [s for s in covariates.slots if s.term.main and s.name in data.covariates.names]
    own = [
        s for s in own if s.term.scale(s) != s.name or not (s.direction or s.route == "exposure")
    ]
    lookups, n = [], rows.frequency.sum()
    for (slot, table), level in zip(covariates.tables.items(), pilot.levels, strict=True):
        slopes = structure.varying_slopes(pilot, level, own, treatments)
        curves = n >= _ROWS_A_CURVE * table.n_levels
        if slot.covariate in covariates.groups or slot in covariates.clusters:
            curves = structure.varying_curves(pilot, level, slopes)
        lookups.append(Lookup(table.n_levels, network.n_linear, slopes, units * bool(curves)))
    # The spread is eased beyond the data, but not along a line that the user declared.
    eased, x = np.array([item.route == "units" for item in items]), rows.x[:, : network.n_inputs]
    room = np.where(eased[covariates.covariate_of], 0, np.inf)
    ends = tuple(tuple(end.tolist()) for end in (x.min(axis=0) - room, x.max(axis=0) + room))
    directed = any(item.direction and item.term(Value) for item in compress(items, eased))
    network = replace(
        network, lookups=tuple(lookups), directed=directed, input_range=ends,
        dependence=data.dependence,
    )  # fmt: skip
    return network.exposed(pilot.warp, ordered=any(item.direction for item in items))


def fit_model(
    options: Options, data: Encoded, seed: int, candidate: bool = False
) -> tuple[Fit, Diagnostics]:
    """Sample the posterior. A search's `candidate` is `examined` only if it wins."""
    with one_blas_thread():
        problem, schedule, data = pose(options, data)
    some, rows = some_rows(len(problem.rows), _DIAGNOSED_ROWS), data.training

    def restored(weights: Array) -> Fit:
        model = data.covariates, problem.network, weights
        covariates, network, weights = data.blend.restored(*model) if data.blend else model
        return Fit(
            covariates, data.warp, network, data.response_name, weights, np.empty(0),
            problem.prior.names, {}, 0, len(rows.codes), rows, "", n_jobs=1,
        )  # fmt: skip

    def predictor(weights: Array) -> Predictor:
        kept = thinned(weights, "auto", max(_JUDGED_DRAWS, 2 * len(weights))).astype(float)
        if isinstance(problem.network.dependence, Dynamics):  # whose level alone is barely known
            return last_forecasts(restored(kept))
        if problem.network.dependence:
            return kriged(restored(kept), _DIAGNOSED_ROWS)
        return Predictor(problem.network, data.warp, kept, problem.rows.x[some], n_jobs=1)

    def judge(statistics: dict[str, Array], weights: Array) -> Needs:
        def left_out(draws: slice) -> float:
            return mean_score(restored(weights[:, draws]), _JUDGED_DRAWS, _SCORED_ROWS)

        return needs(statistics, rows.frequencies.sum(), predictor(weights), left_out)

    posterior = sample(
        problem, schedule, chains=options.chains, engine=options.engine, n_jobs=options.n_jobs,
        seed=seed, progress=options.progress, judge=judge,
    )  # fmt: skip
    if posterior.fallback:
        warn(
            "The fused kernel could not be built, so this fit ran in pure Stan, which is about "
            f"{_PLAIN_SLOWDOWN} times slower. The cause: {posterior.fallback}",
            RuntimeWarning,
        )
    weighting = data.weighting
    to_units = rows.frequencies @ data.warp.observe(rows.lower, rows.upper).log_slope
    statistics = posterior.statistics | {
        "total_log_lik": posterior.statistics["total_log_lik"] + to_units
    }
    fit = replace(
        restored(posterior.weights), scales=posterior.scales, statistics=statistics,
        gradients=posterior.gradients, ending=posterior.ending,
        surveyed=weighting.surveyed, copies=weighting.copies, listed=weighting.listed,
        unshrunk=tuple(unshrunk.treatments(options.unshrunk, data.covariates)),
        n_jobs=options.n_jobs,
    )  # fmt: skip
    fit = with_reach(fit) if candidate else examined(with_reach(fit))
    warn_of_negative_mass(judged := predictor(posterior.weights), rows, data.response_name)
    return fit, diagnose(statistics, judged, posterior.ending)


@one_blas_thread()
def examined(fit: Fit) -> Fit:
    """Add what takes the training rows to find: its faults, and what `predict` needs."""
    return replace(
        fit, findings=findings(fit), predict_draws=enough_draws(fit), state=last_state(fit),
        new_draws=enough_draws(fit, new=True),
    )  # fmt: skip
