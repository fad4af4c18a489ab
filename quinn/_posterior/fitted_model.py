"""What a fitted model is: its encoders, its draws, their statistics and its training rows."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from operator import is_
from typing import Any, TypeVar, cast

import numpy as np

from quinn._checks import arguments as check
from quinn._checks.findings import Findings
from quinn._data.covariates import Covariates
from quinn._data.response import Observations
from quinn._data.terms.term import Slot
from quinn._math.arrays import Array
from quinn._math.dynamics import Dynamics
from quinn._math.kalman import State
from quinn._math.lookups import Lookup, NewLevels
from quinn._math.network import Network
from quinn._math.warp import Warp
from quinn._posterior.field import Field
from quinn._posterior.predictor import Predictor
from quinn._posterior.resampling import Origins
from quinn._posterior.track import Track

T = TypeVar("T")

AUTO_DRAWS = 200  # these move a quantile by under 1% of the interquartile range from using all


@dataclass(frozen=True)
class Fit:
    """All else is computed from these on demand. Draws start with the axes (chain, draw)."""

    covariates: Covariates
    warp: Warp
    network: Network
    response_name: str
    weights: Array
    scales: Array
    scale_names: tuple[str, ...]
    statistics: dict[str, Array]
    gradients: int
    n_rows: int
    training: Observations | None
    ending: str  # why sampling stopped, if that is known
    predict_draws: int = AUTO_DRAWS  # how many `predict` averages, unless it is told
    new_draws: int = AUTO_DRAWS  # the same for a row with a new value of a found group
    # Whether fewer draws than those of "auto" are taken from among them, and `predict` solves those
    # in single precision. Without it, an older file keeps its answers.
    nested: bool = True
    surveyed: bool = False  # the rows' frequencies are survey weights, scaled to their information
    copies: int = 0  # how many of the user's rows were merged into others
    listed: Array | None = None  # if any were, each user's row's place among the training rows
    unshrunk: tuple[str, ...] = ()  # the covariates that were fitted free of the prior's pull
    findings: Findings | None = None  # if its training rows have been examined
    given_training: bool = True  # whether `given="auto"` means the training rows, or nothing
    state: State | None = (
        None  # of a series after its training rows. It is stored only in their place
    )
    # The estimator's arguments of today, which are not part of the fit.
    n_jobs: int | None = -1
    progress: bool | str = False
    memo: list[Any] = field(default_factory=list, compare=False, repr=False)  # see `remembered`

    @property
    def n_draws(self) -> int:
        return int(self.weights.shape[0] * self.weights.shape[1])

    @property
    def uses_neighbours(self) -> bool:
        """Whether its predictions are by default conditioned on the training rows."""
        return self.given_training and self.network.dependence is not None

    def rows(self, purpose: str, remedy: str = "") -> Observations:
        """Return the training rows, or say that `purpose` cannot do without them."""
        if self.training is None:
            raise ValueError(
                f"This fit was saved without its training rows, which {purpose} needs. "
                f"{remedy or 'Save it with training_data=True.'}"
            )
        return self.training

    def remembered(self, find: Callable[[Fit, Observations, Any], T], n_draws: Any) -> T:
        """Return what a function finds of the training rows. The last such answer is kept."""
        about = find, self.weights, self.training, self.warp, self.network, self.covariates
        for known, draws, answer in self.memo:
            if draws == n_draws and all(map(is_, known, about)):
                return cast(T, answer)
        self.memo[:] = [(about, n_draws, answer := find(self, self.rows("conditioning"), n_draws))]
        return answer

    def as_listed(self, values: Array) -> Array:
        """Give each copy the values of the training row that stands for it, on the last axis."""
        return values if self.listed is None else values[..., self.listed]

    def listed_rows(self, purpose: str, remedy: str = "") -> Observations:
        """Return the training rows as the user listed them. Copies share their row's frequency."""
        rows = self.rows(purpose, remedy)
        if self.listed is None:
            return rows
        shares = rows.frequencies / np.bincount(self.listed)
        return replace(rows, frequencies=shares).take(self.listed)

    def left_out(self, rows: Observations) -> Array:
        """Return the weight of one observation of each row: all of a lighter or a surveyed one."""
        return np.minimum(rows.frequencies, np.inf if self.surveyed else 1)

    def thinned(self, n_draws: Any, auto: int = AUTO_DRAWS) -> Array:
        places = np.broadcast_to(np.arange(self.weights.shape[1]), self.weights.shape[:2])
        chosen, usual = thinned(places, n_draws, auto), thinned(places, "auto")
        if self.nested and chosen.size < usual.size:
            chosen = thinned(usual, n_draws, auto)
        return self.weights[:, chosen[0]]

    def for_serving(self) -> Fit:
        """Return the fit with only the draws of ``"auto"``. The sampler's statistics stay whole."""
        weights, scales = thinned(self.weights, "auto"), thinned(self.scales, "auto")
        few = self.predict_draws if self.nested else AUTO_DRAWS
        return replace(self, weights=weights, scales=scales, predict_draws=few)

    def predictor(self, codes: Array, n_draws: Any = "auto") -> Predictor:
        predictor = self.predictor_of(self.thinned(n_draws).astype(float), codes)
        if isinstance(dynamics := self.network.dependence, Dynamics):
            moments = self.covariates.moments(codes)
            return replace(predictor, field=Track.unseen(dynamics, moments, predictor.n_draws))
        if self.network.dependence:
            return replace(predictor, field=Field.unseen(self.places(codes), predictor.n_draws))
        return predictor

    def origins(
        self,
        codes: Array,
        X: Any = None,
        frequencies: Array | float = 1.0,
        own: Collection[int] = (),
    ) -> Origins:
        """Say how some rows are resampled. Weights are counts only if this fit's own were."""
        rows = self.training
        counted = rows is not None and not self.surveyed and np.any(rows.frequencies != 1)
        return Origins.of(self.covariates, self.n_rows, codes, X, frequencies * counted, own)

    def places(self, codes: Array) -> Array:
        assert self.network.dependence
        return self.covariates.places(codes, self.network.dependence.far)

    def predictor_of(
        self,
        weights: Array,
        codes: Array,
        pooled: bool = False,
        moved: dict[Slot, Array] | None = None,
    ) -> Predictor:
        x, keys = self.covariates.inputs(codes, moved), self.covariates.new_keys(codes, moved)
        if keys:
            x = np.column_stack([x, *keys.values()])
        flat = weights.reshape(-1, weights.shape[-1])
        new = tuple(
            NewLevels.like(
                *self.lookup(flat, kind)
                if isinstance(kind, Slot)
                else self.level_table(flat, *kind)
            )
            for kind in keys
        )
        return Predictor(self.network, self.warp, weights, x, pooled, new, self.n_jobs)

    def lookup(self, weights: Array, slot: Slot) -> tuple[Lookup, Array]:
        """Return a term's lookup, and its table."""
        assert slot.table is not None
        return self.network.lookups[slot.table], self.network.tables(weights)[slot.table]

    def level_table(self, weights: Array, j: int, gaps: bool = False) -> tuple[Lookup, Array]:
        """Return as a lookup what covariate j adds at each level, or for `gaps` its usual codes."""
        network, covariates, item = self.network, self.covariates, self.covariates.items[j]
        codes = np.array(item.usual) if gaps else np.arange(len(item.column.levels)) * 1.0
        lookup, size = Lookup(0, network.n_linear), len(codes)
        table = np.zeros((len(weights), network.n_linear, size))
        for slot in covariates.tables:
            if slot.covariate == j and slot not in covariates.clusters:
                lookup, table = self.lookup(weights, slot)
                table = table[..., codes.astype(int)]
        if item.width:
            own = covariates.covariate_of == j
            encoded = np.array([x for term in item.terms for x in item.inputs(term, codes)])
            first, *_, linear = (m.transpose(0, 2, 1) for m in network.split(weights))
            shifts, slopes, units = lookup.split(table)
            to_units = first[..., 1:][..., own] @ encoded + (units if lookup.n_units else 0)
            table = np.concatenate([shifts + linear[..., own] @ encoded, slopes, to_units], axis=1)
            lookup = replace(lookup, n_units=network.hidden[0])
        return replace(lookup, n_levels=size), table


def thinned(weights: Array, n_draws: Any, auto: int = AUTO_DRAWS) -> Array:
    """Return evenly spaced draws' weights, the same number from each chain."""
    chains, length = weights.shape[:2]
    if isinstance(n_draws, str) and n_draws in ("auto", "all"):
        wanted = auto if n_draws == "auto" else chains * length
    else:
        wanted = check.whole("n_draws", n_draws, 1, also=", 'auto' or 'all'")
    each = min(-(-wanted // chains), length)
    return weights[:, (np.arange(1, each + 1) * length) // each - 1]
