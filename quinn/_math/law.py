"""Distributions in the response's units: a mixture seen through the warp, with its atoms."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import expit, ndtri, ndtri_exp

from quinn._math.arrays import Array
from quinn._math.mixture import Integrand, Mixture
from quinn._math.rows import Rows
from quinn._math.splines import gauss_legendre
from quinn._math.warp import Warp

# A discrete moment sums this many whole numbers and integrates beyond them.
_WINDOW = 128
# The CRPS is integrated between these quantiles, which reach to about 1e-6 of either end.
_CRPS_LEVELS = expit(np.sinh(np.linspace(-3.3, 3.3, 23)))[:, None]


@dataclass(frozen=True)
class Law:
    """One distribution for each of n rows. Arguments and results are (n_values, n)."""

    mixture: Mixture
    warp: Warp

    @property
    def _atoms(self) -> list[tuple[float, Array]]:
        # Asking for atom_mass would make a lazy mixture run its network.
        masses = self.mixture.atom_mass if self.warp.atoms else ()
        return list(zip(self.warp.atoms, masses, strict=True))

    def _edge(self, y: Array) -> Array:
        """The point on the model's scale that separates Y <= y from Y > y."""
        return self.warp.forward(np.floor(y) + 0.5 if self.warp.discrete else y)

    def cdf(self, y: Array) -> Array:
        v = self._edge(y)
        continuous = np.where(v > -np.inf, self.mixture.cdf(v), 0)
        total = continuous + sum(mass * (atom <= y) for atom, mass in self._atoms)
        return np.where(y >= self.warp.upper, 1, np.clip(total, 0, 1))

    def sf(self, y: Array) -> Array:
        v = self._edge(y)
        continuous = np.where(v < np.inf, self.mixture.sf(v), 0)
        return np.clip(continuous + sum(mass * (atom > y) for atom, mass in self._atoms), 0, 1)

    def jump(self, y: Array) -> Array:
        """Return P(Y = y)."""
        if self.warp.discrete:
            return self.pdf(y)
        return np.zeros(y.shape) + sum(mass * (atom == y) for atom, mass in self._atoms)

    def logpdf(self, y: Array) -> Array:
        """Return the log density, or the log probability of an atom or a whole number."""
        if self.warp.discrete:
            whole = self.mixture.log_mass(self._edge(y - 1), self._edge(y))
            result = np.where(y == np.floor(y), whole, -np.inf)
        else:
            result = self.mixture.logpdf(self.warp.forward(y)) + self.warp.log_slope(y)
        with np.errstate(divide="ignore"):
            for atom, mass in self._atoms:
                result = np.where(y == atom, np.log(mass), result)
        return result

    def pdf(self, y: Array) -> Array:
        return np.exp(self.logpdf(y))

    def log_likelihood(self, lower: Array, upper: Array, entry: Array | None = None) -> Array:
        """Return the terms that the sampler sums, for one observation a row: (1, n)."""
        seen = self.warp.observe(lower[0], upper[0], None if entry is None else entry[0])
        return self._log_chance(seen) - self._log_outlasting(seen)

    def _log_outlasting(self, seen: Rows) -> Array:
        late = seen.late
        return np.where(late, self._log_chance(seen.outlasting()) if late.any() else 0.0, 0)

    def _log_chance(self, seen: Rows) -> Array:
        result = np.full((1, len(seen.lower)), -np.inf)
        if seen.exact.any():
            density = self.mixture.logpdf(seen.lower[None]) + seen.log_slope
            result = np.where(seen.exact, density, result)
        if (seen.upper > seen.lower).any():
            mass = self.mixture.log_mass(seen.lower[None], seen.upper[None])
            result = np.where(seen.exact, result, mass + seen.log_slope)
        if self.warp.atoms:
            with np.errstate(divide="ignore"):
                covered = np.log((self.mixture.atom_mass * seen.covers).sum(axis=0))
            result = np.logaddexp(result, covered)
        return result

    def log_score(self, lower: Array, upper: Array, entry: Array) -> Array:
        """Return `logpdf` for a value and the log probability for a censored one: (1, n)."""
        warp, point = self.warp, lower == upper
        rounded_to_bound = (
            point
            & ((lower == warp.lower) | (lower == warp.upper))
            & ~warp.on_atom(lower).any(axis=0)
            & (warp.resolution is not None and not warp.discrete)
        )
        result = self.logpdf(np.where(point, lower, 0))
        if (~point | rounded_to_bound).any():
            probability = self.log_likelihood(lower, upper)
            result = np.where(point, result, probability)
            # The density has no finite value on a bound, so take its mean over the half step.
            half_step = (warp.resolution or 1) / 2
            result = np.where(rounded_to_bound, probability - np.log(half_step), result)
        return result - self._log_outlasting(warp.observe(lower[0], upper[0], entry[0]))

    def pit(self, y: Array, share: Array) -> Array:
        """Return F(y), less the given share of any jump at y."""
        return np.clip(self.cdf(y) - share * self.jump(y), 0, 1)

    def pit_range(self, lower: Array, upper: Array, entry: Array) -> Array:
        """Return the CDF just below and just above an observation, rounded or censored: (2, n).

        It is the CDF among those that outlast the entry.
        """
        warp, point = self.warp, lower == upper
        half_step = (point & ~warp.on_atom(lower).any(axis=0)) * (warp.resolution or 0) / 2
        below = self.cdf(lower - half_step) - point * self.jump(np.where(point, lower, 0))
        ends = np.vstack([np.maximum(below, 0), self.cdf(upper + half_step)])
        seen = warp.observe(lower[0], upper[0], entry[0])
        if not seen.late.any():
            return ends
        outlasting = np.maximum(np.exp(self._log_outlasting(seen)), 1e-300)
        return np.clip(1 - (1 - ends) / outlasting, 0, 1)

    def zscore(self, y: Array) -> Array:
        half_jump = self.jump(y) / 2
        below, above = self.cdf(y) - half_jump, self.sf(y) + half_jump
        z = np.where(below < above, ndtri(below), -ndtri(above))
        if np.isinf(z).any():  # in a light tail the probability soon underflows
            v = self.warp.forward(y)
            log_p = np.where(z < 0, self.mixture.logcdf(v), self.mixture.logsf(v))
            z = np.where(np.isinf(z), np.copysign(ndtri_exp(log_p), z), z)
        return z

    def quantile(self, levels: Array) -> Array:
        """Return the smallest y with F(y) >= level."""
        mass = np.array(levels)
        # Atoms fence the answer in, so that rounding cannot carry it across one.
        floor, ceiling = np.full(mass.shape, -np.inf), np.full(mass.shape, np.inf)
        for atom, probability in self._atoms:
            through = self.cdf(np.full((1, mass.shape[1]), atom))
            mass -= probability * (levels > through)
            floor = np.where(levels > through - probability, atom, floor)
            ceiling = np.where(levels <= through, np.minimum(ceiling, atom), ceiling)
        if self.warp.atoms:
            continuous = 1 - self.mixture.atom_mass.sum(axis=0)
            mass = np.where(floor == ceiling, continuous / 2, np.clip(mass, 0, continuous))
        return np.clip(self.warp.inverse(self.mixture.ppf(mass)), floor, ceiling)

    def _expect(self, function: Integrand, above: Array | None = None) -> Array:
        """Return E function(Y) for a function that is zero up to `above`: (n,)."""
        warp, mixture = self.warp, self.mixture
        total = sum(mass * function(np.full(len(mass), atom)) for atom, mass in self._atoms)

        def smooth(v: Array) -> Array:
            return function(warp.unsqueeze(warp.to_squeezed(v)))

        if not warp.discrete:
            start = None if above is None else warp.forward(above)
            return total + self._integrate(smooth, start)
        if above is None:
            median = warp.to_squeezed(mixture.ppf((1 - mixture.atom_mass.sum(axis=0))[None] / 2))
            first = np.maximum(np.round(median[0]) - _WINDOW // 2, np.floor(warp.support[0])) - 0.5
            total = total + self._integrate(smooth, stop=warp.from_squeezed(first))
        else:
            first = warp.squeeze(np.floor(above) + 0.5)
        edges = first + np.arange(_WINDOW + 1)[:, None]
        cdf = np.vstack(
            [mixture.cdf(warp.from_squeezed(part)) for part in np.array_split(edges, 8)]
        )
        window = (function(warp.unsqueeze(edges[1:] - 0.5)) * np.diff(cdf, axis=0)).sum(axis=0)
        return total + window + self._integrate(smooth, warp.from_squeezed(edges[-1]))

    def _integrate(
        self, function: Integrand, start: Array | None = None, stop: Array | None = None
    ) -> Array:
        """Integrate piece by piece, as no rule is accurate across a point where the warp turns."""
        low, high = -np.inf if start is None else start, np.inf if stop is None else stop
        ends = [start, *(np.clip(turn, low, high) for turn in self.warp.turns), stop]
        return np.sum(
            [self.mixture.integrate(function, *piece) for piece in pairwise(ends)], axis=0
        )

    def mean(self) -> Array:
        return self._expect(lambda y: y)[None]

    def std(self) -> Array:
        mean = self.mean()[0]
        return np.sqrt(self._expect(lambda y: (y - mean) ** 2))[None]

    def tail_mean(self, levels: Array) -> Array:
        """Return the mean of Q over (level, 1), which is Q + E(Y - Q)+ / (1 - level)."""

        def excess(threshold: Array) -> Array:
            return self._expect(lambda y: np.maximum(y - threshold, 0), threshold)

        quantiles = self.quantile(levels)
        return quantiles + np.array([excess(q) for q in quantiles]) / (1 - levels)

    def crps(self, y: Array) -> Array:
        """Integrate (F(t) - 1{t >= y})^2 over panels between quantiles, atoms and y."""
        n = y.shape[1]
        atoms = np.repeat(np.array(self.warp.atoms)[:, None], n, axis=1)
        quantiles = self.quantile(np.repeat(_CRPS_LEVELS, n, axis=1))
        edges = np.sort(np.vstack([quantiles, atoms, y]), axis=0)
        total = np.zeros(n)
        nodes, weights = (rule[:, None] for rule in gauss_legendre(4))
        for left, right in pairwise(edges):
            if self.warp.discrete:
                # Cutting at whole numbers is exact for a panel of up to eight of them.
                cuts = np.clip(np.ceil(np.linspace(left, right, 9)), left, right)
                t, share = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts, axis=0)
                nudge = np.minimum(share, 1) / 4
                cdf = (self.cdf(t - nudge) + self.cdf(t + nudge)) / 2
            else:
                t, share = left + (right - left) * nodes, (right - left) * weights
                cdf = self.cdf(t)
            total += (share * (cdf - (t >= y)) ** 2).sum(axis=0)
        return total[None]
