"""Tells which rows of a test file the fit never saw."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from quinn._data.response import Observations
from quinn._data.weighting import weigh
from quinn._evaluation.calibration import unit_weights
from quinn._math.arrays import WEIGHT_PARTS, Array
from quinn._math.law import Law
from quinn._posterior.conditioning import among_themselves
from quinn._posterior.fitted_model import Fit

_JITTERS, _SDS = 16, 5  # by which the effect of rounding the weights is measured, and allowed for
_SURE = 3  # standard errors, by which more rows must match than chance explains


@dataclass(frozen=True)
class HeldOut:
    """The `rows` to test on, if any are left once the `repeated` training rows are taken out.

    They are `unseen` only if none of them can be a training row.
    """

    rows: Observations | None
    repeated: int
    unseen: bool


def read_test(fit: Fit, X: pd.DataFrame, y: Any, weights: Any) -> Observations:
    rows = Observations.read(y, fit.covariates.read(X), weights)
    rule = "auto" if fit.copies else "sampling" if fit.surveyed else "frequency"
    weighting = weigh(rule, pd.DataFrame(rows.codes), rows, bool(fit.network.dependence))
    rows = replace(rows, frequencies=weighting.frequencies)
    return rows.take(np.flatnonzero(rows.frequencies))


def held_out(fit: Fit, rows: Observations) -> HeldOut:
    if fit.training is None:
        seen = _are_the_training_rows(fit, rows)
        return HeldOut(None if seen else rows, len(rows.codes) * seen, False)
    tables = [np.column_stack([r.codes, r.lower, r.upper]) for r in (fit.training, rows)]
    old, new = np.split(identities(np.vstack(tables)), [len(tables[0])])
    copies = np.bincount(old, minlength=new.max() + 1)[new]
    # A row that training had once is taken out once, since any other copy is a new observation.
    repeated = pd.Series(new).groupby(new).cumcount().to_numpy() < copies
    chance = _chance_of_a_match(fit.training, old)
    margin = _SURE * np.sqrt(chance * (1 - chance) * (1 / len(new) + 2 / len(old)))
    if repeated.sum() < len(old) and np.mean(copies > 0) <= chance + margin:
        repeated[:] = False
    kept = None if repeated.all() else rows.take(np.flatnonzero(~repeated))
    return HeldOut(kept, int(repeated.sum()), not copies[~repeated].any())


def identities(table: Array) -> Array:
    """Number the distinct rows. Single precision lets a file's last digits differ."""
    with np.errstate(over="ignore"):
        plain = np.nan_to_num(table, nan=np.inf).astype(np.float32)
    return np.unique(plain, axis=0, return_inverse=True)[1].ravel()


def _chance_of_a_match(rows: Observations, numbers: Array) -> float:
    """A new row equals some training row about as often as a training row equals another."""

    def shared(keys: Array) -> Array:
        return np.asarray(np.bincount(keys)[keys] > 1)

    # A table of frequencies lists a row once, but its cells and its responses recur.
    tallied = shared(identities(rows.codes)) & shared(identities(rows.lower[:, None]))
    counts = rows.frequencies / unit_weights(rows.frequencies)
    return float(np.average(shared(numbers) | (tallied & (counts > 1)), weights=counts))


def _are_the_training_rows(fit: Fit, rows: Observations) -> bool:
    """A fit without its rows still knows their total log-likelihood under each draw."""
    if len(rows.codes) != fit.n_rows:
        return False
    rows = rows if fit.warp.blur is None else rows.coarsened(*fit.warp.blur)
    last = fit.weights[:, -1:].repeat(_JITTERS + 1, axis=1).astype(float)
    # The weights were rounded after their total was taken, which shows if there is little noise.
    last[:, 1:] += np.random.default_rng(0).uniform(-0.5, 0.5, last[:, 1:].shape) / WEIGHT_PARTS
    draws = among_themselves(replace(fit, weights=last), rows, "all", earlier=True)
    totals = draws.each_of(Law.log_likelihood, *rows.responses)[0] @ rows.frequencies
    totals = totals.reshape(len(last), -1)
    rounding = _SDS * np.sqrt(np.mean((totals[:, 1:] - totals[:, :1]) ** 2, axis=1))
    # Other rows would move the total by about the root of their number.
    off = np.abs(totals[:, 0] - fit.statistics["total_log_lik"][:, -1]) - rounding
    return bool(off.max() < 0.01 * np.sqrt(rows.frequencies.sum()))
