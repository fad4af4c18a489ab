"""Ranks covariates, and pairs of them, by the size of their effects."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from quinn._data.named_effects import NamedEffect
from quinn._effects.evaluator import Evaluator
from quinn._engine.sampling.progress import bar


def rank(
    evaluator: Evaluator, terms: Sequence[Sequence[NamedEffect]], progress: bool | str
) -> pd.DataFrame:
    """Return term, tau, estimate, lower and upper: the largest first, within each tau."""
    taus = np.array([np.nan]) if evaluator.taus is None else evaluator.taus
    parts = []
    with bar("Importance", sum(2 ** len(term) for term in terms), progress) as shown:
        for term in terms:
            columns = [named.column for named in term]
            sizes = np.zeros(len(taus) * evaluator.n_draws)
            if all(named.slots for named in term) and (found := evaluator.sample(term)):
                sample, axes = found
                effect = sample.main(*axes) if len(term) == 1 else sample.interaction(*axes)
                categorical = any(c.categorical and c.kind != "group" for c in columns)
                sizes = effect.quarter_range() if categorical else effect.deviation()
            name = ":".join(column.name for column in columns)
            parts.append(pd.DataFrame({"term": name, "tau": taus, **evaluator.summarise(sizes)}))
            shown.update(2 ** len(term))
    table = pd.concat(parts)
    return table.iloc[np.lexsort([-table["estimate"], table.index])].reset_index(drop=True)
