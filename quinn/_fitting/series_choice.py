"""Finds the time along which a table's rows depend on each other, and the series of a panel."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtri
from scipy.stats import rankdata

from quinn._checks.messages import setting, warn
from quinn._data import period_text, times
from quinn._data.covariates import Covariates
from quinn._data.encoding import Covariate
from quinn._data.response import Observations
from quinn._data.row_numbers import counts_rows
from quinn._data.timeline import Timeline
from quinn._fitting.options import Options
from quinn._fitting.pilot import Pilot
from quinn._fitting.roles import Roles
from quinn._fitting.series_layout import MOST_KEYS, Layout, in_order, layouts, possible_keys
from quinn._math.arrays import Array
from quinn._math.warp import Warp

# Neighbours' residuals must be correlated by so many standard errors, and enough to matter.
_SURE, _LEAST_CORRELATION = 4.0, 0.05
_LAGS, _FADE = 4, 2.5  # earlier rows that each is set against; usual gaps in which that fades by e
_CLEARER = 1.2  # times as sure within the levels of a column, for those to be the series
_CROWD = 20  # series at each time, whose average has little left of any one's noise
_ROUNDS = 3  # weeks or days, with fewer of which their pattern is no more than chance
# Half turns of a curve that is taken for a trend, and not for dependence. A numbered day may also
# be one of the year, or of a life.
_TREND, _COURSE = 1, 8
# A number that is not known for a time needs so many values, to tell its noise from its curve.
_FEWEST_VALUES, _VALUES_A_WAVE, _MOST_WAVES = 50, 10, 64
_SMOOTH = 0.3  # the excess in `wander` is 0 for noise, 0.17 for a walk and 0.6 for a smooth curve


def period_forms(
    options: Options, roles: Roles, table: pd.DataFrame, used: Array, groups: Collection[str]
) -> dict[str, str]:
    """Return how each column of periods, such as "1998 Q1", is written, if it is to be a date."""
    declared, others = roles.named("series"), [*groups, *roles.named("exposure", "coordinates")]
    forms = {
        name: period_text.form_of(values if used.all() else values[used])
        for name, values in table.items()
        if name in declared
        or (options.finds_series and name not in others and values.dtype != "category")
    }
    return {name: form for name, form in forms.items() if form}


def with_panel(covariates: Covariates, training: Observations) -> tuple[Covariates, Observations]:
    """Complete a declared series, in which each of the first groups has one of its own."""
    (j,), first = covariates.located, covariates.first_group
    always, codes = () if first is None else (first,), training.codes
    plain = _plain(covariates, codes, [*layouts(covariates, codes, j)], always)
    return _applied(covariates, training, plain or Layout(j, codes[:, j], Timeline(always)))


def with_series(
    covariates: Covariates, warp: Warp, training: Observations, declared: Collection[str | int],
    index: pd.Index,
) -> tuple[Covariates, Observations]:  # fmt: skip
    """Take a table as a series if it plainly is one, or else if its residuals say so.

    A number that was `declared` to act in some way is a time only if it looks like one.
    """
    codes, items = training.codes, covariates.items
    plain, dated, numbered, grids, counts = (list[Layout]() for _ in range(5))
    labels = [k for k in possible_keys(covariates, []) if items[k].column.categorical]
    for j, item in enumerate(items):
        if not (own := [*layouts(covariates, codes, j)] if item.route != "exposure" else []):
            continue
        first, last = own[0], own[-1]
        if item.column.kind == "number" and counts_rows(codes[:, j]):
            counts += [first] * first.named
        elif first.dated or first.named or last.dated:
            plain += filter(None, [_plain(covariates, codes, own)])
            dated += [last] * last.dated
            numbered += [last] * (last.numbered and len(first.distinct) >= _FEWEST_VALUES)
        elif item.column.name not in declared and len(first.distinct) >= _FEWEST_VALUES:
            grids += filter(None, [first.plain(codes, (), labels[:2])])
    if len(items) == 1:  # a response by its dates alone, however uneven they are
        plain += [each for each in dated if len(each.distinct) == len(codes)]
    residuals = _Residuals(covariates, warp, training)
    best = max(plain, key=lambda each: (each.dated, len(each.distinct)), default=None)
    for kind in ("date", "number"):  # a year beside a date is only a part of it
        best = best or residuals.surest([d for d in dated if items[d.time].column.kind == kind])
    best = best or (None if dated else residuals.surest(numbered))
    best = best or next(filter(residuals.wander, grids), None)
    if best is None:
        _warn_of_unread_times(residuals, counts, index)
        return covariates, training
    best = replace(best, timeline=replace(best.timeline, found=True))
    return _applied(covariates, training, best)


def _plain(
    covariates: Covariates, codes: Array, own: Sequence[Layout], always: Sequence[int] = ()
) -> Layout | None:
    taken = [*always, *(j for each in own for j in each.columns)]
    keys = possible_keys(covariates, taken)
    return next(filter(None, (each.plain(codes, always, keys) for each in own)), None)


def _applied(
    covariates: Covariates, training: Observations, layout: Layout
) -> tuple[Covariates, Observations]:
    items, j = list(covariates.items), layout.time
    if layout.timeline.parts:
        training, old = replace(training, codes=training.codes.copy()), items[j]
        training.codes[:, j] = layout.values
        items[j] = Covariate.learn(
            old.column, layout.values, training.frequencies, True, False, old.direction, old.route
        )
    crowded = bool(layout.timeline.keys) and len(layout.values) >= _CROWD * len(layout.distinct)
    items[j] = replace(items[j], place=True, crowded=crowded)
    covariates = replace(covariates, timeline=layout.timeline)
    return covariates.with_items(items, len(training.codes)), training


@dataclass(frozen=True)
class _Residuals:
    """Asks what a line through the covariates leaves. That is fitted only if it is needed."""

    covariates: Covariates
    warp: Warp
    training: Observations

    @cached_property
    def _pilot(self) -> tuple[Array, Array]:
        """The positions of some rows, in a random order, and their residuals."""
        numbered = np.column_stack([self.training.codes, np.arange(len(self.training.codes))])
        pilot = Pilot.of(self.covariates, self.warp, replace(self.training, codes=numbered))
        return pilot.codes[:, -1].astype(np.intp), pilot.misses

    def _timed(self, layout: Layout) -> tuple[Array, Array]:
        rows, misses = self._pilot
        known = ~np.isnan(layout.values[rows])
        return rows[known], misses[known]

    def _in_order(self, layout: Layout, rows: Array) -> tuple[Array, Array]:
        return in_order(
            layout.values[rows], [self.training.codes[rows, j] for j in layout.timeline.keys]
        )

    def sureness(self, layout: Layout, keys: Sequence[int] = ()) -> list[float]:
        """Return how surely neighbours miss alike, or else 0: as one series, then by each key.

        A trend, a week, a day and each series' own level are no sign of that.
        """
        rows, misses = self._timed(layout)
        when, column = layout.values[rows], self.covariates.items[layout.time].column
        known = [_cosines(when, _COURSE if layout.numbered else _TREND)]
        if layout.dated and column.kind == "date":
            days, clock = np.divmod(times.clock_days(when, column.zone), 1)
            for part, length in ((days % 7, 7), (24 * clock // 1, 1)):
                if len(np.unique(days)) > _ROUNDS * length:
                    known.append(part[:, None] == np.unique(part)[1:])
        scores, found = _less(np.hstack(known), ndtri(rankdata(misses) / (len(rows) + 1))), []
        for own in [(), *zip(keys)]:
            order, linked = self._in_order(layout.keyed(own), rows)
            z, series = scores[order], np.append(0, np.cumsum(~linked))
            z -= (np.bincount(series, z) / np.bincount(series))[series]
            products, weight = _products(z, when[order], series)
            sureness = products.sum() / np.sqrt(products @ products + 1e-9)
            matters = products.sum() > _LEAST_CORRELATION * weight * z.var()
            found.append(float(sureness) if matters and sureness > _SURE else 0.0)
        return found

    def surest(self, dated: Sequence[Layout]) -> Layout | None:
        """Choose among the times, each as one series or as one for each level of a column."""
        best, most, items = None, 0.0, self.covariates.items
        for layout in dated:
            keys = possible_keys(self.covariates, layout.columns)[:MOST_KEYS]
            keys = [j for j in keys if items[j].column.categorical]
            for own, found in zip([(), *zip(keys)], self.sureness(layout, keys), strict=True):
                if (sureness := found / _CLEARER ** len(own)) > most:
                    best, most = layout.keyed(own), sureness
        return best

    def wander(self, layout: Layout) -> bool:
        """Whether a grid's residuals are dependent in a way that no curve would explain.

        Noise bends as much over one step as over two, a walk more, and a curve far more.
        """
        rows, misses = self._timed(layout)
        order, linked = self._in_order(layout, rows)
        waves = min(len(layout.distinct) // _VALUES_A_WAVE, _MOST_WAVES)
        rest = _less(_cosines(layout.values[rows], waves), misses)[order]
        near = np.abs(rest[1:-3] - 2 * rest[2:-2] + rest[3:-1])
        far = np.abs(rest[:-4] - 2 * rest[2:-2] + rest[4:])
        within = np.convolve(linked, np.ones(4), "valid") == 4
        excess = ((far - near) / (far + near + 1e-9))[within]
        return bool(_SURE * np.sqrt(excess @ excess) < excess.sum() < _SMOOTH * len(excess))


def _products(z: Array, when: Array, series: Array) -> tuple[Array, float]:
    """Multiply each score by those just before it, the nearer the more. Also sum those weights."""
    gaps = np.diff(when)[(np.diff(series) == 0) & (np.diff(when) > 0)]
    reach, products, total = _FADE * (np.median(gaps) if len(gaps) else 1), np.zeros(len(z)), 0.0
    for lag in range(1, _LAGS + 1):
        apart = np.where(series[lag:] == series[:-lag], when[lag:] - when[:-lag], np.inf)
        weights = np.exp(-apart / reach)
        products[lag:] += weights * z[lag:] * z[:-lag]
        total += weights.sum()
    return products, total


def _cosines(when: Array, count: int) -> Array:
    """Return a parabola, and waves of up to `count` half turns over the times."""
    place = (when - when.min()) / (np.ptp(when) or 1)
    return np.column_stack([place, place**2, np.cos(np.pi * np.outer(place, range(count + 1)))])


def _less(known: Array, values: Array) -> Array:
    return np.asarray(values - known @ np.linalg.lstsq(known, values)[0])


def _warn_of_unread_times(residuals: _Residuals, counts: Sequence[Layout], index: pd.Index) -> None:
    """Say so if the rows depend on each other along something that is never taken for a time."""
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not index.hasnans:
        days = times.days(pd.Series(index))[0]
        if any(residuals.sureness(Layout(-1, days, Timeline()))):
            warn(
                "Rows that are near in the index of X depend on each other, but an index is never "
                "read, so the fit takes them as independent and cannot forecast. Make the dates a "
                "column with X.reset_index()."
            )
    for layout in (each for each in counts if any(residuals.sureness(each))):
        name = residuals.covariates.names[layout.time]
        warn(
            f"Rows that are near in column {name!r} depend on each other, but it only counts the "
            "rows, so the fit takes them as independent and cannot forecast. If new rows will "
            f"carry on its count, set {setting('series', name)}."
        )
