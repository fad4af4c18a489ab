"""Frees an effect from the prior's pull, by one step of Fisher scoring from each posterior draw.

The draw's residuals are regressed on the effect's own inputs and on those that predict them, and
the draw is tilted by the slopes. That leaves the draws nearly alike, so each also gets the
regression's error, from a wild bootstrap. It is the one-step correction of a posterior, with the
influence function of a model that is linear in those inputs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from quinn._data.named_effects import NamedEffect
from quinn._data.terms.numbers import Line, Value
from quinn._effects.residuals import FEW_DRAWS, Residuals, wanders
from quinn._fitting.unshrunk import confounders
from quinn._math import copula
from quinn._math.arrays import Array
from quinn._math.lookups import LOCATION
from quinn._posterior.fitted_model import Fit

# Prior SDs of a slope: in the location, and in any other direction. They pass any usual effect,
# and are its error if the rows say nothing of it.
_WIDE, _WIDE_OTHER = 2.0, 1.0
# Residuals are found for fewer draws in a larger table, and each draw is then used again. These are
# the draws times rows that are quick, the draws that are wanted anyway, and what memory allows.
_PAIRS, _WANTED_DRAWS, _MOST_PAIRS = 200_000, 24, 5_000_000
_CONFOUNDERS = 100  # at most, as the time grows with their square
_FEWEST_ROWS, _CHANCE = 30, 1e-6  # for a subgroup that was not asked for as one
_SURE = 2.0  # what a curve's squared z-score must have, beyond an allowance for all that are tried
_EARLIER = 4  # rows of a series or a map, from which a row's residual is predicted
_PRIOR_ROWS = 4  # the worth of the model's own word on the size of the noise


@dataclass(frozen=True)
class Basis:
    """A constant, some of the network's `inputs`, the `squares` of some, and marks of `levels`.

    If the levels are `apart`, each has all the rest for itself.
    """

    inputs: Array
    squares: Array
    levels: Array
    apart: bool = False

    def at(self, x: Array, values: Array) -> Array:
        marks = values[:, None] == self.levels
        common = np.column_stack([np.ones(len(x)), x[:, self.inputs], x[:, self.squares] ** 2])
        if self.apart:
            return np.hstack([common * mark[:, None] for mark in marks.T])
        return np.hstack([common, marks])


@dataclass(frozen=True)
class Tilt:
    """The draws' `weights`, (n_draws, size), and their `slopes`, (n_draws, n_directions, p)."""

    weights: Array
    basis: Basis
    slopes: Array


class Freer:
    """Finds the tilts of some draws, (n_draws, size), from a fit's training rows."""

    def __init__(self, fit: Fit, weights: Array) -> None:
        self._fit, self._n_draws = fit, len(weights)
        self.rows = rows = fit.rows("an effect that is free of the prior's pull")
        n = len(rows.codes)
        count = min(max(_PAIRS // n, min(_WANTED_DRAWS, _MOST_PAIRS // n), FEW_DRAWS), len(weights))
        chosen = np.arange(count) * len(weights) // count
        self._residuals = Residuals.of(fit, rows, weights[chosen])
        self._x = fit.covariates.inputs(rows.codes)

    def values(self, effect: NamedEffect) -> Array:
        j = effect.covariate
        return effect.values(self._fit.covariates.items[j], self.rows.codes[:, j])

    def like(self, effect: NamedEffect, codes: Array, by: int | None = None) -> Array:
        """Return the training rows that speak for some others, which may be a subgroup `by`.

        Those are all of them, but for any covariate in which the others keep to a part of its
        range by more than chance. The effect may be different there.
        """
        kept, own = np.ones(len(self._x), bool), self.values(effect)
        for j in sorted(range(codes.shape[1]), key=lambda j: j != by):
            if j == effect.covariate:
                continue
            column, theirs = self.rows.codes[:, j], codes[:, j]
            inside = np.isnan(column) & np.isnan(theirs).any()
            if self._fit.covariates.items[j].column.categorical:
                inside |= np.isin(column, theirs)
            else:
                inside |= (column >= np.fmin.reduce(theirs)) & (column <= np.fmax.reduce(theirs))
            both = kept & inside
            telling = both.sum() >= _FEWEST_ROWS and len(np.unique(own[both])) > 1
            if j == by or (telling and (both.sum() / kept.sum()) ** len(codes) < _CHANCE):
                kept = both
        return np.flatnonzero(kept)

    def basis(self, effect: NamedEffect, rows: Array, levels: Array, curved: bool = False) -> Basis:
        """Free the `levels` of an effect, or else its slope. Add the inputs that predict those."""
        covariates, x = self._fit.covariates, self._x[rows]
        own, others, bends = list[int](), list[int](), list[int]()
        for slot in covariates.slots:
            mine, column = slot in effect.slots, covariates.items[slot.covariate].column
            if slot.route == "exposure" or (mine and len(levels)):
                continue
            if slot.term.main or isinstance(slot.term, Line):
                (own if mine else others).extend(slot.inputs)
            if isinstance(slot.term, Value) and slot.route == "units" and not column.categorical:
                bends.extend(j for j in slot.inputs if len(np.unique(x[:, j])) > 2)
        squares = np.array([j for j in bends if j in own and curved], int)
        basis, values = Basis(np.array(own, int), squares, levels), self.values(effect)[rows]
        if not len(rows):
            return basis
        asked, frequencies = basis.at(x, values)[:, 1:], self.rows.frequencies[rows]
        both, size = np.column_stack([x[:, others], asked]), len(others)
        chosen = confounders(both, frequencies, np.arange(size, both.shape[1]), _CONFOUNDERS)
        inputs, free = np.array(others, int)[chosen], np.setdiff1d(bends, own).astype(int)
        telling = _telling(x[:, free] ** 2, asked, x[:, inputs], frequencies)
        return Basis(np.r_[basis.inputs, inputs], np.r_[squares, free[telling]], levels)

    def tilt(self, effect: NamedEffect, rows: Array, basis: Basis) -> Tilt:
        """Take the step on some of the training rows."""
        fit, residuals = self._fit, self._residuals
        network, codes, x = fit.network, self.rows.codes[rows], self._x[rows]
        design, scale = basis.at(x, self.values(effect)[rows]), np.sqrt(self.rows.frequencies[rows])
        source = np.arange(self._n_draws) % len(residuals.weights)
        weights, rng = residuals.weights[source], np.random.default_rng([len(rows), *rows[:9]])
        own = [slot.table for slot in effect.slots if len(basis.levels)]
        tables = zip(network.levels(x), network.tables(weights), strict=True)
        lookups = [pair for k, pair in enumerate(tables) if k not in own]
        earlier = None
        if network.dependence and len(rows) > _EARLIER:
            earlier = copula.predecessors(fit.places(codes), network.dependence.series, _EARLIER)

        regressions = []
        for k, (values, root) in enumerate(zip(residuals.values, residuals.roots, strict=True)):
            shifts = [(level, t[:, k]) for level, t in lookups if k < network.n_linear]
            wide = _WIDE if k == LOCATION else _WIDE_OTHER
            regressions.append(
                _Regression(
                    design, root[rows] * scale, values[:, rows] * scale, shifts, earlier, wide
                )
            )
        slopes = np.array([each.slopes[source] for each in regressions])
        slopes += self._errors(regressions, effect, rows, rng)
        if wanders(network) and len(rows):  # the residuals say little of the level, so it stays
            constant = np.linalg.lstsq(design, np.ones(len(rows)))[0]
            slopes -= (slopes @ design.mean(axis=0))[..., None] * constant
        for each, found in zip(regressions, slopes, strict=True):
            each.redraw_shifts(found, source, rng)
        return Tilt(weights, basis, slopes.transpose(1, 0, 2))

    def _errors(
        self, regressions: list[_Regression], effect: NamedEffect, rows: Array,
        rng: np.random.Generator,
    ) -> Array:  # fmt: skip
        """Draw the slopes' errors, by giving all the residuals of a unit one random sign."""
        frequencies, own = self.rows.frequencies[rows], [effect.covariate]
        origins = self._fit.origins(self.rows.codes, None, self.rows.frequencies, own)
        units = origins.take(rows).units()
        left = np.array([each.left for each in regressions])
        size, count, _ = left.shape
        free = max(frequencies.sum() - regressions[0].slopes.shape[1], 0) + _PRIOR_ROWS
        products = np.tensordot(left, left, ([1, 2], [1, 2])) / count + _PRIOR_ROWS * np.eye(size)
        noise = np.tensordot(
            np.linalg.cholesky(products / free), rng.standard_normal(left.shape), 1
        )
        # Fitting takes some noise out of the residuals: all of it, for a level that has one row.
        noise *= np.sqrt(frequencies / units.counts)
        left += np.array([each.fitted(own) for each, own in zip(regressions, noise, strict=True)])
        left /= np.sqrt(units.counts)
        batches = []
        for start in range(0, self._n_draws, count):
            signs = units.signs(np.arange(start, min(start + count, self._n_draws)))
            pairs = zip(regressions, left[:, : len(signs)], strict=True)
            batches.append([each.error(own * signs, rng) for each, own in pairs])
        errors: Array = np.concatenate(batches, axis=1)
        # A variance that few units show is itself in doubt, as in Student's t.
        freedom = max(len(np.unique(units.keys)) - 1, _PRIOR_ROWS)
        errors /= np.sqrt(rng.chisquare(freedom, (self._n_draws, 1)) / freedom)
        return np.asarray(errors - errors.mean(axis=1, keepdims=True))


def _telling(columns: Array, asked: Array, known: Array, frequencies: Array) -> Array:
    """Flag the columns that surely predict some of those `asked`, beyond what the `known` do."""
    root = np.sqrt(frequencies)[:, None]
    known, both = np.column_stack([root, known * root]), np.column_stack([columns, asked]) * root
    left = both - known @ np.linalg.lstsq(known.T @ known, known.T @ both)[0]
    left /= np.sqrt((left**2).sum(axis=0) + 1e-9 * (both**2).sum(axis=0) + 1e-300)
    squares = (left[:, : columns.shape[1]].T @ left[:, columns.shape[1] :]) ** 2
    return np.asarray(frequencies.sum() * squares.max(axis=1) > _SURE + 2 * np.log1p(squares.size))


class _Regression:
    """Generalised least squares of each draw's residuals, (n_draws, n), in one direction.

    `shifts` pairs the rows' levels in each lookup with that lookup's shifts in each draw. These may
    hold part of the effect, so they are put back into the residuals and taken as random.
    """

    def __init__(
        self, design: Array, root: Array, values: Array, shifts: list[tuple[Array, Array]],
        earlier: Array | None, wide: float,
    ) -> None:  # fmt: skip
        self._wide, self._shifts = wide, shifts
        self._members, n = list[csr_array](), len(root)
        for level, table in shifts:
            known = level >= 0
            members = csr_array((root * known, (np.arange(n), level * known)), (n, table.shape[1]))
            values = values + table[: len(values)] @ members.T
            self._members.append(members)
        self._raw = x, y = design.T * root, values
        for members, (total, precision) in zip(self._members, self._precisions(), strict=True):
            part = (1 - np.sqrt(1 - total / precision)) / np.maximum(total, 1e-300)
            x, y = (a - (a @ members * part) @ members.T for a in (x, y))
        if earlier is not None:
            x, y = _innovations(x, y, earlier)
        self._x, self._inverse = x, np.linalg.inv(x @ x.T + np.eye(len(x)) / wide**2)
        self.slopes = y @ x.T @ self._inverse
        self.left = y - self.slopes @ x

    def _precisions(self) -> list[tuple[Array, Array]]:
        """Return what each lookup's rows say of each level's shift, and that with its prior."""
        totals = [members.power(2).sum(axis=0) for members in self._members]
        priors = [1 / max(np.mean(table**2), 1e-12) for _, table in self._shifts]
        return [(total, total + prior) for total, prior in zip(totals, priors, strict=True)]

    def fitted(self, values: Array) -> Array:
        return np.asarray(values @ self._x.T @ self._inverse @ self._x)

    def error(self, noise: Array, rng: np.random.Generator) -> Array:
        prior = rng.standard_normal((len(noise), len(self._x))) / self._wide
        return np.asarray((noise @ self._x.T + prior) @ self._inverse)

    def redraw_shifts(self, slopes: Array, source: Array, rng: np.random.Generator) -> None:
        """Draw the lookups' shifts again, in place, given the slopes that have taken their part."""
        (x, y), tables = self._raw, [table for _, table in self._shifts]
        every = list(zip(self._members, tables, strict=True))
        for (members, table), (total, precision) in zip(every, self._precisions(), strict=True):
            sums = (y @ members)[source] - slopes @ (x @ members)
            sums -= sum(other @ (rows.T @ members) for rows, other in every if rows is not members)
            drawn = (sums + np.sqrt(precision) * rng.standard_normal(sums.shape)) / precision
            table[:, total > 0] = drawn[:, total > 0]


def _innovations(x: Array, y: Array, earlier: Array) -> tuple[Array, Array]:
    """Take from each row what its earlier neighbours predict, and scale what is left of y to 1."""
    mean = y.mean(axis=0)
    factors = np.linalg.lstsq(mean[earlier] * (earlier >= 0), mean)[0] * (earlier >= 0)
    pairs = list(zip(earlier.T, factors.T, strict=True))
    x, y = (a - sum(a[:, near] * factor for near, factor in pairs) for a in (x, y))
    size = y.mean(axis=0).std() or 1
    return x / size, y / size
