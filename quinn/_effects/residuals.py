"""Tilted draws, and how far each training row's response asks them to tilt.

A *tilt* adds to the outputs that have linear terms: a row's location, its spread and the odds of
each atom. The paper's model has no location, so there it leans the splines' weights instead.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quinn._data.response import Observations
from quinn._math.arrays import Array
from quinn._math.components import Components
from quinn._math.copula import as_values
from quinn._math.law import Law
from quinn._math.network import SPREAD, Network
from quinn._posterior.fitted_model import Fit
from quinn._posterior.predictor import Predictor

FEW_DRAWS = 8  # enough for what hardly differs from draw to draw
_NUDGE = 1e-5
_WEAKEST = 0.03  # of the information: a coarse grid cannot tell location and spread apart


@dataclass(frozen=True)
class Tilted(Predictor):
    """Draws that are tilted by their `slopes`, (n_draws, n_directions, p), on a `basis`, (n, p)."""

    slopes: Array | None = None
    basis: Array | None = None

    @classmethod
    def of(cls, predictor: Predictor, **own: Any) -> Tilted:
        return cls(**vars(replace(predictor)) | own)

    def offsets(self, rows: Array | slice) -> Array:
        offsets, size = super().offsets(rows), self.network.n_linear
        if self.slopes is not None and self.basis is not None and size:
            offsets = np.pad(offsets, [(0, 0), (0, max(size - offsets.shape[1], 0)), (0, 0)])
            offsets[:, : self.slopes.shape[1]] += self.slopes @ self.basis[rows].T
        return offsets

    def components(self, rows: Array | slice) -> Components:
        network = self.network
        outputs = network.outputs(self.flat, self.x[rows], self.offsets(rows))
        if self.slopes is not None and self.basis is not None and not network.adaptive:
            outputs += _leanings(network).T @ (self.slopes @ self.basis[rows].T)
        return network.distributions(outputs)


def _leanings(network: Network) -> Array:
    """Return what a tilt adds to the logits, for each atom and then along the splines."""
    size = network.basis.size
    line = np.r_[np.zeros(network.n_atoms), np.arange(size) - (size - 1) / 2]
    return np.vstack([np.eye(len(line))[: network.n_atoms], line])


@dataclass(frozen=True)
class Residuals:
    """Working residuals: each of `values` is `roots` times the tilt that is lacking, plus noise.

    That noise has a variance of about 1. `values` is (n_directions, n_draws, n_rows), for the draws
    in `weights`, and `roots` is (n_directions, n_rows).
    """

    weights: Array
    values: Array
    roots: Array

    @classmethod
    def of(cls, fit: Fit, rows: Observations, weights: Array) -> Residuals:
        if wanders(fit.network):
            return cls(weights, *_of_location(fit.predictor_of(weights[None], rows.codes), rows))
        few = fit.predictor_of(weights[None, :: -(-len(weights) // FEW_DRAWS)], rows.codes)
        sizes = few.map_rows(lambda block: _sizes(fit.network, few.components(block)))
        # A row that is censored or rounded says less than an exact one.
        known = few.each_of(_known, *rows.responses, reduce=lambda a: a.mean(axis=1))[0]
        known = np.where(fit.warp.on_atom(rows.lower).any(axis=0) & rows.point, 1, known)
        plain = fit.predictor_of(weights[None], rows.codes)
        scores = _scores(plain, rows, len(sizes))

        # A row's information is a common matrix times its own sizes. The divisor keeps both the
        # rows that say most, and those that were most unexpected, from deciding that matrix.
        factors = np.sqrt(rows.frequencies) / np.maximum(sizes, sizes.mean(axis=1, keepdims=True))
        mean = scores.mean(axis=1) * factors
        expected = (sizes * factors * known) @ (sizes * factors).T
        inverse = _inverse(mean @ mean.T / expected)
        errors = np.sqrt(np.diag(inverse))[:, None]
        scores /= (sizes * np.sqrt(known))[:, None]
        values = np.tensordot((inverse / errors).astype(np.float32), scores, 1)
        _smooth(values, plain, sizes, np.sqrt(known), rows.frequencies)
        return cls(weights, values, sizes * np.sqrt(known) / errors)


def wanders(network: Network) -> bool:
    """Whether the rows are a series, whose own distributions allow for levels that were never seen.

    Scores under those are far too small, and ask to narrow them. So only the location is tilted.
    """
    return bool(network.adaptive and network.dependence and network.dependence.series)


def _of_location(plain: Predictor, rows: Observations) -> tuple[Array, Array]:
    """Return `values` and `roots` that are plain distances from the median."""

    def distances(law: Law, *responses: Array) -> Array:
        seen, mass = (
            law.warp.observe(*(each[0] for each in responses)),
            1 - law.mixture.atom_mass.sum(axis=0),
        )
        v = seen.lower[None]
        if not seen.exact.all():  # an interval is stood for by its median
            middle = (law.mixture.cdf(v) + law.mixture.cdf(seen.upper[None])) / 2
            v = np.where(
                seen.exact, v, law.mixture.ppf(np.clip(middle / mass, 1e-6, 1 - 1e-6) * mass)
            )
        return np.vstack(
            [v - law.mixture.ppf(mass * np.full(v.shape, 0.5)), law.mixture.frame()[2]]
        )

    distance, spread = plain.each_of(distances, *rows.responses)
    smooth = ~(plain.warp.on_atom(rows.lower).any(axis=0) & rows.point)
    factors = smooth * (spread.mean(axis=1, keepdims=True) / spread).mean(axis=0)
    values = distance * smooth
    values -= smooth * values.sum(axis=1, keepdims=True) / max(smooth.sum(), 1)
    size = (values * factors).std() or 1
    return (values * factors)[None] / size, factors[None] / size


def _scores(plain: Predictor, rows: Observations, size: int) -> Array:
    """Return the slope of each row's log-likelihood in each direction: (size, n_draws, n)."""
    ones = np.ones((len(plain.x), 1))
    before = plain.each_of(Law.log_likelihood, *rows.responses)[0]
    scores = np.empty((size, *before.shape), np.float32)
    for k, nudge in enumerate(np.eye(size) * _NUDGE):
        nudged = Tilted.of(plain, slopes=nudge[None, :, None], basis=ones)
        with np.errstate(invalid="ignore"):
            scores[k] = (nudged.each_of(Law.log_likelihood, *rows.responses)[0] - before) / _NUDGE
    return np.nan_to_num(scores, copy=False, posinf=0, neginf=0)


def _smooth(
    values: Array, plain: Predictor, sizes: Array, factors: Array, frequencies: Array
) -> None:
    """Keep, of how the residuals differ between draws, only what the draws' distributions predict.

    The rest depends on the responses' noise, which the bootstrap counts. It would count twice.
    """
    network, mean = plain.network, values.mean(axis=1, keepdims=True)

    def moves(rows: slice) -> Array:
        outputs = network.outputs(plain.flat, plain.x[rows], plain.offsets(rows))
        members, own = network.distributions(outputs), sizes[:, rows]
        shape = own[SPREAD if network.adaptive else -1]
        parts = [members.atoms / own[network.atoms], members.theta / shape]
        if network.adaptive:
            frame = np.stack([members.location, np.log(members.spread)], axis=1)
            parts += [frame * own[:2], outputs[:, network.tails.start :] * shape]
        found = np.concatenate(parts, axis=1) * factors[rows]
        return np.asarray(found - found.mean(axis=0)).transpose(1, 0, 2)

    square, cross = np.zeros(1), np.zeros(1)
    for rows in plain.blocks():
        flat = (found := moves(rows)).reshape(len(found), -1)
        weighted = (found * frequencies[rows]).reshape(flat.shape)
        square = square + weighted @ flat.T
        cross = cross + weighted @ values[..., rows].reshape(len(values), -1).T
    slopes = np.linalg.lstsq(square, cross, rcond=1e-10)[0].T
    for rows in plain.blocks():
        values[..., rows] = mean[..., rows] + np.tensordot(slopes, moves(rows), 1)


def _sizes(network: Network, members: Components) -> Array:
    """Return the root of each row's information in each direction, up to a common factor."""
    masses = np.concatenate([members.atoms, members.theta], axis=1)
    logits = _leanings(network)
    squares = (logits**2 @ masses - (logits @ masses) ** 2).mean(axis=0)
    if network.adaptive:
        smooth, spread = members.theta.sum(axis=1).mean(axis=0), members.spread.mean(axis=0)
        squares = np.vstack([smooth / spread**2, smooth, squares[:-1]])
    return np.asarray(np.sqrt(np.maximum(squares, 1e-12)))


def _known(law: Law, *responses: Array) -> Array:
    return 1 / as_values(*law.pit_range(*responses))[1:]


def _inverse(information: Array) -> Array:
    scale = np.sqrt(np.maximum(np.diag(information), 1e-12))
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return np.asarray((vectors / np.maximum(values, _WEAKEST)) @ vectors.T / np.outer(scale, scale))
