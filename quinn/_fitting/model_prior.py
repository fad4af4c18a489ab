"""Builds the prior in one pass: each term gives its own weights theirs, and then each layer."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from quinn._data.terms.numbers import Value
from quinn._data.terms.term import Slot, Term
from quinn._engine.prior import POOLED, Prior
from quinn._engine.prior_builder import FIRM, UNUSED, PriorBuilder
from quinn._fitting.tail_choice import Tails
from quinn._fitting.wide_tables import Pool
from quinn._math.arrays import Array
from quinn._math.dynamics import LEVEL, SLOPE, Dynamics
from quinn._math.lookups import LOCATION
from quinn._math.network import SPREAD, Network
from quinn._math.warp import Warp

# The sizes below are prior SDs for standardised x and y, as docs/model.md lists them.
_PAPER_SCALE = 30.0
_NEARLY_FIXED, _LAYER_FIRMNESS = 30, 4  # firmnesses. The data say how much a later layer bends
_BETWEEN_LAYERS, _LATER_BIAS = 1.5, 0.5  # keep a later layer's sums about as wide as the first's
_SPARSE = 0.35  # the factor on weights with heavy tails, whose SD would be 4.7 times the usual
# What the hidden units add to each output, in all. Few rows speak of a tail, so it varies least.
_TO_LOCATION, _TO_SPREAD, _TO_SPLINES, _TO_TAILS, _TO_ATOMS = 0.9, 0.65, 0.35, 0.15, 1.2
_TO_STRETCH = 0.5  # from the units that a direction goes through, to each side's width
# The biases of mu, log s and an atom. Noise may be far smaller than y's spread, and an atom rare or
# nearly certain. With an exposure, events may be so rare or so common that no row is zero.
_BIASES, _EXPOSED_BIAS = (1.0, 1.5, 2.0), 5.0
_SPLINE_BIAS = 0.4
# The logits of a dependence's log range within its limits, which is then about even, and of a share
# or a correlation. A level's or a slope's share may be anything from nothing to nearly all.
_RANGE, _SHARE, _WANDERING = 1.6, 2.5, 4.0
_TREND, _ROWS_FOR_SPREAD, _STEADIEST = 1.0, 600, 0.1  # see `_of_a_series`
_POOLED_GAIN, _POOLED_FIRMNESS = 3, 4  # the hidden units pass on only a part of a slope
_LEAST_SPREAD, _ABOVE_NOISE = 0.6, 0.3  # s for noise with an SD of 1; the SD of log s above that
_UNSEEN_SPLINE = 3.0  # enough for a second mode
_OUTER = 3.0  # the outermost splines are this much freer, so that the bulk does not decide delta
# For counts: a Poisson count's two deltas, the SDs of their logarithms and of the atom's bias, and
# the factor on the other weights of the atom and the splines.
_POISSON_DELTAS, _COUNT_TAIL, _COUNT_ATOM, _NEARER = (0.9, 1.7), 0.3, 0.5, 1 / 3


def make_prior(
    network: Network, slots: Sequence[Slot], n: float, strength: float = 1, *,
    warp: Warp | None = None, blindness: float = 0, wide: Array | float = 0,
    signs: Array | float = 0, firm: Collection[int] = (), pooled: Pool | None = None,
    tails: Tails | None = None, located: Collection[int] = (),
) -> Prior:  # fmt: skip
    """Build the prior for n rows, with every size multiplied by `strength`.

    `blindness` runs from 0 to 1 as censoring hides the whole distribution. `wide` is the least SD
    of each weight that must not be shrunk, and `signs` holds any whose sign is not 0. The `firm`
    inputs are never switched off. The `pooled` covariates share one scale.
    """
    if not any(len(slot.inputs) for slot in slots):  # the network still has one input, of zeros
        slots = [Slot(Term(), 0, "none", np.arange(1)), *slots]
    pooled, tails = pooled or Pool(), tails or Tails()
    own = [slot for slot in slots if slot.covariate not in pooled.slopes]
    main = [(s.term.scale(s), s) for s in own if s.term.main for _ in s.inputs]
    widths = Counter(scale for scale, _ in main) or Counter([POOLED])
    directed = len({scale for scale, s in main if s.direction and scale == s.name}) / len(widths)
    owners = [slot.name for slot in slots for _ in slot.inputs]
    # An atom on a bound may gain or lose. Any other would take from both sides of itself.
    sides = [0] * network.n_atoms
    if warp and not network.exposure:
        sides = [(atom >= warp.upper) - (atom <= warp.lower) for atom in warp.atoms]
    prior = PriorBuilder(network, n, strength, widths, owners, directed, sides)
    prior.wide[:], prior.firm = wide, set(firm)
    if not network.adaptive:
        return _paper(prior, slots)
    prior.hold(np.flatnonzero(signs), np.extract(signs, signs))
    for slot in own:
        slot.term.prior(prior, slot)
        slot.term.signs(prior, slot)
    _layers(prior, blindness, tails.sd)
    if len(network.hidden) > 1:
        _sparse(prior, own)
    _pool(prior, slots, pooled)
    if network.directed:
        _rising_units(prior)
    if network.dependence:
        count = network.n_of_dependence
        sizes = np.where(np.arange(count) < count // 2, _RANGE, _SHARE)
        sizes[count // 2 :][LEVEL : SLOPE + 1] = _WANDERING
        prior.fix(np.arange(-count, 0), sizes, scaled=False)
    if isinstance(network.dependence, Dynamics):
        _of_a_series(prior, [slot for slot in slots if slot.covariate in located])
    return _of_counts(prior) if prior.of_counts else prior.finish(np.array(tails.means))


def _paper(prior: PriorBuilder, slots: Sequence[Slot]) -> Prior:
    for slot in slots:
        places = prior.first[slot.inputs] if slot.table is None else prior.tables[slot.table]
        prior.share(f"input: {slot.name}", _PAPER_SCALE, 1, places)
    prior.share("bias", _PAPER_SCALE, 1, prior.layers[0][0])
    for depth, layer in enumerate(prior.layers[1:], start=2):
        prior.share(f"layer {depth}", _PAPER_SCALE, 1, layer)
    return prior.finish()


def _layers(prior: PriorBuilder, blindness: float, tail_sd: float) -> None:
    network, (first, *middle, last) = prior.network, prior.layers
    bias, units = last[0], last[1:]
    prior.share("bias", 1.0, _NEARLY_FIXED, first[0])
    for depth, layer in enumerate(middle, start=2):
        size = _BETWEEN_LAYERS / np.sqrt(len(layer) - 1)
        prior.share(f"layer {depth}", size, _LAYER_FIRMNESS, layer[1:])
        prior.fix(layer[0], _LATER_BIAS)
    # This keeps the outputs' prior variance the same at any width.
    each = 1 / np.sqrt(network.hidden[-1])
    prior.share("location", _TO_LOCATION * each, _NEARLY_FIXED, units[:, LOCATION])
    prior.share("spread", _TO_SPREAD * each, FIRM, units[:, SPREAD])
    prior.share("shape", _TO_SPLINES * each, FIRM, units[:, network.splines])
    outer = 1 + (_OUTER - 1) * np.linspace(-1, 1, network.basis.size) ** 4
    # Where a sliver of one tail is all that was seen, it must not vouch for the shape of the rest.
    times = np.hypot(outer, _UNSEEN_SPLINE * blindness / _SPLINE_BIAS)
    prior.share("shape bias", _SPLINE_BIAS, 1 + FIRM * blindness, bias[network.splines], times)
    prior.fix(units[:, network.tails], _TO_TAILS * each)
    prior.fix(bias[network.tails], tail_sd)
    for side, weights in zip(("lower", "upper"), last[:, network.stretches].T, strict=False):
        prior.share(f"{side} stretch", _TO_STRETCH * each, FIRM, weights)
    prior.share("atoms", _TO_ATOMS * each, FIRM, units[:, network.atoms])
    sizes = _EXPOSED_BIAS if network.exposure else prior.by_output(*_BIASES)
    prior.fix(bias[: network.n_linear], sizes, scaled=not network.exposure)


def _sparse(prior: PriorBuilder, slots: Sequence[Slot]) -> None:
    """Make most first weights small and a few large, so a unit reads few inputs, as a tree does.

    A large weight on a wave would make spikes between the rows, so the waves' stay normal.
    """
    for slot in (slot for slot in slots if slot.term.main):
        places = prior.first[slot.inputs]
        shrunk = places[prior.wide[places] == 0]
        prior.factor[shrunk], prior.heavy[shrunk] = _SPARSE, True


def _pool(prior: PriorBuilder, slots: Sequence[Slot], pool: Pool) -> None:
    """Send them through the hidden units alone, so that their sum levels off and can move s."""
    least = min(pool.slopes.values(), default=0)
    for slot in (slot for slot in slots if slot.covariate in pool.slopes):
        times = pool.slopes[slot.covariate] / least
        prior.share(POOLED, _POOLED_GAIN * least, _POOLED_FIRMNESS, prior.first[slot.inputs], times)
        prior.fix(prior.linear[slot.inputs], UNUSED)
    if pool.noise and not prior.network.exposure:
        # Nothing else would keep s from sinking, as the pooled columns took the noise from it.
        bias = prior.layers[-1][0, [SPREAD]]
        prior.fix(bias, _ABOVE_NOISE, scaled=False)
        prior.hold(bias, 1, at=np.log(_LEAST_SPREAD * pool.noise) / _ABOVE_NOISE)


def _rising_units(prior: PriorBuilder) -> None:
    """Let those units reach only each other, and the outputs that move every quantile one way."""
    network, counts, (_, *middle, last) = prior.network, prior.rising, prior.layers
    for layer, before, after in zip(middle, counts, counts[1:], strict=False):
        prior.hold(layer[1 : 1 + before], np.arange(layer.shape[1]) < after)
    rising = last[1 : 1 + counts[-1]]
    prior.hold(np.append(last[:, network.stretches], rising), 0)
    prior.hold(rising[:, : network.n_linear], prior.upward)
    prior.hold(rising[:, network.stretches], np.array([-1, 1]))


def _of_a_series(prior: PriorBuilder, slots: Sequence[Slot]) -> None:
    """Leave the trend unshrunk, and keep a short series' spread nearly steady.

    A level that has wandered far is moved by any change in the spread, which then passes for trend.
    """
    steady = float(np.clip(prior.n / _ROWS_FOR_SPREAD, _STEADIEST, 1))
    prior.factor[prior.layers[-1][1:, SPREAD]] = steady
    for slot in slots:
        if slot.term.main:
            prior.factor[prior.linear[slot.inputs, SPREAD]] = steady
        if type(slot.term) is Value:
            prior.fix(prior.linear[slot.inputs, LOCATION], _TREND)


def _of_counts(prior: PriorBuilder) -> Prior:
    """Hold the zeros and the shape nearer a Poisson count's, which a small table cannot show."""
    network, last = prior.network, prior.layers[-1]
    for places in (
        last[1:, network.atoms],
        prior.linear[:, network.atoms],
        last[:, network.splines],
    ):
        prior.factor[places] = _NEARER
    prior.fix(last[0, network.atoms], _COUNT_ATOM, scaled=False)
    prior.fix(last[0, network.tails], _COUNT_TAIL, scaled=False)
    return prior.finish(np.log(_POISSON_DELTAS))
