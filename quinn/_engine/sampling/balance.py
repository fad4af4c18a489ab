"""Coordinates in which the outputs' biases and linear terms follow the hidden units.

The data pin down the sum of the two, so in plain coordinates a unit can only move in steps
as small as that sum's standard error. Here Stan samples each term's standardised departure
from the value that would balance the units. The posterior is unchanged, and all that is
left stiff is the units' nonlinear part. ``stan/include/balance.stan`` has the map.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quinn._engine.problem import Problem
from quinn._math.arrays import Array
from quinn._math.lookups import LOCATION
from quinn._math.rows import OPEN_END

_LARGEST = 500_000  # entries of the coupling, so about 500 inputs. More would cost too much
# Enough anchors for a steady regression, yet only a few percent of a gradient's cost.
_ANCHORS_A_TERM, _ROWS_AN_ANCHOR, _FEWEST_ANCHORS = 3, 20, 64
_PLAIN_CHANCE = 0.25  # of the mean leverage, added to every row's so that none is left out
_SURVEYED_ROWS = 20_000  # the constants need only be roughly right
_PAIRS = 1 << 15  # draws times anchors, evaluated at once


@dataclass(frozen=True)
class Balance:
    """The map's constants. All but `anchors` start with the axes (output, term).

    A term is an output's bias or one of its linear weights. The log-likelihood's slope in
    the terms w is taken to be ``centre - response @ f - coupling @ w``, where f is what the
    hidden units give that output at the anchor rows. `places` are the terms' positions
    among the weights, in the order in which they are solved.
    """

    anchors: Array  # the inputs of a few rows, which stand in for all
    places: Array
    centre: Array
    coupling: Array
    response: Array

    @classmethod
    def none(cls, n_inputs: int) -> Balance:
        """Return the plain coordinates."""
        terms = np.empty((0, 1 + n_inputs))
        square, response = np.empty((*terms.shape, 1 + n_inputs)), np.empty((*terms.shape, 0))
        return cls(np.empty((0, n_inputs)), terms.astype(int), terms, square, response)

    @classmethod
    def learn(cls, problem: Problem, positions: Array, rng: np.random.Generator) -> Balance:
        """Fit the constants to a chain's recent positions."""
        network = problem.network
        if not 0 < network.n_linear * (1 + network.n_inputs) ** 2 <= _LARGEST:
            return cls.none(network.n_inputs)
        weights, multipliers = problem.prior.unpack(positions)
        rows = rng.permutation(len(problem.rows))[:_SURVEYED_ROWS]
        design = np.column_stack([np.ones(len(rows)), problem.rows.x[rows, : network.n_inputs]])
        information = _information(problem, weights[-1], rows)
        information *= problem.rows.frequency[rows] * len(problem.rows) / len(rows)
        *_, last, linear = network.split(np.arange(network.size))
        terms = np.vstack([last[0, : network.n_linear], linear]).T
        typical = np.exp(np.log(multipliers[:, terms]).mean(axis=0))
        chosen, chance = _choose_anchors(design * typical[0], information[0], rng)
        held = problem.prior.constraints.places
        roots = [
            design * tau * np.sqrt(each)[:, None]
            for tau, each in zip(typical, information, strict=True)
        ]
        if problem.links:  # dependent rows say far less of a level or a trend than their number
            roots[LOCATION] = problem.links.innovations(rows, roots[LOCATION], weights[-1])
        parts = [
            _eliminate(
                own, tau, root, design[chosen] * tau, each[chosen] / chance, np.isin(own, held)
            )
            for own, tau, root, each in zip(terms, typical, roots, information, strict=True)
        ]
        places, coupling, response = map(np.array, zip(*parts, strict=True))
        found = cls(design[chosen, 1:], places, np.zeros(places.shape), coupling, response)
        return found._centred(problem, positions)

    def to_sampled(self, problem: Problem, positions: Array) -> Array:
        """Map plain positions, z followed by log t in each row, to those that Stan samples."""
        weights, multipliers = problem.prior.unpack(positions)
        result = positions.copy()
        result[:, self.places] -= multipliers[:, self.places] * self._slope(problem, weights)
        result[:, self.places] /= np.sqrt(self._pivots(multipliers))
        return result

    def to_plain(self, problem: Problem, sampled: Array) -> tuple[Array, Array]:
        """Undo `to_sampled`, and return too what the map adds to each position's log density."""
        weights, multipliers = problem.prior.unpack(sampled)
        pull, pivots = self._pull(problem, weights), self._pivots(multipliers)
        tau, z = multipliers[:, self.places], sampled[:, self.places] / np.sqrt(pivots)
        held = np.isin(self.places, problem.prior.constraints.places)
        for j in range(self.places.shape[1]):
            z[..., j] += tau[..., j] * pull[..., j] / pivots[..., j]
            term = np.where(held[:, j], weights[:, self.places[:, j]], tau[..., j] * z[..., j])
            pull -= self.coupling[..., j] * term[..., None]
        result = sampled.copy()
        result[:, self.places] = z
        return result, -0.5 * np.log(pivots).sum(axis=(1, 2))

    def rescaled(self, problem: Problem, sampled: Array, plain: Array, new: Array) -> Array:
        """Return `to_sampled` of a `new` position that has a known one's weights and other scales.

        The slope depends on the weights alone, so the network need not be run again.
        """
        both = problem.prior.multipliers(np.array([plain, new])[:, len(problem.prior.unit) :])
        tau, root = both[:, self.places], np.sqrt(self._pivots(both))
        slope = (plain[self.places] - sampled[self.places] * root[0]) / tau[0]
        result = new.copy()
        result[self.places] = (new[self.places] - tau[1] * slope) / root[1]
        return result

    def plain_data(self) -> dict[str, Any]:
        """Return the data that ``quinn.stan`` takes."""
        return {
            "J": len(self.places),
            "N_anchor": len(self.anchors),
            "anchor": self.anchors,
            "place": self.places + 1,
            "centre": self.centre,
            "coupling": self.coupling,
            "response": self.response,
        }

    def packed(self) -> Array:
        """Return the numbers that ``balance.hpp`` reads."""
        outputs, terms, anchors = self.response.shape
        each = np.hstack([self.places, self.centre, self.coupling.reshape(outputs, terms * terms)])
        rows = np.hstack([self.anchors, self.response.reshape(outputs * terms, anchors).T])
        return np.concatenate([[outputs, anchors], each.ravel(), rows.ravel()])

    def _centred(self, problem: Problem, positions: Array) -> Balance:
        """Set the centre so that these positions' departures are about zero."""
        weights, multipliers = problem.prior.unpack(positions)
        level = replace(self, centre=self.centre - self._slope(problem, weights).mean(axis=0))
        departure = level.to_sampled(problem, positions)[:, self.places]
        spread = multipliers[:, self.places] / np.sqrt(self._pivots(multipliers))
        # The prior holds each term a little off the likelihood's peak, so some slope is left.
        # A term that is switched off says nothing of that slope, so shrink it by its own variance.
        variance = np.diagonal(self.coupling, axis1=1, axis2=2)
        left = (
            (departure * spread).sum(axis=0) * variance / (1 + (spread**2).sum(axis=0) * variance)
        )
        return replace(self, centre=level.centre + left)

    def _slope(self, problem: Problem, weights: Array) -> Array:
        """Return the likelihood's slope in each term, at these weights: (draw, output, term)."""
        coupled = np.einsum("ojk,dok->doj", self.coupling, weights[:, self.places])
        return self._pull(problem, weights) - coupled

    def _pivots(self, multipliers: Array) -> Array:
        return 1 + np.diagonal(self.coupling, axis1=1, axis2=2) * multipliers[:, self.places] ** 2

    def _pull(self, problem: Problem, weights: Array) -> Array:
        """Return what `_slope` would be if all the terms were zero."""
        network = replace(problem.network, lookups=())  # the anchors have no levels
        units = weights[:, : network.size].copy()
        units[:, self.places] = 0
        slopes = []
        for block in np.array_split(units, 1 + len(units) * len(self.anchors) // _PAIRS):
            share = network.outputs(block, self.anchors)[:, : len(self.places), :, None]
            slopes.append(self.centre - (self.response @ share)[..., 0])
        return np.concatenate(slopes)


def _information(problem: Problem, weights: Array, rows: Array) -> Array:
    """Return roughly what each row tells about each output that has linear terms."""
    network = replace(problem.network, spread_floor=0.0)
    components = network.components(weights[None], problem.rows.x[rows])
    excess, atoms = components.spread[0], components.atoms[0]
    s, width = (
        problem.network.spread_floor + excess,
        (problem.rows.upper - problem.rows.lower)[rows],
    )
    # An interval that is wide beside s blurs the response, and one open end halves its worth.
    blur = np.where(width > OPEN_END / 2, 0.5, 1 / (1 + (width / s) ** 2 / 12))
    seen = (1 - atoms.sum(axis=0)) * blur
    location, on_atoms = seen / s**2, atoms * (1 - atoms)
    if network.exposure and network.n_atoms:  # the two outputs each move both mu and the atom
        location, on_atoms = on_atoms + location * (1 - atoms) ** 2, on_atoms + location * atoms**2
    return np.vstack([location, seen * (excess / s) ** 2, on_atoms])


def _precision(design: Array, information: Array) -> Array:
    """Return a regression's posterior precision. In z's units the prior's is the identity."""
    precision = (design.T * information) @ design
    # The sliver outweighs rounding, when columns are collinear and the rows' weights huge.
    return precision + np.diag(1 + 1e-10 * np.diag(precision))


def _choose_anchors(
    design: Array, information: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Pick rows, favouring those with leverage, such as a rare level's. Give their chances too."""
    count = max(_ANCHORS_A_TERM * design.shape[1], len(design) // _ROWS_AN_ANCHOR, _FEWEST_ANCHORS)
    count += -count % 16  # whole vectors cost no more
    if count >= len(design):
        return np.arange(len(design)), np.ones(len(design))
    inverse = np.linalg.inv(_precision(design, information))
    leverage = information * np.abs(np.sum(design @ inverse * design, axis=1))
    # Priority sampling, which draws without replacement and has simple unbiased weights.
    priority = leverage + _PLAIN_CHANCE * leverage.mean() + 1e-300
    keys = priority / (1 - rng.random(len(priority)))
    order = np.argsort(-keys)
    return order[:count], np.minimum(priority[order[:count]] / keys[order[count]], 1)


def _eliminate(
    places: Array, tau: Array, root: Array, anchors: Array, weight: Array, held: Array
) -> tuple[Array, Array, Array]:
    """Return one output's places, coupling and response, all from designs in z's units.

    That of all the rows is the `root` of their information, and the `anchors` have a `weight` each.
    Each term takes those before it as known, and integrates out those after it under their
    typical scales. So the best determined go last: their scales matter least. The terms that
    are `held` to a sign or a value go first, and are sampled as they are.
    """
    precision = _precision(root, np.ones(len(root)))
    order = np.argsort(np.diag(precision) * ~held, kind="stable")
    back = order[::-1]
    upper = np.linalg.cholesky(precision[np.ix_(back, back)])[::-1, ::-1]
    rows = np.diag(upper)[:, None] * upper.T
    regression = np.linalg.solve(_precision(anchors, weight), anchors.T * weight)[order]
    tau, coupling = tau[order], rows - np.eye(len(tau))
    np.fill_diagonal(coupling, np.maximum(np.diag(coupling), 0))
    coupling[held[order]] = rows[held[order]] = 0
    return places[order], coupling / np.outer(tau, tau), rows @ regression / tau[:, None]
