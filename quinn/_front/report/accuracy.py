"""How much better the fit predicts than the same response does with no covariates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from quinn._data.response import Observations
from quinn._effects.evaluator import LEVELS
from quinn._evaluation.calibration import unit_weights
from quinn._evaluation.leave_out import Block, over_rows
from quinn._front.report.facts import DRAWS, people
from quinn._front.report.prose import value
from quinn._math.arrays import Array, weighted_quantile
from quinn._math.law import Law
from quinn._math.subsample import some_rows
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import Fit
from quinn._posterior.given import predictor_given, quantiles_given
from quinn._posterior.predictor import Query

_ROWS = 3000  # of the training rows, which find the gain to within a few percent
_POOLED_DRAWS = 4
_STRETCHES = 20  # of dependent rows, which are long enough to be nearly independent
_LEVELS = np.array(LEVELS)[:, None]


@dataclass(frozen=True)
class Accuracy:
    """`gain` is the mean over the rows, and is positive if the covariates help."""

    gain: float
    margin: float
    table: pd.DataFrame | None = None

    @property
    def odds(self) -> tuple[float, ...]:
        """A gain in log score as a ratio of probabilities, and the ends of its interval."""
        return tuple(np.exp(self.gain + self.margin * np.array([0, -1, 1])))


def measure(fit: Fit, test: Observations | None) -> Accuracy:
    """Score held-out rows as `predict` has them, or else training rows as if left out.

    Those are given no neighbours, which would be nearer than those of any forecast.
    """
    training = fit.rows("a report")
    some = some_rows(len(training.codes), _ROWS)
    rows = test or training.take(some)
    if not (training.plain and rows.plain):
        if test:
            dist = Distribution(predictor_given(fit, rows.codes))._handed(*rows.responses[:2])
            ours = dist._predictor.mean_of(Law.log_score, *rows.responses)
        else:
            ours = _left_out(fit, some, Law.log_score)
        return _by_probability(ours, fit, rows)
    if test:
        ours = quantiles_given(fit, rows.codes, LEVELS).T
    else:
        ours = _left_out(fit, some, lambda law, y, *_: law.quantile(_LEVELS + np.zeros_like(y)))
    blind = weighted_quantile(training.lower, training.frequencies, LEVELS)[:, None]
    return _by_loss(ours, np.broadcast_to(blind, ours.shape), fit, rows)


def _by_loss(ours: Array, blind: Array, fit: Fit, rows: Observations) -> Accuracy:
    misses = rows.lower - np.array([ours, blind])
    losses = np.maximum(_LEVELS * misses, (_LEVELS - 1) * misses).mean(axis=1)
    figures = {
        "Average error of the median": np.abs(misses[:, 1]),
        "Average width of the 90% range": misses[:, 0] - misses[:, -1],
        "Error of the three quantiles (pinball loss)": losses,
    }
    means = {k: np.average(v, axis=1, weights=rows.frequencies) for k, v in figures.items()}
    table = pd.DataFrame(
        [(name, *map(value, pair.tolist())) for name, pair in means.items()],
        columns=["", "This fit", "No covariates"],
    )
    own, plain_loss = np.average(losses, axis=1, weights=rows.frequencies)
    if own >= plain_loss:
        return Accuracy(float(1 - own / plain_loss) if plain_loss else -np.inf, np.nan, table)
    excess = (losses[0] - own / plain_loss * losses[1]) / plain_loss
    return Accuracy(float(1 - own / plain_loss), _margin(excess, fit, rows), table)


def _by_probability(ours: Array, fit: Fit, rows: Observations) -> Accuracy:
    """Compare log scores, as a censored row has no error to measure."""
    # The pool of some training rows is what the fit says of a row whose covariates are unknown.
    anyone = fit.predictor(people(fit), _POOLED_DRAWS).components(slice(None)).together()

    def blind(block: slice) -> Array:
        seen = [part[:, block] for part in rows.responses]
        alike = anyone.regroup(lambda a: np.repeat(a, seen[0].shape[1], axis=2))
        return Law(alike, fit.warp).log_score(*seen)

    with np.errstate(invalid="ignore"):
        gains = (ours - fit.predictor(rows.codes).map_rows(blind))[0]
    # A response beyond the bounds is impossible to both, so neither gains by it.
    gains = np.nan_to_num(gains, posinf=np.inf, neginf=-np.inf)
    gain = np.average(gains, weights=rows.frequencies)
    return Accuracy(float(gain), _margin(gains, fit, rows))


def _left_out(fit: Fit, some: Array, query: Query) -> Array:
    """Put a query to each row's own distribution, under the draws of a fit without that row."""

    def answer(block: Block) -> Array:
        shares = np.exp(block.left_out()[0])[:, None]
        alone = fit.predictor(block.rows.codes, DRAWS).components(slice(None))
        return query(Law(alone.weighted(shares * len(shares)), fit.warp), *block.rows.responses)

    return over_rows(fit, DRAWS, answer, some)


def _margin(terms: Array, fit: Fit, rows: Observations) -> float:
    """Return half the width of a 95% interval for the rows' weighted mean."""
    weights = rows.frequencies
    offsets = terms - np.average(terms, weights=weights)
    variance = (weights * unit_weights(weights)) @ offsets**2
    if fit.network.dependence:
        stretches = np.array_split(np.lexsort(fit.places(rows.codes).T), _STRETCHES)
        variance = max(variance, sum((weights[own] @ offsets[own]) ** 2 for own in stretches))
    return float(1.96 * np.sqrt(variance) / weights.sum())
