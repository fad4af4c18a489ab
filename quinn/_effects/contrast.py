"""The difference that setting one covariate makes to some rows' distributions."""

from __future__ import annotations

import numpy as np
import pandas as pd

from quinn._effects.evaluator import Evaluator
from quinn._math.arrays import Array
from quinn._math.subsample import some_rows

# Weights that are not small whole numbers are met to within a tenth of the mean weight.
_COPIES = 10


def difference(
    evaluator: Evaluator, rows: Array, column: int, values: Array, pooled: bool
) -> pd.DataFrame:
    """Return any tau, then estimate, lower and upper, for the second value less the first."""
    codes = evaluator.codes[rows[stand_ins(evaluator.frequencies[rows], evaluator.most_rows)]]
    answers, staying = [], evaluator.fit.covariates.staying(codes)
    for value in values:
        codes[:, column] = value
        answers.append(evaluator.evaluate(codes, pooled, staying).mean(axis=1))
    levels = {} if evaluator.taus is None else {"tau": evaluator.taus}
    return pd.DataFrame(levels | evaluator.summarise(answers[1] - answers[0]))


def stand_ins(frequencies: Array, most: float) -> Array:
    """Return at most so many positions, each row's as often as its frequency asks.

    A pool mixes its rows equally. If there is room, whole frequencies are met exactly.
    """
    size = min(_COPIES * len(frequencies), most)
    for counts in (frequencies / frequencies.min(), frequencies):
        if np.all(counts == np.round(counts)):
            size = min(size, counts.sum())
    return some_rows(len(frequencies), int(size), frequencies)
