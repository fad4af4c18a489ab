"""The distribution of several responses, each given the covariates and those before it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from quinn._checks import arguments as check
from quinn._math.arrays import Array
from quinn._math.law import Law
from quinn._posterior.distribution import Distribution
from quinn._posterior.fitted_model import Fit
from quinn._posterior.given import predictor_given
from quinn._posterior.predictor import Pools, Predictor

# A later response is mixed over this many values of the earlier ones, which are spread more widely
# than chance would have them, to reach the tails. It can then afford fewer posterior draws.
_NODES, _WIDER, _DRAWS = 128, 1.4, 48
_ROWS = 1 << 17  # rows times samples, at once


@dataclass(frozen=True)
class Link:
    """One response's fit, with some rows' `codes`. Their last `n_earlier` are only stand-ins."""

    fit: Fit
    codes: Array
    n_earlier: int
    n_draws: Any
    given: Any

    def predictor(self, earlier: Array) -> Predictor:
        """Return the rows, given the earlier responses: (n, n_earlier)."""
        codes = np.column_stack([self.codes[:, : self.codes.shape[1] - self.n_earlier], earlier])
        return predictor_given(self.fit, codes, self.given, self.n_draws)

    def repeated(self, earlier: Array) -> Predictor:
        """Return each row several times, given values of shape (n, m, n_earlier)."""
        n_draws = _DRAWS if self.n_earlier and check.is_auto(self.n_draws) else self.n_draws
        rows = np.arange(len(self.codes)).repeat(earlier.shape[1])
        codes = self.codes[rows]
        codes[:, codes.shape[1] - self.n_earlier :] = earlier.reshape(len(rows), -1)
        if not self.fit.network.dependence:
            return self.fit.predictor(codes, n_draws)
        once = predictor_given(self.fit, self._as_trained(), self.given, n_draws)
        field = once.field and once.field.take(rows)
        return replace(self.fit.predictor_of(once.weights, codes), field=field)

    def _as_trained(self) -> Array:
        """Give a training row its own earlier responses, by which it is known and left out."""
        codes, width = self.codes.copy(), self.codes.shape[1] - self.n_earlier
        if self.fit.training is not None and self.n_earlier:
            seen = pd.DataFrame(self.fit.training.codes)
            keys = list(range(width))
            alone = seen.drop_duplicates(keys, keep=False)
            found = pd.DataFrame(codes[:, :width]).merge(alone, "left", on=keys).to_numpy()
            codes = np.where(np.isnan(found), codes, found)
        return codes


def drawn(links: Sequence[Link], levels: Array) -> Array:
    """Return each response's quantile given those before it. Both are (n, m, n_responses)."""
    values = np.empty(levels.shape)
    for k, link in enumerate(links):
        for part in np.array_split(np.arange(levels.shape[1]), -(-levels[..., 0].size // _ROWS)):
            if len(part):
                own = link.repeated(values[:, part, :k])
                found = own.mean_of(Law.quantile, levels[:, part, k].reshape(1, -1))
                values[:, part, k] = found.reshape(len(levels), -1)
    return values


def marginal(links: Sequence[Link], whole: Predictor) -> Distribution:
    """Return the last response's own distribution, as a pool for each row of `whole`."""
    from scipy.stats import qmc  # late, since it is slow to import

    (*earlier, last), n = links, len(whole.x)
    z = _WIDER * ndtri(qmc.Sobol(len(earlier), scramble=False).random(_NODES) + 0.5 / _NODES)
    nodes = drawn(earlier, np.broadcast_to(ndtr(z), (n, *z.shape)))
    shares = np.exp((z**2).sum(axis=1) * (_WIDER**-2 - 1) / 2)
    shares, predictor = shares / shares.mean(), last.repeated(nodes)

    # Each draw weights the nodes as a draw of the earlier fits would, for their doubt in the bands.
    odds: Array = np.ones((predictor.n_draws, n * _NODES))
    for k, link in enumerate(earlier):
        own = replace(link, n_draws=predictor.n_draws).repeated(nodes[..., :k])
        each = own.each_of(Law.pdf, nodes[..., k].reshape(1, -1))[0]
        each = each[np.arange(len(odds)) % len(each)].clip(1e-300, 1e300)
        odds *= each / each.mean(axis=0)
    odds = odds.reshape(len(odds), n, _NODES)
    odds /= (odds * shares).mean(axis=2, keepdims=True)

    # If these pools are pooled in turn, a row's nodes must be resampled together.
    if origins := whole.origins:
        origins = replace(origins, shared=np.column_stack([origins.shared, origins.labels]))
        origins = origins.take(np.arange(n).repeat(_NODES))
    pools = Pools(np.arange(n + 1) * _NODES, np.tile(shares, n))
    factors = odds.reshape(len(odds), -1)
    return Distribution(
        replace(predictor, pooled=True, pools=pools, origins=origins, factors=factors)
    )
