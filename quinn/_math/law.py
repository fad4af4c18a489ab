"""Distributions in the response's units: a mixture seen through the warp, with its atoms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, ndtri, ndtri_exp

from quinn._math.arrays import Array
from quinn._math.mixture import Mixture
from quinn._math.moments import merged, of_point
from quinn._math.rows import Rows
from quinn._math.splines import gauss_legendre, sum_rule
from quinn._math.warp import Warp

# The CRPS is integrated between these quantiles, which reach to 5e-5 of either end.
_CRPS_LEVELS = expit(np.sinh(np.linspace(-3, 3, 19)))[:, None]
# The chance that a found grid or bound is wrong. It is spread by a Cauchy law, and enters only the
# scores of responses that would be impossible without it.
_DOUBT = 1e-5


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
        warp = self.warp
        v = warp.forward(warp.grid.edge(y) if warp.discrete else y)
        return np.where(y >= warp.upper, np.inf, v)

    def cdf(self, y: Array) -> Array:
        return self._below(y := self.warp.snap(y), self._edge(y))

    def _below(self, y: Array, v: Array) -> Array:
        """Return the probability of the atoms up to y, and of the continuous part up to v."""
        continuous = np.where(v > -np.inf, self.mixture.cdf(v), 0)
        total = continuous + sum(mass * (atom <= y) for atom, mass in self._atoms)
        return np.where(y >= self.warp.upper, 1, np.clip(total, 0, 1))

    def sf(self, y: Array) -> Array:
        v = self._edge(y := self.warp.snap(y))
        continuous = np.where(v < np.inf, self.mixture.sf(v), 0)
        return np.clip(continuous + sum(mass * (atom > y) for atom, mass in self._atoms), 0, 1)

    def jump(self, y: Array) -> Array:
        """Return P(Y = y)."""
        if self.warp.discrete:
            return np.exp(self._logpdf(y))
        brims = np.exp(self._on_brims(y, np.full(y.shape, -np.inf)))
        return brims + sum(mass * (atom == y) for atom, mass in self._atoms)

    def _on_brims(self, y: Array, elsewhere: Array) -> Array:
        """Put in the log probability of each value that is a bound with a brim."""
        for end in self.warp.brimmed:
            if (y == end).any():
                beyond = self.mixture.logcdf if end == self.warp.lower else self.mixture.logsf
                v = self.warp.forward(np.full((1, y.shape[1]), end))
                elsewhere = np.where(y == end, beyond(v), elsewhere)
        return elsewhere

    def logpdf(self, y: Array) -> Array:
        """Return the log density, or the log probability of an atom or a point of the grid."""
        return self._doubted(self._logpdf(y), y, y)

    def _doubted(self, scores: Array, lower: Array, upper: Array) -> Array:
        """Give a finite score to each value or interval that contradicts only what was found."""
        warp, lost = self.warp, ~(scores > -np.inf)
        if not ((warp.found_grid or warp.found_bounds) and lost.any()):
            return scores
        low, centre, high = warp.unsqueeze(warp.to_squeezed(np.array([-1.0, 0, 1])))
        scale, sure, point = high - low, warp.certain, lower == upper
        with np.errstate(all="ignore"):
            start, stop = ((sure.within(end) - centre) / scale for end in (lower, upper))
            density = -2 * np.log(np.hypot(1, start)) - np.log(scale)
            mass = np.log(np.arctan2(1, start) - np.arctan2(1, stop))
        allowed = (sure.within(lower) == lower) & (sure.grid.holds(lower) | (not sure.discrete))
        stray = np.where(point, np.where(allowed, density, -np.inf), mass)
        return np.where(lost, stray + np.log(_DOUBT / np.pi), scores)

    def _logpdf(self, y: Array) -> Array:
        warp, y = self.warp, self.warp.snap(y)
        if warp.discrete:
            cell = (warp.forward(warp.grid.edge(y, back)) for back in (1, 0))
            result = np.where(warp.grid.holds(y), self.mixture.log_mass(*cell), -np.inf)
        else:
            result = self._on_brims(y, self.mixture.logpdf(warp.forward(y)) + warp.log_slope(y))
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
            result = np.logaddexp(result, covered + seen.log_slope)
        return result

    def log_score(self, lower: Array, upper: Array, entry: Array) -> Array:
        """Return `logpdf` for a value and the log probability for a censored one: (1, n).

        The probability of a found grid's point is divided by the step.
        """
        warp, point = self.warp, lower == upper
        rounded_to_bound = (
            point
            & ((lower == warp.lower) | (lower == warp.upper))
            & ~warp.on_atom(lower).any(axis=0)
            & (warp.resolution is not None and not warp.discrete)
        )
        result = self._logpdf(np.where(point, lower, 0)) - np.log(warp.grid.step)
        if (~point | rounded_to_bound).any():
            probability = self.log_likelihood(lower, upper)
            result = np.where(point, result, probability)
            # The density has no finite value on a bound, so take its mean over the half step.
            half_step = (warp.resolution or 1) / 2
            result = np.where(rounded_to_bound, probability - np.log(half_step), result)
        outlasting = self._log_outlasting(warp.observe(lower[0], upper[0], entry[0]))
        beyond = np.full(entry.shape, np.inf)
        return self._doubted(result, lower, upper) - self._doubted(outlasting, entry, beyond)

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
            if self.warp.found_bounds:
                doubted = np.isinf(z) & np.isfinite(self.logpdf(y))
                z = np.where(doubted, np.copysign(ndtri(_DOUBT), z), z)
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

    def moments(self, above: Array | float = -np.inf, upto: float = np.inf) -> Array:
        """Return the `moments` of the responses above one value and up to another: (3, n)."""
        start, stop = (
            np.array([y]) if np.ndim(y) == 0 and np.isinf(y) else self._edge(np.atleast_1d(y))
            for y in (above, upto)
        )
        parts = [of_point(a, mass * ((above < a) & (a <= upto))) for a, mass in self._atoms]
        return merged(np.stack([self.mixture.moments(self.warp, start, stop), *parts], axis=1), 1)

    def mean(self) -> Array:
        return self.moments()[1:2]

    def std(self) -> Array:
        mass, _, squares = self.moments()
        return np.sqrt(np.where(np.isnan(squares), np.inf, squares) / mass)[None]  # an overflow

    def tail_mean(self, levels: Array) -> Array:
        """Return the mean of Q over (level, 1), which is Q + E(Y - Q)+ / (1 - level)."""
        quantiles = self.quantile(levels)
        mass, mean, _ = np.stack([self.moments(q) for q in quantiles], axis=1)
        return quantiles + np.maximum(mass * (mean - quantiles), 0) / (1 - levels)

    def crps(self, y: Array) -> Array:
        """Integrate (F(t) - 1{t >= y})^2 over panels between quantiles, atoms, bounds and y."""
        n, warp, grid = y.shape[1], self.warp, self.warp.grid
        rough = Law(self.mixture.roughly(), warp)
        marks = [rough.quantile(np.repeat(_CRPS_LEVELS, n, axis=1)), y]
        marks += [np.full((1, n), each) for each in warp.atoms + warp.brimmed]
        marks += [warp.within(y)] * bool((warp.within(y) != y).any())
        if warp.discrete and not grid.holds(y).all():
            marks += [grid.at(near(grid.place(y))) for near in (np.floor, np.ceil)]
        edges = np.sort(np.vstack(marks), axis=0)
        left, length = edges[:-1], np.diff(edges, axis=0)
        if warp.discrete:
            first = np.floor(grid.place(left))
            steps, weights = sum_rule(np.maximum(np.ceil(grid.place(edges[1:])) - first, 1))
            weights = weights * (grid.at(first + steps + 1) - grid.at(first + steps))
            weights, nodes = weights / weights.sum(axis=0), grid.at(first + steps + 0.5)
        else:
            shares, weights = (rule[:, None, None] for rule in gauss_legendre(4))
            nodes = left + length * shares
        halves = warp.forward(nodes).reshape(2, -1, n)
        cdf = np.array([rough._below(np.tile(warp.snap(left), (2, 1)), v) for v in halves])
        squares = (cdf.reshape(nodes.shape) - (left >= y)) ** 2
        return (length * weights * squares).sum(axis=(0, 1))[None]
