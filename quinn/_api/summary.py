"""A fit in a screenful of text."""

from __future__ import annotations

import textwrap
from dataclasses import replace
from itertools import compress

import numpy as np

from quinn._api.column_notes import describe_chart, describe_columns
from quinn._api.series_notes import decay, describe_series
from quinn._checks.messages import count, listing, setting, show
from quinn._data.named_effects import NamedEffect
from quinn._data.response import Observations
from quinn._effects.between_groups import between_shares
from quinn._effects.evaluator import Evaluator
from quinn._effects.importance import rank
from quinn._effects.signed import signed_effects, with_errors
from quinn._engine.prior import POOLED
from quinn._evaluation import misfit
from quinn._evaluation.calibration import Calibration
from quinn._evaluation.diagnostics import Diagnostics
from quinn._evaluation.verdict import complaint, precision
from quinn._math.subsample import some_rows
from quinn._math.warp import Warp
from quinn._posterior.fitted_model import Fit

_SHOWN = 8  # covariates, which keeps the summary to one screen
# A summary should be prompt, and needs only a rough ranking. These limit the work on it.
_EXAMINED, _DRAWS, _ROWS = 60, 40, 300
_LEVELS, _EFFECT_ROWS = 4, 100_000  # and these the work on its table of effects
_TAIL_ROWS = 5000  # and this the work on its tails: five rows are due beyond the 0.1% quantile


class Summary(str):
    """Text that shows as itself at a prompt, without quotes."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def summarise(fit: Fit, found: Diagnostics) -> Summary:
    network, (chains, draws) = fit.network, fit.statistics["total_log_lik"].shape
    settled = f"More sampling would leave the predictions as they are. {precision(found)}"
    lines = [
        f"QUINN fit of {fit.response_name} on {count(len(fit.covariates.items), 'covariate')}, "
        f"{fit.n_rows:,} rows",
        f"Model       {'adaptive' if network.adaptive else 'paper'}, n_hidden={network.hidden}, "
        f"n_intervals={network.basis.n_intervals}{_support(fit.warp)}",
        *_ties(fit.warp),
        *_found_support(fit.warp, fit.training),
        *_bend(fit.warp),
        *_groups(fit),
        *_pooled(fit),
        *_known(fit),
        *_weighting(fit),
        *_dependence(fit),
        f"Sampling    {count(chains, 'chain')} of {draws:,} draws, {fit.gradients:,} gradients, "
        f"{count(found.divergences, 'divergence')}",
        f"Mixing      R-hat {found.rhat:.3f}, bulk ESS {found.ess_bulk:.0f}, "
        f"tail ESS {found.ess_tail:.0f}: the paper's strict test (converged) is "
        f"{'met' if found.converged else 'not met'}",
        f"Verdict     {complaint(fit, found) or settled}",
        *filter(None, [*misfit.findings(fit).complaints(), _tails(fit)]),
        "",
        describe_columns(fit),
        "",
        _leading(fit),
    ]
    return Summary("\n".join(lines))


def _support(warp: Warp) -> str:
    bounded = np.isfinite([warp.lower, warp.upper]).any()
    options = {
        "bounds": (warp.lower, warp.upper) if bounded else None,
        "atoms": list(warp.atoms if warp.discrete else warp.certain.atoms),
        "resolution": warp.resolution,
        "discrete": warp.certain.discrete,
    }
    return "".join(f", {name}={value}" for name, value in options.items() if value)


def _ties(warp: Warp) -> list[str]:
    if not warp.found_atoms or warp.logged:
        return []
    ends = (("below", warp.lower), ("above", warp.upper))
    bounds = "".join(
        f", and nothing lies {side} {show(end)}" for side, end in ends if end in warp.found_atoms
    )
    return [
        f"Ties        an automatic atom gives {' and '.join(map(show, warp.found_atoms))} a "
        f"probability{bounds}; {setting('atoms', [])} turns that off"
    ]


def _found_support(warp: Warp, rows: Observations | None) -> list[str]:
    lines = []
    if grid := warp.found_grid:
        start = f" from {show(grid.origin)}" if grid.origin else ""
        steps = f"moves in steps of {show(grid.step)}{start}"
        lines.append(
            f"Grid        the response {'has only a few values' if grid.points else steps}, so it "
            f"is fitted as discrete; {setting('discrete', False)} turns that off"
        )
        if rows is not None and (strays := int((rows.point & ~grid.holds(rows.lower)).sum())):
            lines.append(f"{'':<12}it is off them in {count(strays, 'row')}, fitted at the nearest")
    ends = (("below", warp.lower), ("above", warp.upper))
    found = set(warp.found_bounds) - set(warp.found_atoms)
    if limits := [f"{side} {show(end)}" for side, end in ends if end in found]:
        lines.append(
            f"Limits      the responses stop short, so nothing is predicted {' or '.join(limits)}; "
            f"{setting('bounds', None)} turns that off"
        )
    return lines


def _known(fit: Fit) -> list[str]:
    lines, items = [], fit.covariates.items
    for title, words, chosen in (
        ("Increasing", "no quantile falls with", [i.direction > 0 for i in items]),
        ("Decreasing", "no quantile rises with", [i.direction < 0 for i in items]),
        ("Linear", "a straight line in", [i.route == "line" for i in items]),
        ("Exposure", "the mean is in proportion to", [i.route == "exposure" for i in items]),
    ):
        if names := list(compress(fit.covariates.names, chosen)):
            lines.append(f"{title:<12}{words} {', '.join(names)}")
    return lines


def _weighting(fit: Fit) -> list[str]:
    lines = []
    if fit.copies:
        lines.append(
            f"Copies      {count(fit.copies, 'more row')} repeat others beyond chance, and are "
            f"merged with them; {setting('weighting', 'frequency')} counts each"
        )
    if fit.surveyed:
        worth = (
            "" if fit.training is None else f", worth {fit.training.frequencies.sum():,.0f} rows"
        )
        lines.append(f"Weighting   sampling weights{worth}")
    return lines


def _dependence(fit: Fit) -> list[str]:
    if fit.covariates.timeline:
        return describe_series(fit)
    if (dependence := fit.network.dependence) is None:
        return []
    columns = [fit.covariates.items[j].column for j in fit.covariates.located]
    chart, names = fit.covariates.chart, ", ".join(column.name for column in columns)
    unit = " km" if chart and chart.globe else " days" * (columns[0].kind != "number")
    first, second = decay(dependence.parameters(fit.weights.astype(float)).reshape(2, -1), unit)
    return [f"{'Map':<12}{names}: {first}", f"{'':<12}{second}", *describe_chart(fit.covariates)]


def _bend(warp: Warp) -> list[str]:
    if warp.bend.straight:
        return []
    power = warp.bend.power
    form = f"a power of {power:g}" if power else "a logarithm"
    turns = " and ".join(f"{float(f'{turn:.2g}'):,g}" for turn in warp.inverse(warp.turns))
    return [
        f"Warp        {form}, chosen from the data; every answer is in the response's units",
        *[f"{'':<12}it turns straight at about {turns}"] * bool(turns),
    ]


def _pooled(fit: Fit) -> list[str]:
    if POOLED not in fit.scale_names:
        return []
    own = [name.removeprefix("input: ") for name in fit.scale_names if name.startswith("input: ")]
    but = f" but {listing(own)}" if own else ""
    return [f"Wide table  a pooled column has only a small effect, and all are pooled{but}"]


def _groups(fit: Fit) -> list[str]:
    lines = []
    for each in (shares := between_shares(fit)):
        lines.append(
            f"Groups      {each.name}: {each.count:,} groups, with {each.share:.0%} "
            f"({each.low:.0%} to {each.high:.0%}) of the variance that the covariates leave"
        )
    if found := [each.name for each in shares if each.found]:
        off = "" if fit.covariates.groups else f"; {setting('groups', None)} turns that off"
        lines.append(
            f"{'':<12}the fit found that rows are alike if they have the same "
            f"{', or the same '.join(found)}{off}"
        )
    return lines


def _tails(fit: Fit) -> str:
    """Say so if the training rows beyond a far quantile are many more or fewer than they should."""
    if (rows := fit.training) is None:
        return ""
    scope = ""
    if len(rows.codes) > _TAIL_ROWS:
        fit = replace(fit, training=rows.take(some_rows(len(rows.codes), _TAIL_ROWS)))
        scope = f" in a sample of {_TAIL_ROWS:,} rows"
    found = Calibration.left_out(fit)
    if not (misses := found.tail_misses()):
        return ""
    verdict = "The far quantiles are off" if found.reliable else "The far quantiles may be off"
    remedy = "See quinn.calibration." if found.reliable else "Check them on held-out rows."
    return f"{verdict}{scope}: {'; '.join(map(str, misses))}. {remedy}"


def _leading(fit: Fit) -> str:
    if fit.training is None:
        return "The training rows were not saved: quinn.importance(model, X=...) ranks covariates."
    covariates = fit.covariates
    active = [j for j, i in enumerate(covariates.items) if i.varies and j not in covariates.groups]
    if not active:
        return "No other covariate varies." if covariates.groups else "No covariate varies."
    # In a wide table, the posterior scales say which covariates are worth examining. Linear
    # terms count too, as those that `unshrunk` frees have no part in a scale.
    linear = fit.network.split(fit.weights)[-1].mean(axis=(0, 1))
    squares = np.bincount(covariates.covariate_of, (linear**2).sum(axis=1), len(covariates.items))
    scales = dict(zip(fit.scale_names, fit.scales.mean(axis=(0, 1)), strict=True))
    sizes = [
        scales.get(f"input: {item.column.name}", 0 if POOLED in scales and item.width else np.inf)
        for item in (covariates.items[j] for j in active)
    ]
    order = np.argsort(-np.sqrt(squares[active]) - sizes)[:_EXAMINED]
    evaluator = Evaluator(fit, fit.thinned(_DRAWS), n_rows=_ROWS)
    examined = {active[place] for place in order}
    terms = [(effect,) for effect in covariates.effects.values() if effect.covariate in examined]
    ranked = rank(evaluator, terms, progress=False).groupby("term")["estimate"].mean()
    leading = ranked.nlargest(_SHOWN)
    ranking = ", ".join(f"{name} {size:.3g}" for name, size in leading.items())
    return (
        f"{_effects(fit, [covariates.effects[name] for name in leading.index])}"
        "Importance, which has no sign and is no slope: how far each typically moves "
        f"{fit.response_name}\n{textwrap.fill(ranking, 100, break_on_hyphens=False)}"
    )


def _effects(fit: Fit, leading: list[NamedEffect]) -> str:
    rows, scope = fit.rows("a summary"), ""
    if len(rows.codes) > _EFFECT_ROWS:
        fit = replace(fit, training=rows.take(some_rows(len(rows.codes), _EFFECT_ROWS)))
        scope = f", in a sample of {_EFFECT_ROWS:,} rows"
    table = signed_effects(fit, [e for e in leading if e.slots and not e.part], most_levels=_LEVELS)
    if table.empty:
        return ""
    body = with_errors(table).rename(columns="{:.0%}".format).to_string()
    against = ", ".join(f"{name}: {level}" for name, level in table.attrs["reference"].items())
    return (
        f"Leading covariates: the effect on three quantiles (and its standard error){scope}\n"
        f"{body}\nA number's effect is for one unit more. quinn.effects gives every term.\n"
        + (f"Levels are compared with {against}\n\n" if against else "\n")
    )
