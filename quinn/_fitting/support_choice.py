"""Finds the grid and the natural limits of a response, by how they compare with its noise."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtr
from sklearn.tree import ExtraTreeRegressor

from quinn._data.covariates import Covariates
from quinn._data.response import Observations
from quinn._data.response_scale import fitted_to
from quinn._data.ties import (
    bounded_by_atoms,
    crowded,
    few_values,
    rare_ends,
    with_brims,
    with_found_atoms,
    with_found_bounds,
    without_fractions,
)
from quinn._fitting.options import Options
from quinn._fitting.pilot import Pilot
from quinn._fitting.roles import Roles
from quinn._math.arrays import Array, robust_scale, tally
from quinn._math.grid import Grid
from quinn._math.warp import Warp

_NATURAL, _USUAL_TOPS = (0.0, 1.0, 100.0), (5, 7, 10)  # for a rating, one missing row is enough
_REPEATS = 8  # rows that repeat a value. With fewer, a grid may be chance
# The share of rows that may be off a grid, beside those on its commonest value. It is one row at
# least, given so many others. The common values are those that most of these rows have.
_STRAYS, _ROWS_A_STRAY, _MOST = 0.02, 20, 0.8
_COARSE = 1 / 6  # of the noise. A density misplaces under 0.035 of probability at a finer step
_COARSE_IF_CROWDED = 1 / 12  # with so many rows on each point, the splines would chase finer ties
_WORTH_A_FOREST = 1 / 3  # a lone tree leaves well under three times the noise that a forest does
_FINEST = 0.01  # of the response's spread: the model's noise is never less
_SEVERAL = 4  # rows expected beyond a limit. Without the limit, 2% of tables would have none there
_END_SHARE = 0.02  # of the rows, on a value that is to pass for the end of a rating
_MOST_ROWS, _MOST_INPUTS, _LEAF_ROWS, _WINDOW = 1000, 30, 3, 30


def find_support(
    options: Options, roles: Roles, response: Observations, observed: Array,
    covariates: Covariates, codes: Array,
) -> Warp:  # fmt: skip
    """Return the declared warp with the grid and the atoms that the rows show."""
    warp, rows = options.warp, replace(response.take(response.used), codes=codes)

    def with_atoms(warp: Warp) -> Warp:
        return with_found_atoms(warp, response, observed) if options.finds_atoms else warp

    if options.finds_grid:
        grid = _grid(warp, with_atoms(warp), covariates, rows, observed[response.used])
        if grid and (not roles.exposure or (grid.origin, grid.step, grid.points) == (0, 1, ())):
            warp = replace(warp, discrete=True, found_grid=grid)
    if roles.exposure:
        return roles.support(warp, response, options.finds_atoms)
    if options.finds_atoms:
        warp = bounded_by_atoms(without_fractions(with_atoms(warp), rows), response)
    elif options.adaptive and not (warp.discrete or warp.resolution):
        warp = with_brims(warp, response, rare_ends(warp, response, observed))
    return roles.support(warp, response, options.finds_atoms)


def _grid(
    declared: Warp, tied: Warp, covariates: Covariates, rows: Observations, observed: Array
) -> Grid | None:
    """Return a grid that matters beside the atoms of `tied`, and suits what was declared."""
    point = rows.point
    values, counts = tally(rows.lower[point], observed[point])
    # A discrete response must outlast its entry by a whole step.
    if counts.sum() - len(values) < _REPEATS or (rows.lower == rows.entry)[point].any():
        return None
    ends = np.unique([rows.lower[~point], rows.upper[~point]])
    ends = ends[np.isfinite(ends)]
    fixed = np.array([declared.lower, declared.upper, *declared.atoms])

    def suits(grid: Grid) -> bool:
        exact = grid.holds(fixed) & (grid.snap(fixed) == fixed)
        others = counts.sum() - counts.max()
        strays = max(_STRAYS * others, 1) * (others >= _ROWS_A_STRAY)
        few = counts @ ~grid.holds(values) <= strays
        return bool(few and exact.all() and grid.holds(ends).all())

    grid, usual = Grid.through(np.union1d(ends, values)), _usual_grid(values, counts)
    # A few slips are no reason for a finer grid, but values that recur are.
    if usual and suits(usual):
        slips = counts @ ~usual.holds(values) < _REPEATS
        grid = usual if not grid or (slips and round(usual.step / grid.step) > 1) else grid
    least = _COARSE_IF_CROWDED if crowded(values, counts) else _COARSE
    if grid and suits(grid) and _coarse(grid, least, tied, covariates, rows):
        return grid
    free, recurring = ~tied.on_atom(values).any(axis=0), values[counts > 1]
    if len(recurring) < 2 or free.sum() < 2 or not few_values(values[free], *[counts[free]] * 2):
        return None
    # Grade points, sums that people give and the logarithms of counts are unevenly spaced.
    grid = Grid.uneven(values[(counts > 1) | (values < recurring[0]) | (values > recurring[-1])])
    return grid if suits(grid) else None


def _usual_grid(values: Array, counts: Array) -> Grid | None:
    """Return the grid of the common values, which a slip or a gap filled with a mean is not on."""
    order = np.argsort(-counts, kind="stable")
    others = np.cumsum(counts[order]) - counts.max()
    grid = Grid.through(np.sort(values[order[: np.searchsorted(others, _MOST * others[-1]) + 1]]))
    return grid and grid.eased(values)


def _coarse(
    grid: Grid, least: float, warp: Warp, covariates: Covariates, rows: Observations
) -> bool:
    """Say whether the step is the `least` share of the noise of the rows that are on no atom."""
    rows = rows.take(rows.point & ~warp.on_atom(rows.lower).any(axis=0))
    centre, spread = robust_scale(rows.lower, rows.frequencies) if len(rows.lower) else (0, 0)
    if not _FINEST * spread < grid.step < least * spread:
        return grid.step >= least * spread
    pilot = Pilot.of(covariates, Warp(centre=centre, spread=spread), rows)
    rough, step = _Rough(pilot), grid.step / spread

    def beside(guess: Array) -> float:
        return rough.mean(step / np.maximum(rough.noise(guess, rough.y), step)) / least

    return len(pilot) >= _WINDOW and (
        beside(rough.guess(False)) >= 1
        or (beside(rough.glance()) >= _WORTH_A_FOREST and beside(rough.guess(True)) >= 1)
    )


def with_limits(pilot: Pilot, straight: Warp, training: Observations, finds_atoms: bool) -> Warp:
    """Bound the `straight` warp where a fit under the pilot's would spill, and no response does."""
    lower, upper, step = straight.lower, straight.upper, straight.grid.step
    if straight.logged or np.isfinite([lower, upper]).all():
        return straight
    low, high = straight.placed(training.lower, training.upper)
    least, most, rough = float(low.min()), float(high.max()), _Rough(pilot)
    zero, *wholes = _NATURAL

    def share(value: float) -> float:
        return float(np.average((low == value) & (high == value), weights=training.frequencies))

    def possible(limit: float) -> bool:
        if straight.discrete:
            return bool(straight.grid.holds(np.array(limit)))
        # Responses on a limit need a probability, which a list of atoms may have ruled out.
        return bool(
            finds_atoms or straight.resolution or limit in straight.atoms or not share(limit)
        )

    def first(side: int, last: float, natural: list[float]) -> float:
        rating = [last] * (straight.discrete and share(last) >= _END_SHARE)
        for end in filter(possible, rating + natural):
            # Off a grid, the rows that sit exactly on a limit are some that it stopped.
            stopped = 0 if straight.discrete else share(end) * training.frequencies.sum()
            needed = 1 if rating and side > 0 and end in _USUAL_TOPS else _SEVERAL - stopped
            if needed <= 0 or _spills(rough, straight, end, side, last, needed):
                return end
        return side * np.inf

    signless = least >= zero
    if np.isinf(upper):
        upper = first(1, most, [whole for whole in wholes if signless and most <= whole][:1])
    if np.isinf(lower):
        lower = first(-1, least, [zero] * signless)
    if np.isinf(lower) and signless:
        # A count, a rating or a share that comes near the foot of its scale needs no more proof.
        if straight.discrete and least in ((zero, step, 1) if np.isfinite(upper) else (zero,)):
            lower = least
        elif upper in wholes and least < upper / 2 and possible(zero):
            lower = zero
    warp = with_found_bounds(straight, lower, upper)
    if warp == straight or not all(lower <= atom <= upper for atom in warp.atoms):
        return straight
    if not warp.resolution:
        new = set(warp.found_bounds) - set(warp.atoms)
        warp = with_brims(warp, training, (end for end in new if warp.discrete or share(end)))
    return fitted_to(warp, training)


def touched_limits(rows: Observations) -> list[float]:
    """Return the natural limits on which some response lies, with none beyond."""
    values = rows.lower[rows.point]
    return [end for end in _NATURAL if end in values and end in (values.min(), values.max())]


def _spills(rough: _Rough, straight: Warp, limit: float, side: int, last: float, n: float) -> bool:
    """Say whether n rows are missing beyond a limit that the `last` response comes near."""
    bent = rough.pilot.warp
    half = (straight.grid.step if straight.discrete else straight.resolution or 0) / 2

    def under(warp: Warp, curved: bool) -> bool:
        edge, nearest = warp.forward(np.array([limit, last]) + side * half)
        if len(rough.y) < _WINDOW or not abs(edge - nearest) < 1:
            return False
        guess, y = (warp.from_squeezed(bent.to_squeezed(v)) for v in (rough.guess(curved), rough.y))
        # A limit squeezes the noise of the rows that are near it.
        noise = np.maximum(own := rough.noise(guess, y), rough.mean(own))
        chances = ndtr(side * (guess - edge) / noise)
        near = abs(edge - nearest) < noise[chances.argmax()] / 2
        return bool(near and rough.total * rough.mean(chances) >= n)

    # A bend is chosen with zero in mind, but may hide how the rows crowd another limit.
    warps = (bent, straight) if side > 0 or straight.discrete else (bent,)
    return any(under(warp, False) and under(warp, True) for warp in warps)


class _Rough:
    """A quick regression of some of the rows that are on no atom, each from the other folds."""

    def __init__(self, pilot: Pilot) -> None:
        located = np.flatnonzero(pilot.located)
        self.pilot, self.total = pilot.take(located[:_MOST_ROWS]), pilot.frequency[located].sum()
        self.y = self.pilot.values

    def guess(self, curved: bool) -> Array:
        """Predict by a line, to which a slower forest is added if `curved`."""
        line = self.y - self.pilot.misses
        return np.clip(line + self._curves if curved else line, self.y.min(), self.y.max())

    def glance(self) -> Array:
        """Predict by the line and one tree, which was grown on the other half of the rows."""
        guess, rest = self.guess(False), self.pilot.residuals
        tree = ExtraTreeRegressor(min_samples_leaf=_LEAF_ROWS, random_state=0)
        for half in (odd := np.arange(len(rest)) % 2 == 1, ~odd):
            guess[half] += tree.fit(self._inputs[~half], rest[~half]).predict(self._inputs[half])
        return guess

    @cached_property
    def _inputs(self) -> Array:
        strongest = np.argsort(-np.abs(self.pilot.line.slopes).sum(axis=0), kind="stable")
        return np.column_stack([self.guess(False), self.pilot.x[:, strongest[:_MOST_INPUTS]]])

    @cached_property
    def _curves(self) -> Array:
        rest = self.pilot.residuals
        return self.pilot.forest(self._inputs, rest, _LEAF_ROWS).predictions(rest)

    def mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.pilot.frequency))

    def noise(self, guess: Array, y: Array) -> Array:
        """Return each row's SD, from the mean miss among the rows with about its prediction."""
        order, weights = np.argsort(guess, kind="stable"), self.pilot.frequency
        sums = uniform_filter1d(np.array([weights * np.abs(y - guess), weights])[:, order], _WINDOW)
        return np.maximum(np.sqrt(np.pi / 2) * sums[0] / sums[1], _FINEST)[np.argsort(order)]
