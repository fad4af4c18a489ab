"""A linear regression in which a few columns stand out, and the rest may all matter a little.

The few are a sum of single effects. Each is one of the candidates, and is spread over those that
it could be, so correlated columns share it. The rest are a ridge, which is integrated out.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, softmax

from quinn._math.arrays import Array

_SIZES = np.array([[0.2], [0.6]])  # an effect's prior SD is one of these, in SDs of y
_SHARES = np.linspace(0.02, 0.98, 25)[:, None] ** 2  # the ridge's, of what the few leave
_ROWS_AN_EFFECT, _MOST_EFFECTS, _LAST_SWEEPS = 4, 40, 3
# Few first guesses miss effects that hide each other, and many may fit the noise and so all stay.
_ROWS_A_GUESS = (10, 6)
_ALIKE = 0.8  # a correlation
_TINY = 1e-12


@dataclass(frozen=True)
class Sparse:
    """Each candidate's chance of standing out and its mean slope, and two SDs."""

    chances: Array
    slopes: Array
    ridge: float  # of a slope
    noise: float
    evidence: float  # the log posterior of the likeliest effects, up to a constant


class SparseRegression:
    """Regresses y on candidates, beside an intercept and a ridge on the columns of x."""

    def __init__(self, x: Array, y: Array, weights: Array) -> None:
        root = np.sqrt(weights / weights.mean())
        x = (x - np.average(x, axis=0, weights=weights)) * root[:, None]
        self._total = np.sum(x**2) / len(x) + _TINY
        # On these axes the rows are independent. The last is the intercept's, which is left out.
        spectrum, axes = np.linalg.eigh(x @ x.T / self._total + 2 * np.outer(root, root))
        self._turn = axes[:, :-1].T * root
        self._variances = 1 - _SHARES + _SHARES * spectrum[:-1]
        self._y = self._turn @ y

    def fit(self, candidates: Array, priors: Array) -> Sparse:
        """Add effects while one more is likelier than not. `priors` say which each would be."""
        z, n = self._turn @ candidates, len(self._y)
        starts = sorted({min(n // rows, _MOST_EFFECTS) for rows in _ROWS_A_GUESS})
        return max((self._search(z, priors, count) for count in starts), key=lambda s: s.evidence)

    def _search(self, z: Array, priors: Array, count: int) -> Sparse:
        squares, rest = z**2, self._y.copy()
        norms = squares.sum(axis=0) + _TINY
        slabs = _SIZES**2 * (rest @ rest + _TINY) / norms
        most = min(len(rest) // _ROWS_AN_EFFECT, _MOST_EFFECTS)
        chances, slopes = np.zeros((2, most, z.shape[1]))
        settled = 0
        # Several effects hide each other, so the search starts with too many, and lets them lapse.
        chosen: list[int] = []
        for k in range(1, count + 1):
            gains = (rest @ z) ** 2 / norms / (2 * rest.var() + _TINY)
            chosen.append(int(np.argmax(gains + np.log(priors))))
            slopes[np.arange(k), chosen] = np.linalg.lstsq(z[:, chosen], self._y)[0]
            rest = self._y - z @ slopes.sum(axis=0)
        while settled < _LAST_SWEEPS:
            precision, sds = self._noise(rest, count)
            variances = 1 / (precision @ squares + 1 / slabs)
            odds, settled = np.log(priors * np.sqrt(variances / slabs) / len(slabs)), settled + 1
            for k in range(min(count + 1, most)):
                rest += z @ slopes[k]
                score = (precision * rest) @ z
                # The last option is that there is no such effect.
                each = softmax(np.append(odds + variances * score**2 / 2, 0))
                which = each[:-1].reshape(odds.shape)
                chances[k], slopes[k] = which.sum(axis=0), (which * variances).sum(axis=0) * score
                rest -= z @ slopes[k]
                if k == count and each[-1] < 0.5:
                    count, settled = count + 1, 0
        sure = np.unique(chances[chances.sum(axis=1) > 0.5].argmax(axis=1))
        evidence = self._marginal(z[:, sure] * np.sqrt(slabs[:, sure].mean(axis=0)), precision)
        evidence += np.log(priors[sure]).sum() + gammaln(len(sure) + 1)  # in any order
        # Nearly equal candidates would all stay doubtful, so the likeliest stands for the others.
        z = z / np.sqrt(norms)
        for own in chances[:count]:
            best = own.argmax()
            alike = np.abs(z[:, best] @ z) > _ALIKE
            own[alike], own[best] = 0, own[alike].sum()
        return Sparse(1 - np.prod(1 - chances, axis=0), slopes.sum(axis=0), *sds, evidence)

    def _marginal(self, z: Array, precision: Array) -> float:
        """Return the log likelihood, if the slopes of z are standard normal."""
        inner, score = np.eye(z.shape[1]) + (z.T * precision) @ z, (precision * self._y) @ z
        misfit = precision @ self._y**2 - score @ np.linalg.solve(inner, score)
        return float(np.log(precision).sum() - np.linalg.slogdet(inner)[1] - misfit) / 2

    def _noise(self, rest: Array, used: int) -> tuple[Array, tuple[float, float]]:
        """Return the precision on each axis, and the SDs of the ridge's slopes and the noise."""
        sizes = (rest**2 / self._variances).sum(axis=1) / (len(rest) - used) + _TINY
        belief = softmax(-(len(rest) * np.log(sizes) + np.log(self._variances).sum(axis=1)) / 2)
        ridge = np.sqrt(belief @ (sizes * _SHARES[:, 0]) / self._total)
        noise = np.sqrt(belief @ (sizes * (1 - _SHARES[:, 0])))
        return 1 / ((belief * sizes) @ self._variances), (float(ridge), float(noise))
