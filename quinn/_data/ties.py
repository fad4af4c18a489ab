"""Finds the ties in a response that a density cannot describe."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from quinn._checks.messages import setting, show, warn
from quinn._data.response import Observations
from quinn._math.arrays import Array, robust_scale, tally
from quinn._math.warp import Warp

# A value looks like an atom if it has this share and count, and so many times its neighbours'.
_ATOM_SHARE, _ATOM_COUNT, _ATOM_HEIGHT = 0.05, 8, 4
# On a grid of so many points, a heap has twice the rows that its neighbours lead one to expect. The
# excess is so many standard errors, and this share of all rows.
_HEAPED_POINTS, _HEAP_ERRORS, _HEAP_SHARE = 7, 3.5, 0.02
_FEW_TRIALS, _WRITTEN_TO = 20, 0.00501  # a share with two decimals still shows its successes
_ENOUGH = 30  # rows on an atom, to show how its chance varies
_TIED, _HEAVILY_TIED = 4, 100  # rows for each distinct value
_COARSE = 0.25  # a step of this many spreads is visible to the splines
_STEP_LEVEL, _EVEN = 0.1, 0.4  # off a grid, the gap at that level is about 0.15 of the median gap


def with_found_atoms(warp: Warp, response: Observations, observed: Array) -> Warp:
    """Give an atom to each heavy tie, or to each heap on a grid.

    Each row was `observed` so many times, which is once in a survey, whatever its weight.
    """
    used, weights = response.used, response.frequencies
    lower, point = warp.placed(response.lower, response.upper)[0][used], response.point[used]
    inside = point & (lower >= warp.lower) & (lower <= warp.upper)
    values, counts = tally(lower[inside], observed[used][inside])
    shares = tally(lower[inside], weights[used][inside])[1] / weights[used][point].sum()
    atoms = (
        values[_heaps(warp.grid.place(values), counts, shares)].tolist() if warp.discrete else []
    )
    while not warp.discrete and (top := _heavy_tie(counts, shares)) is not None:
        atoms.append(float(values[top]))
        values, counts, shares = (np.delete(each, top) for each in (values, counts, shares))
    found = tuple(sorted(atoms))
    return replace(warp, atoms=found, found_atoms=found)


def few_values(values: Array, counts: Array, shares: Array) -> bool:
    """Say whether the values are tied, and so far apart that the splines could tell."""
    tied = counts.sum() >= _TIED * len(values) and counts.max() >= _ATOM_COUNT
    return bool(tied and np.median(np.diff(values)) >= _COARSE * robust_scale(values, shares)[1])


def crowded(values: Array, counts: Array) -> bool:
    """Say whether very many rows lie on each point of a grid. Large weights alone make no grid."""
    tied = len(values) > 1 and counts.sum() >= _HEAVILY_TIED * len(values)
    return bool(tied and grid_step(np.diff(values)))


def without_fractions(warp: Warp, rows: Observations) -> Warp:
    """Take the atom from each share that is tied only because some rows have few trials.

    Rows of many trials are hardly ever on it, which an atom's chance would learn too slowly. The
    commonest such tie is blurred instead.
    """
    y, weights = rows.lower[rows.point], rows.frequencies[rows.point]
    inner = [atom for atom in warp.found_atoms if 0 < atom < y.max()]
    if warp.discrete or not inner or y.min() < 0 or y.max() > 100:
        return warp
    shares = y / (1 if y.max() <= 1 else 100)
    for trials in rows.codes[rows.point].T:
        few = (trials >= 2) & (trials <= _FEW_TRIALS) & (trials % 1 == 0)
        successes = shares[few] * trials[few]
        counted = np.abs(successes - successes.round()) <= _WRITTEN_TO * trials[few]
        # In an ordinary column, that would hold only of rows that are tied anyway.
        untied = ~np.isin(y[few], (0, *warp.atoms, y.max()))
        if counted.all() and untied.sum() >= _ATOM_COUNT:
            atoms = tuple(atom for atom in warp.atoms if atom not in inner)
            value = max(inner, key=lambda atom: weights @ (y == atom))
            blur = value, tie_width(value, y, weights)
            return replace(warp, atoms=atoms, found_atoms=atoms, blur=blur)
    return warp


def bounded_by_atoms(warp: Warp, response: Observations) -> Warp:
    """Make a bound of an atom that has no response beyond it."""
    rows = response.take(response.used)
    lower, upper = warp.placed(rows.lower, rows.upper)
    least, most = float(lower.min()), float(upper.max())
    return with_found_bounds(
        warp, least if least in warp.atoms else -np.inf, most if most in warp.atoms else np.inf
    )


def with_found_bounds(warp: Warp, lower: float, upper: float) -> Warp:
    """Close each end that is still open, unless its new bound is infinite too."""
    ends = {"lower": lower, "upper": upper}
    new = {k: end for k, end in ends.items() if np.isfinite(end) and np.isinf(getattr(warp, k))}
    return replace(
        warp, lower=new.get("lower", warp.lower), upper=new.get("upper", warp.upper),
        found_bounds=tuple(sorted([*warp.found_bounds, *new.values()])),
    )  # fmt: skip


def with_brims(warp: Warp, response: Observations, ends: Iterable[float]) -> Warp:
    """Let these bounds hold the probability of a strip beyond them, in place of any atom.

    It is half as wide as the gap to the next value. On a grid it is endless, so that the cells stay
    evenly spaced, as in an ordered regression.
    """
    values, brims = np.append(response.lower, response.upper), list(warp.brims)
    inner = values[np.tile(response.used, 2) & (values > warp.lower) & (values < warp.upper)]
    for end in ends if len(inner) or warp.discrete else ():
        brims[end == warp.upper] = np.inf if warp.discrete else float(np.abs(inner - end).min() / 2)
        warp = replace(warp, atoms=tuple(atom for atom in warp.atoms if atom != end))
    return replace(warp, brims=(brims[0], brims[1]))


def rare_ends(warp: Warp, response: Observations, observed: Array) -> list[float]:
    """Return the atoms at a share's ends whose rows are too few to show how their chance varies.

    Other rows must lie in the same half of the range, or the atom is a kind of row apart.
    """
    y, half = response.lower, (warp.upper - warp.lower) / 2
    few, seen = min(_ENOUGH, _ATOM_SHARE * observed.sum()), observed * response.point
    ends = (end for end in (warp.lower, warp.upper) if end in warp.atoms and np.isfinite(half))
    return [
        end
        for end in ends
        if seen @ (y == end) < few and seen @ ((y != end) & (abs(y - end) <= half))
    ]


def _heaps(places: Array, counts: Array, shares: Array) -> Array:
    """Return the positions of the values that stand out from the points beside them."""
    if len(places) < 2 or np.ptp(places) + 1 < _HEAPED_POINTS:
        return np.arange(0)

    def beside(steps: int) -> Array:
        place = np.searchsorted(places, places + steps).clip(max=len(places) - 1)
        return counts[place] * (places[place] == places + steps)

    expected = np.maximum(beside(-1), beside(1))
    for end, inward in ((0, 1), (-1, -1)):  # counts may rise steeply all the way to an end
        expected[end] *= max(expected[end] / max(beside(2 * inward)[end], 1), 1)
    excess = counts - expected
    sure = excess >= np.maximum(expected, _HEAP_ERRORS * np.sqrt(counts + expected))
    heaps = np.flatnonzero(sure & (shares * excess / counts >= _HEAP_SHARE))
    # The splines must be left something to describe.
    return heaps[np.argsort(-counts[heaps], kind="stable")[: len(places) - 1]]


def _heavy_tie(counts: Array, shares: Array) -> int | None:
    """Return the place of the commonest value, if it towers over its neighbours."""
    if len(counts) < 2:
        return None
    top = int(counts.argmax())
    near = np.delete(counts[max(top - 2, 0) : top + 3], min(top, 2))
    towers = counts[top] >= max(_ATOM_COUNT, _ATOM_HEIGHT * np.median(near))
    return top if towers and shares[top] >= _ATOM_SHARE else None


def tie_width(value: float, y: Array, weights: Array) -> float:
    """Return the width at which a tie is about as dense as the middle of the distribution."""
    return float(2 * np.average(y == value, weights=weights) * robust_scale(y, weights)[1])


def grid_step(gaps: Array) -> float:
    """Return the step of the grid on which values with these gaps lie, or zero if there is none."""
    step, usual = np.quantile(gaps, [_STEP_LEVEL, 0.5])
    return float(step) if step > _EVEN * usual else 0.0


def examine_ties(
    warp: Warp, title: str, y: Array, weights: Array, observed: Array, adaptive: bool,
    finds_grid: bool,
) -> tuple[float, float] | None:  # fmt: skip
    """Say which argument to set when tied values would mislead a density, and return any blur.

    Learned tails could put an ever taller spike on one common value, at the cost of all the rest.
    """
    free = ~warp.on_atom(y).any(axis=0) & ~np.isin(y, warp.brimmed)
    values, counts = tally(y[free], observed[free])
    shares = tally(y[free], weights[free])[1] / weights.sum()
    if len(values) < 2 or warp.discrete or warp.blur:
        return warp.blur
    if (top := _heavy_tie(counts, shares)) is not None:
        value, blur, meanwhile = float(values[top]), None, ""
        atoms = setting("atoms", sorted([*warp.atoms, value]))
        if adaptive and warp.resolution is None:
            blur = value, tie_width(value, values, shares) * shares.sum()
            meanwhile = f" Without that, those rows are fitted as within {blur[1] / 2:.2g} of it."
        warn(
            f"{title} is exactly {show(value)} in {shares[top]:.0%} of rows, which a "
            f"density cannot describe. Set {atoms} to give it a probability of its own.{meanwhile}"
        )
        return blur
    step = float(f"{np.median(np.diff(values)):.6g}")
    chased = few_values(values, counts, shares) or (crowded(values, counts) and not finds_grid)
    if warp.resolution is None and chased:
        counted = f" (or {setting('discrete', True)} for counts)" if step == 1 else ""
        warn(
            f"{title} takes only {len(values)} values, about {show(step)} apart, so it looks "
            f"rounded. Set {setting('resolution', step)}{counted}, or the density will chase "
            "the ties."
        )
    return None
