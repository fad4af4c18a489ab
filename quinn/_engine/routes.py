"""Where a covariate's inputs may go, if the user gave it a direction, a line or an exposure's part.

A direction is kept by construction. Such inputs reach only the *rising* hidden units, by weights
of one sign, and those units reach only each other and the outputs that move every quantile one way.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from quinn._engine.constraints import Constraints
from quinn._engine.prior import Prior, Source
from quinn._math.arrays import Array
from quinn._math.lookups import LOCATION
from quinn._math.network import SPREAD, Network
from quinn._math.warp import Warp

_FREE = np.nan  # in place of a sign
_FIRST_RISING, _RISING = 1 / 3, 3 / 4  # shares of a layer's units
# Prior SDs of a straight line's slope in mu, log s and an atom's logit, for standardised x and y.
_LINE_LOCATION, _LINE_SPREAD, _LINE_ATOM = 1.0, 0.3, 1.0
# The same for an exposure's logarithm. A sum of independent parts has a slope of -1/2 in log s.
_EXPOSURE_SPREAD, _EXPOSURE_ATOM = 0.5, 1.0
# For counts: a Poisson count's two deltas, the SDs of their logarithms and of the atom's bias, and
# the factor on the other weights of the atom and the splines.
_POISSON_DELTAS, _COUNT_TAIL, _COUNT_ATOM, _NEARER = (0.9, 1.7), 0.3, 0.5, 1 / 3
_EXPOSED_BIAS = 5.0  # events may be so rare, or so common, that few rows or none are zero


def routed(
    prior: Prior, network: Network, sources: Sequence[Source], warp: Warp, strength: float
) -> Prior:
    """Return the prior with the signs, the zeros and the fixed weights that the sources ask for."""
    signs, constants = np.full(network.size, _FREE), np.zeros(network.size)
    first, *_, linear = network.split(signs)
    places = network.split(np.arange(network.size))[-1]
    # An atom on a bound may gain or lose. Any other would take from both sides of itself.
    atoms = np.array(warp.atoms)
    sides = ((atoms >= warp.upper) * 1.0 - (atoms <= warp.lower)) * (not network.exposure)
    upward = np.array([1, 0, *sides])
    if network.directed:
        share = np.mean([bool(s.direction) for s in sources if len(s.inputs)])
        rising = _rising_units(network, signs, upward, float(share))
    for source in sources:
        own = np.concatenate([source.inputs, source.line, source.waves]).astype(np.intp)
        if source.route != "units" or source.direction:
            first[1 + own] = 0
        if source.direction:
            linear[own] = source.direction * upward
            if source.route == "units":
                first[1 + own, :rising] = source.direction
        if source.route == "line":
            sizes = [_LINE_LOCATION, _LINE_SPREAD, *[_LINE_ATOM] * network.n_atoms]
            prior = prior.fixed(places[own], strength * np.array(sizes))
        if source.route == "exposure":
            prior = _exposed(prior, network, source, linear, strength)
            constants[places[own[0], LOCATION]] = 1
    held = np.flatnonzero(~np.isnan(signs))
    return replace(prior, constraints=Constraints(held, signs[held], constants[held]))


def _exposed(
    prior: Prior, network: Network, source: Source, signs: Array, strength: float
) -> Prior:
    """Set the `signs` of an exposure's linear terms, and the sizes that suit a logged mean."""
    *_, last, linear = network.split(np.arange(network.size))
    bias, main, atoms = last[0], source.inputs[0], network.atoms
    signs[np.concatenate([source.inputs, source.line, source.waves]), LOCATION] = 0
    signs[main, SPREAD] = signs[source.line, atoms] = 0
    prior = prior.fixed(linear[main, :1], 1).fixed(bias[: network.n_linear], _EXPOSED_BIAS)
    prior = prior.fixed(linear[source.line, SPREAD], strength * _EXPOSURE_SPREAD)
    prior = prior.fixed(linear[main, atoms], strength * _EXPOSURE_ATOM)
    if not (network.exposure and network.exposure.counts):
        return prior
    # A count is at least 1, so its chance alone must keep the proportion where events are rare.
    signs[main, atoms] = 0
    # The zeros and the shape are held nearer a Poisson count's, which a small table cannot show.
    unit = prior.unit.copy()
    for places in (last[:, atoms], linear[:, atoms], last[:, network.splines]):
        unit[places] *= _NEARER
    prior = replace(prior, unit=unit)
    prior = prior.fixed(bias[atoms], _COUNT_ATOM).fixed(bias[network.tails], _COUNT_TAIL)
    mean = np.append(prior.logits.mean[:-2], np.log(_POISSON_DELTAS))
    return replace(prior, logits=replace(prior.logits, mean=mean))


def _rising_units(network: Network, signs: Array, upward: Array, share: float) -> int:
    """Set the signs after the first layer, and return how many of its units rise.

    Few of the first layer's do, unless a large `share` of the covariates have a direction, since
    the rest can feed any later unit. Most of a later layer's do, or mu would get little from them.
    """
    shares = [max(_FIRST_RISING, _RISING * share)] + [_RISING] * len(network.hidden[1:])
    counts = [max(min(round(n * s), n - 1), 1) for n, s in zip(network.hidden, shares, strict=True)]
    _, *middle, last, _ = network.split(signs)
    for layer, before, after in zip(middle, counts, counts[1:], strict=False):
        layer[1 : 1 + before] = np.arange(layer.shape[1]) < after
    last[:, network.stretches] = 0
    rising = last[1 : 1 + counts[-1]]
    rising[:] = 0
    rising[:, : network.n_linear], rising[:, network.stretches] = upward, (-1, 1)
    return counts[0]
