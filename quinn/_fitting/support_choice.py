"""Finds the grid and the natural limits of a response, by how they compare with its noise."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtr

from quinn._data.covariates import Covariates
from quinn._data.response import Observations
from quinn._data.response_scale import fitted_to
from quinn._data.ties import (
    bounded_by_atoms,
    rare_ends,
    with_brims,
    with_found_atoms,
    with_found_bounds,
)
from quinn._fitting.options import Options
from quinn._fitting.pilot import Pilot
from quinn._fitting.roles import Roles
from quinn._math.arrays import Array, robust_scale
from quinn._math.grid import Grid
from quinn._math.warp import Warp

_NATURAL, _USUAL_TOPS = (0.0, 1.0, 100.0), (5, 7, 10)  # for a rating, one missing row is enough
_REPEATS = 8  # rows that repeat a value. With fewer, a grid may be chance
_COARSE = 1 / 6  # of the noise. A density misplaces under 0.035 of probability at a finer step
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

    if options.finds_grid and (grid := _grid(warp, rows, observed[response.used])):
        counts = (grid.origin, grid.step) == (0, 1)
        if (counts or not roles.exposure) and _coarse(grid, with_atoms(warp), covariates, rows):
            warp = replace(warp, discrete=True, found_grid=grid)
    if roles.exposure:
        return roles.support(warp, response, options.finds_atoms)
    if options.finds_atoms:
        warp = bounded_by_atoms(with_atoms(warp), response)
    elif options.adaptive and not (warp.discrete or warp.resolution):
        warp = with_brims(warp, response, rare_ends(warp, response, observed))
    return roles.support(warp, response, options.finds_atoms)


def _grid(declared: Warp, rows: Observations, observed: Array) -> Grid | None:
    """Return the grid of the responses, unless it conflicts with what was declared."""
    point, ends = rows.point, np.unique([rows.lower, rows.upper])
    repeats = observed @ point - len(np.unique(rows.lower[point]))
    # A discrete response must outlast its entry by a whole step.
    if repeats < _REPEATS or (rows.lower == rows.entry)[point].any():
        return None
    grid = Grid.through(ends[np.isfinite(ends)])
    fixed = np.array([declared.lower, declared.upper, *declared.atoms])
    return grid if grid and (grid.holds(fixed) & (grid.snap(fixed) == fixed)).all() else None


def _coarse(grid: Grid, warp: Warp, covariates: Covariates, rows: Observations) -> bool:
    """Say whether the step shows beside the noise of the rows that are on no atom."""
    rows = rows.take(rows.point & ~warp.on_atom(rows.lower).any(axis=0))
    centre, spread = robust_scale(rows.lower, rows.frequencies) if len(rows.lower) else (0, 0)
    if not _FINEST * spread < grid.step < _COARSE * spread:
        return grid.step >= _COARSE * spread
    pilot = Pilot.of(covariates, Warp(centre=centre, spread=spread), rows)
    rough, step = _Rough(pilot), grid.step / spread
    return len(pilot) >= _WINDOW and any(
        rough.mean(step / np.maximum(rough.noise(rough.guess(curved), rough.y), step)) >= _COARSE
        for curved in (False, True)
    )


def with_limits(pilot: Pilot, straight: Warp, training: Observations, finds_atoms: bool) -> Warp:
    """Bound the `straight` warp where a fit under the pilot's would spill, and no response does."""
    lower, upper, step = straight.lower, straight.upper, straight.grid.step
    if straight.logged or np.isfinite([lower, upper]).all():
        return straight
    low, high = straight.snap(training.lower), straight.snap(training.upper)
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

    @cached_property
    def _curves(self) -> Array:
        pilot = self.pilot
        strongest = np.argsort(-np.abs(pilot.line.slopes).sum(axis=0), kind="stable")
        x = np.column_stack([self.guess(False), pilot.x[:, strongest[:_MOST_INPUTS]]])
        return pilot.forest(x, pilot.residuals, _LEAF_ROWS).predictions(pilot.residuals)

    def mean(self, values: Array) -> float:
        return float(np.average(values, weights=self.pilot.frequency))

    def noise(self, guess: Array, y: Array) -> Array:
        """Return each row's SD, from the mean miss among the rows with about its prediction."""
        order, weights = np.argsort(guess, kind="stable"), self.pilot.frequency
        sums = uniform_filter1d(np.array([weights * np.abs(y - guess), weights])[:, order], _WINDOW)
        return np.maximum(np.sqrt(np.pi / 2) * sums[0] / sums[1], _FINEST)[np.argsort(order)]
