"""Where some rows lie along their series, and what the seen rows say of their z-scores."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from quinn._data.tables import row_keys
from quinn._engine.filtering import sweep
from quinn._math.arrays import Array
from quinn._math.copula import Dependence
from quinn._math.dynamics import Dynamics
from quinn._math.kalman import State, Steps


@dataclass(frozen=True)
class Seen:
    """Rows' moments, the two ends of their z-scores, (2, n_rows, n_draws), and two keys each.

    The `keys` are of their covariates, and the `whole` ones of those keys and their responses.
    """

    places: Array
    ends: Array
    keys: Array
    whole: Array

    def take(self, rows: Array) -> Seen:
        """Return some rows, in an order that depends on neither their listing nor their size."""
        rows = np.flatnonzero(rows)[np.argsort(self.whole[rows], kind="stable")]
        return Seen(self.places[rows], self.ends[:, rows], self.keys[rows], self.whole[rows])

    def last_state(self, dynamics: Dynamics, weights: Array) -> State:
        none = State.empty(dynamics, len(weights))
        return sweep(Steps(dynamics, self.places), weights, none, self.ends)[1]


@dataclass(frozen=True)
class Track:
    """It serves a series as a `Field` does a map.

    The rows' `places` are their moments, and each has a `column` of what was `found`: the mean and
    the SD of a z-score, (2, n_draws, n_columns). The first columns are those of some seen rows,
    each given all but itself, which serve a row that is one of them. How much each draw learnt from
    each is `known`. All earlier rows are summed up in the covariance that they `explained`.
    """

    places: Array
    keys: Array
    column: Array
    found: Array
    seen_places: Array
    seen_whole: Array
    known: Array
    series: Array
    time: Array
    explained: Array

    @classmethod
    def unseen(cls, dynamics: Dynamics, places: Array, n_draws: int) -> Track:
        start, none = State.empty(dynamics, n_draws), np.zeros(len(places), np.intp)
        seen = places[:0], np.empty(0, np.uint64), np.empty((0, n_draws))
        nothing = np.empty((2, n_draws, 0))
        return cls(places, none, none, nothing, *seen, start.series, start.time, start.explained)

    @classmethod
    def given(
        cls, dynamics: Dynamics, weights: Array, places: Array, keys: Array, seen: Seen
    ) -> Track:
        """A seen row is a row's own, and is left out, if it alone has that row's key."""
        first = pd.Series(places[:, 0]).groupby(places[:, 1]).min()
        until = first.reindex(seen.places[:, 1]).to_numpy()  # NaN for a series that is not asked
        start = seen.take(seen.places[:, 0] < until).last_state(dynamics, weights)
        later = seen.take(seen.places[:, 0] >= until)
        alone = np.flatnonzero(~pd.Index(later.keys).duplicated(keep=False))
        own = np.append(alone, -1)[pd.Index(later.keys[alone]).get_indexer(keys)]
        return cls.after(dynamics, weights, places, start, later, keys, own)

    @classmethod
    def after(
        cls, dynamics: Dynamics, weights: Array, places: Array, start: State,
        seen: Seen | None = None, keys: Array | None = None, own: Array | None = None,
    ) -> Track:  # fmt: skip
        """Go on from a state. Each row may have its `own` position among the seen ones, or -1."""
        track = cls.unseen(dynamics, places, len(weights))
        none = track.seen_whole
        seen = seen or Seen(places[:0], np.empty((2, 0, len(weights))), none, none)
        column = np.full(len(places), -1) if own is None else own.copy()
        fresh, place = np.unique(places[column < 0], axis=0, return_inverse=True)
        column[column < 0] = len(seen.places) + place.ravel()
        steps = Steps(dynamics, np.vstack([seen.places, fresh]))
        ends = np.pad(seen.ends, [(0, 0), (0, len(fresh)), (0, 0)], constant_values=np.nan)
        found, _ = sweep(steps, weights, start, ends, smoothing=len(seen.places) > 0)
        found, known = found[:2].mT, found[3, : len(seen.places)]
        rest = seen.places, seen.whole, known, start.series, start.time, start.explained
        return cls(places, track.keys if keys is None else keys, column, found, *rest)

    @classmethod
    def among(cls, dynamics: Dynamics, weights: Array, seen: Seen, earlier: bool) -> Track:
        """Give each seen row all the others or, as the likelihood does, the `earlier` ones."""
        own = np.argsort(np.argsort(seen.whole, kind="stable"))
        rows, none = seen.take(np.ones(len(own), bool)), State.empty(dynamics, len(weights))
        if not earlier:
            return cls.after(dynamics, weights, seen.places, none, rows, own=own)
        steps, rho = Steps(dynamics, rows.places), dynamics.shared(weights)
        (mean, spread, surprise, known), _ = sweep(steps, weights, none, rows.ends)
        if (occasions := steps.occasions()).max() + 1 < len(own):  # other series' shocks come first
            terms = np.array([surprise, known]) / (1 - rho * known)
            pull, precision = (
                pd.DataFrame(t).groupby(occasions).cumsum().to_numpy() - t for t in terms
            )
            common = rho / (1 + rho * precision)
            mean, spread = mean + spread * common * pull, spread * np.sqrt(1 - rho + common)
        found = np.array([mean, spread]).mT
        return replace(cls.unseen(dynamics, seen.places, len(weights)), column=own, found=found)

    @property
    def informed(self) -> bool:
        return self.found.shape[-1] > 0

    def take(self, rows: Array | slice) -> Track:
        places, keys, column = self.places[rows], self.keys[rows], self.column[rows]
        return replace(self, places=places, keys=keys, column=column)

    def of_draws(self, draws: Array) -> Track:
        found, known, explained = self.found[:, draws], self.known[:, draws], self.explained
        return replace(self, found=found, known=known, explained=explained[..., draws])

    def handed(self, lower: Array, upper: Array) -> Track:
        """Leave out a seen row that has the row's covariates and its response."""
        distinct, first = np.unique(self.seen_whole, return_index=True)
        place = pd.Index(distinct).get_indexer(whole_keys(self.keys, lower, upper))
        return replace(self, column=np.where(place < 0, self.column, np.append(first, 0)[place]))

    def moments(self, dependence: Dependence, weights: Array) -> Array:
        """Return the mean and the SD of each draw's z-score at each row: (2, n_draws, n_rows)."""
        if self.informed:
            return self.found[..., self.column]
        return np.ones((2, len(weights), len(self.column))) * [[[0]], [[1]]]

    def simulate(
        self, dependence: Dependence, weights: Array, repeats: int, rng: np.random.Generator
    ) -> Array:
        """Draw all the rows' z-scores together: (repeats, n_draws, n_rows).

        Each keeps its `moments`. Whole series are invented, and a row's error is that of
        predicting its invented score from those of the seen rows.
        """
        assert isinstance(dependence, Dynamics)
        steps = Steps(dependence, np.vstack([self.seen_places, self.places]))
        start = State(self.series, self.time, 0 * self.explained[:, 0], self.explained)
        errors = [
            self._errors(dependence, steps, weights[draws], start, draws, repeats, rng)
            for draws in steps.batches(len(weights), repeats, smoothing=len(self.known) > 0)
        ]
        mean, spread = self.moments(dependence, weights)
        return np.asarray(mean + spread * np.concatenate(errors, axis=-1).swapaxes(1, 2))

    def _errors(
        self, dynamics: Dynamics, steps: Steps, weights: Array, start: State, draws: slice,
        repeats: int, rng: np.random.Generator,
    ) -> Array:  # fmt: skip
        """Return standardised errors: (repeats, n_rows, n_draws)."""
        occasions, rho, start = steps.occasions(), dynamics.shared(weights), start.of_draws(draws)
        common = rng.standard_normal((repeats, occasions.max() + 1, len(weights)))[:, occasions]
        shocks = np.sqrt(rho) * common + np.sqrt(1 - rho) * rng.standard_normal(common.shape)
        known = np.pad(self.known[:, draws], [(0, len(self.places)), (0, 0)])

        def invent(rows: Array, level: Array, spread: Array) -> tuple[Array, Array]:
            return shocks[:, rows], np.ones(spread.shape)

        def observe(rows: Array, level: Array, spread: Array) -> tuple[Array, Array]:
            part = known[rows]
            blur = np.sqrt(part * (1 - part)) * rng.standard_normal(level.shape)
            return part * (scores[:, rows] - level) / spread + blur, part

        invented = steps.forward(weights, start, invent, repeats)
        scores, smoothing = invented.level + invented.spread * shocks, len(self.known) > 0
        done = steps.forward(weights, start, observe, repeats, smoothing)
        mean, spread = steps.smoothed(weights, done) if smoothing else (done.level, done.spread)
        return np.asarray(((scores - mean) / spread)[:, len(self.known) :])


def whole_keys(keys: Array, lower: Array, upper: Array) -> Array:
    return np.asarray(keys.astype(np.uint64) ^ row_keys(np.column_stack([lower, upper])))
