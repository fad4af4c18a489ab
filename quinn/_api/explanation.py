"""Why one row's answer differs from the usual one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from quinn._api.estimator import fitted
from quinn._data.covariates import Covariates
from quinn._effects.evaluator import Evaluator
from quinn._effects.explanation import Explainer
from quinn._engine.sampling.progress import bar
from quinn._math.arrays import Array
from quinn._posterior.given import predictor_given

BASELINE, NEIGHBOURS = "(baseline)", "(neighbours)"


def explain(
    model: Any,
    X: Any,
    quantiles: ArrayLike | None = None,
    *,
    statistic: Callable[[Any], Any] | None = None,
    reference: Any = None,
    n_draws: int | str = "auto",
    level: float = 0.95,
) -> pd.DataFrame:
    """Split each row's quantile into a baseline and one term for each covariate.

    The baseline is the mean answer of the reference rows, and the terms are Shapley values. In
    each posterior draw they add up to the row's own answer. They describe the fit, and are not
    causes. They are exact for a few covariates, and sampled for many. On a series or a map, one
    more term is what the responses of the training rows nearby add to the answer.

    Parameters
    ----------
    model : fitted QuinnRegressor
    X : table
        The rows to explain.
    quantiles : float or array-like, optional
        By default 0.5.
    statistic : callable, optional
        Takes a distribution's ``draws()`` to any summary, in place of `quantiles`:
        ``lambda d: d.mean()``, or ``lambda d: d.sf(1000)`` for a risk.
    reference : table, optional
        The rows to compare with, by default the training rows with their weights.
    n_draws : int, "auto" or "all"
        How many posterior draws to evaluate. "auto" is the 200 of `predict_distribution`.
    level : float
        Of the credible intervals.

    Returns
    -------
    DataFrame
        row, term, tau, estimate, lower, upper. ``row`` is the position in X. For each row and
        tau, the first term is ``"(baseline)"`` and the covariates follow in their own order.
        On a series or a map, the last is ``"(neighbours)"``.
        The estimate is the posterior mean, and a statistic's tau is NaN.

    Examples
    --------
    >>> import quinn
    >>> data = quinn.simulate(design=3, n=100, random_state=0)
    >>> model = quinn.QuinnRegressor(effort=0.1, random_state=0).fit(data.X, data.y)
    >>> quinn.explain(model, data.X[:1], quantiles=[0.9])["term"].tolist()
    ['(baseline)', 'x1', 'x2']
    """
    fit = fitted(model)
    covariates = fit.covariates
    if reference is None:
        fit.rows("an explanation", "Pass the rows to compare with as reference=.")
    elif hasattr(reference, "__len__") and not len(reference):
        raise ValueError("reference has no rows. Give at least one, or leave it out.")
    codes = covariates.read(X)
    evaluator = Evaluator(
        fit, fit.thinned(n_draws), X=reference, statistic=statistic,
        quantiles=0.5 if quantiles is None and statistic is None else quantiles, level=level,
    )  # fmt: skip
    table = explained(evaluator, codes, n_draws)
    if statistic is not None:
        table.attrs["response"] = "the statistic"
    return table


def explained(evaluator: Evaluator, codes: Array, n_draws: Any) -> pd.DataFrame:
    """Return the table of `explain`, for rows that are already read, and the evaluator's draws."""
    fit, covariates = evaluator.fit, evaluator.fit.covariates
    explainer, found, names = Explainer(evaluator), [], [BASELINE, *covariates.names]
    given = predictor_given(fit, codes, n_draws=n_draws) if fit.uses_neighbours else None
    with bar("Explaining", len(codes), fit.progress) as shown:
        for i, row in enumerate(codes):
            terms = explainer.terms(row)
            if given:
                rest = evaluator.answer(given.take(slice(i, i + 1)))[:, 0] - terms.sum(axis=1)
                terms = np.column_stack([terms, rest])
            found.append(evaluator.summarise(terms))
            shown.update()
    taus = [np.nan] if evaluator.taus is None else evaluator.taus
    keys = [range(len(codes)), taus, names + [NEIGHBOURS] * bool(given)]
    table = pd.MultiIndex.from_product(keys, names=["row", "tau", "term"]).to_frame(index=False)
    table = table[["row", "term", "tau"]].assign(
        **{name: np.ravel([each[name] for each in found]) for name in found[0]}
    )
    table.attrs = {"response": fit.response_name, "values": _written(covariates, codes)}
    return table


def _written(covariates: Covariates, codes: Array) -> dict[str, list[str]]:
    """Return each covariate's value in each row, as a plot would name it."""

    def word(code: float, label: Any) -> str:
        if np.isnan(code) or label is None:
            return "(missing)" if np.isnan(code) else "(new)"
        if isinstance(label, float):
            return f"{label:.{max(4, len(f'{abs(label):.0f}'))}g}"
        return str(label).removesuffix(" 00:00:00")

    return {
        item.column.name: list(map(word, own, pd.Series(item.column.labels(own), dtype=object)))
        for item, own in zip(covariates.items, codes.T, strict=True)
    }
