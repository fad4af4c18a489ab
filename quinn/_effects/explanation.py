"""Splits a row's answer into a baseline and each covariate's Shapley value, in every draw."""

from __future__ import annotations

import numpy as np

from quinn._effects.evaluator import Evaluator
from quinn._math.arrays import Array
from quinn._math.shapley import Design
from quinn._math.subsample import representatives, some_rows

# Exact values take 2^d mixed rows for each reference row. Few covariates may take many of those,
# and others only about as many as sampling would. A statistic such as the mean is slower.
_FEW_COVARIATES, _MIXED_IF_FEW, _MIXED, _MIXED_IF_SLOW = 8, 1 << 16, 1 << 11, 1 << 13
# benchmarks/decisions.py measures the error that these sizes bring.
_RANKED_ROWS, _ORDERINGS, _FEW_ORDERINGS, _FEW_DRAWS = 3000, 512, 64, 8


class Explainer:
    """Compares rows with those of an evaluator."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, self._few_draws = evaluator, evaluator.thinned(_FEW_DRAWS)
        self._finer: Design | None = None
        codes, frequencies = evaluator.codes, evaluator.frequencies
        d = codes.shape[1]
        size = len(codes) * 2**d
        if size <= (_MIXED_IF_FEW if d <= _FEW_COVARIATES else _MIXED):
            self._design = Design.exact(codes, frequencies)
            if size > 2 * _MIXED_IF_SLOW and not evaluator.rises:
                some = codes[some_rows(self._ranked(codes), _MIXED_IF_SLOW >> d, frequencies)]
                self._design, self._finer = Design.exact(some, np.ones(len(some))), self._design
            return
        if len(codes) > _RANKED_ROWS:
            codes = representatives(codes, frequencies, _RANKED_ROWS)
            frequencies = np.ones(_RANKED_ROWS)
        order = self._ranked(codes)
        self._design, self._finer = (
            Design.sampled(codes[some_rows(order, size, frequencies)])
            for size in (_FEW_ORDERINGS, _ORDERINGS)
        )

    def _ranked(self, codes: Array) -> Array:
        """Rows spaced evenly from the lowest answer to the highest miss less than random ones."""
        return np.argsort(self._few_draws.evaluate(codes).mean(axis=0), kind="stable")

    def terms(self, row: Array) -> Array:
        """Return the baseline and each covariate's term, for each output: (n_outputs, 1 + d)."""
        terms = self._design.values(self._evaluator.evaluate, row)
        if self._finer is None:
            return terms
        # A small design errs alike in every draw, so a few draws on a finer one find that error.
        # Its terms add up to zero, and each draw's total stays exact.
        few = self._few_draws
        error = self._design.values(few.evaluate, row) - self._finer.values(few.evaluate, row)
        shared = few.by_draw(error).mean(axis=(1, 2))
        return terms - np.repeat(shared, self._evaluator.n_draws, axis=0)
