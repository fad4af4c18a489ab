"""The kernel, the plain Stan program, NumPy and finite differences all give one likelihood."""

from dataclasses import replace

import numpy as np
import pytest
from support import network, problem
from twins import BUILDS, assert_same, kernel, position, stan

from quinn._engine.build.programs import SOURCES, stan_program
from quinn._engine.constraints import Constraints
from quinn._engine.sampling.balance import Balance
from quinn._math.exposure import Exposure
from quinn._math.law import Law
from quinn._math.network import SPREAD
from quinn._math.warp import Warp

pytestmark = pytest.mark.plain_stan
KINDS = ["exact", "rounded", "narrow", "nearly narrow", "censored", "atoms", "edges", "late"]


@pytest.fixture(autouse=True)
def as_sampled(monkeypatch):
    """Only predictions turn an exposure's scale straight."""
    monkeypatch.setattr(Exposure, "turn", lambda *_: np.inf)


def case(adaptive, kind, n, hidden=(5,), order=3, tables=False, **kinds):
    rng = np.random.default_rng(n)
    y = rng.normal(size=n) if adaptive else rng.uniform(0.05, 0.9, n)
    lower, upper, warp = y.copy(), y.copy(), Warp()
    if step := {"rounded": 0.3, "narrow": 1e-6, "nearly narrow": 0.02}.get(kind):
        warp = Warp(resolution=step)
    if kind in ("censored", "atoms", "late"):
        upper[::3], lower[1::5] = np.inf, -np.inf
        upper[2::7] += 0.4
    if kind in ("atoms", "late"):
        warp = Warp(atoms=(0.25, 0.5))
        lower[::4] = upper[::4] = 0.25
    if kind == "zeros":
        warp = Warp(atoms=(0.25,))
        upper[1::3] += 0.4
        lower[::4] = upper[::4] = 0.25
    if kind == "edges":
        lower[::2] = upper[::2] = np.resize(
            [-1e6, 3e3, 80, 1e10] if adaptive else [0, 1], len(y[::2])
        )
        if adaptive:
            upper[2::8], lower[::16] = np.inf, -np.inf
    net = network(adaptive, 3, hidden, len(warp.atoms), 6, order, tables, **kinds)
    entry = lower - rng.choice([0.05, 0.5, np.inf], n) if kind == "late" else None
    posed, seen = problem(net, lower, upper, warp, entry=entry)
    # Every weight is free, so that each partial is checked. Signs have a test of their own.
    free = Constraints(np.empty(0, int), np.empty(0), np.empty(0))
    return replace(posed, prior=replace(posed.prior, constraints=free)), seen, warp


def log_prior(posed, z, log_t):
    return -z @ z / 2 + posed.prior.firmness @ (log_t - np.exp(2 * log_t) / 2)


def check_everything(posed, seen, warp, folder, size=1.0, builds=(None,)):
    posed, z, log_t = position(posed, size)
    plain = stan(posed, "stan", z, log_t)
    assert_same(stan(posed, "fused", z, log_t), plain)
    multipliers = posed.prior.multipliers(log_t)
    likelihood = plain[0] - log_prior(posed, z, log_t), (plain[1][: len(z)] + z) / multipliers
    weights, shape = posed.prior.weights(np.append(z, log_t)), posed.prior.logits
    slopes = 1 + 3 * posed.prior.cubic * (z * multipliers) ** 2
    cubed = z * multipliers + posed.prior.cubic * (z * multipliers) ** 3
    ahead, behind = (shape.apply(cubed + h * np.eye(len(z))) for h in (1e-6, -1e-6))
    by_independent = slopes[:, None] * (ahead - behind) / 2e-6
    for flags in builds:
        value, gradient = kernel(posed, weights, folder, flags)
        assert_same((value, by_independent @ gradient), likelihood)
    law = Law(posed.network.components(weights[None], posed.rows.x), warp)
    terms = law.log_likelihood(*seen)[0]
    assert posed.rows.frequency @ terms == pytest.approx(likelihood[0], rel=1e-7)


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("size", [1, 30], ids=["mild", "saturated"])
def test_every_kind_of_row_on_every_instruction_set(adaptive, kind, size, tmp_path):
    check_everything(*case(adaptive, kind, 150, (7, 4)), tmp_path, size, [None, *BUILDS.values()])


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("n", [1, 3, 4, 5, 7, 8, 9, 15, 16, 17, 63, 64, 65, 127, 128, 129, 4097])
def test_sizes_around_the_vector_and_tile_widths(adaptive, n, tmp_path):
    for kind in ("exact", "rounded"):
        check_everything(*case(adaptive, kind, n), tmp_path, builds=BUILDS.values())


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize(("kind", "n"), [("exact", 1), ("late", 150), ("rounded", 4200)])
def test_lookups(adaptive, kind, n, tmp_path):
    posed = case(adaptive, kind, n, (7, 4), tables=True)
    check_everything(*posed, tmp_path, builds=[None, *BUILDS.values()])


@pytest.mark.parametrize("kind", ["exact", "rounded", "narrow", "censored", "zeros"])
@pytest.mark.parametrize(
    "kinds",
    [
        {"directed": True},
        {"exposure": Exposure(1, counts=True)},
        {"directed": True, "exposure": Exposure(-2, counts=False)},
        {"directed": True, "exposure": Exposure(0, counts=True, ordered=True)},
    ],
    ids=["directed", "counts", "both", "directed counts"],
)
def test_directions_and_exposures(kind, kinds, tmp_path):
    posed = case(True, kind, 150, (7, 4), tables=True, **kinds)
    check_everything(*posed, tmp_path, builds=[None, *BUILDS.values()])


@pytest.mark.parametrize(("hidden", "order"), [((1,), 1), ((13,), 2), ((3, 9, 2), 5)])
def test_other_layers_and_spline_orders(hidden, order, tmp_path):
    check_everything(*case(False, "atoms", 40, hidden, order), tmp_path)
    check_everything(*case(True, "atoms", 40, hidden), tmp_path)


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("kind", KINDS)
def test_the_plain_gradient_matches_finite_differences(adaptive, kind):
    posed, z, log_t = position(case(adaptive, kind, 30, tables=kind == "late")[0])
    _, gradient = stan(posed, "stan", z, log_t)
    for seed in range(2):
        step = 1e-4 * np.random.default_rng(seed).normal(size=len(gradient))
        ahead, behind = (
            stan(posed, "stan", *np.split(np.append(z, log_t) + sign * step, [len(z)]))[0]
            for sign in (1, -1)
        )
        assert (ahead - behind) / 2 == pytest.approx(
            gradient @ step, abs=1e-8 * np.linalg.norm(gradient)
        )


@pytest.mark.parametrize(("n", "hidden"), [(5, (1,)), (45, (5,)), (3000, (7, 4))])
@pytest.mark.parametrize("kind", ["exact", "atoms", "late"])
def test_balanced_coordinates_hold_the_same_posterior(kind, n, hidden):
    posed, z, log_t = position(case(True, kind, n, hidden, tables=kind == "late")[0])
    rng, plain = np.random.default_rng(2), np.append(z, log_t)[None]
    if kind == "atoms":  # a third of the weights get a sign or a fixed value
        places = np.arange(0, len(z), 3)
        held = Constraints(places, *rng.integers(-1, 2, (2, len(places))) * 1.0)
        posed = replace(posed, prior=replace(posed.prior, constraints=held))
    balance = Balance.learn(posed, plain + 0.1 * rng.normal(size=(4, plain.size)), rng)
    sampled = np.split(balance.to_sampled(posed, plain)[0], [len(z)])
    twin = stan(posed, "stan", *sampled, balance)
    expected = (
        stan(posed, "stan", z, log_t)[0] + balance.to_plain(posed, np.hstack(sampled)[None])[1][0]
    )
    assert twin[0] == pytest.approx(expected, rel=1e-9)
    for flags in (None, *BUILDS.values()):
        assert_same(stan(posed, "fused", *sampled, balance, flags), twin)


@pytest.mark.parametrize("kind", ["exact", "rounded", "censored"])
@pytest.mark.parametrize("log_delta", [-6, 1.5, 2.5])
def test_the_kernel_follows_numpy_from_a_power_law_to_far_beyond_an_edge(kind, log_delta, tmp_path):
    posed, seen, warp = case(True, kind, 60)
    net, rng = posed.network, np.random.default_rng(0)
    weights, step = 0.1 * rng.normal(size=(2, net.size))
    net.split(weights)[-2][0, net.tails] = log_delta
    assert_follows_numpy(posed, seen, warp, weights, step, tmp_path)


def assert_follows_numpy(posed, seen, warp, weights, step, folder):
    def total(w):
        law = Law(posed.network.components(w[None], posed.rows.x), warp)
        return posed.rows.frequency @ law.log_likelihood(*seen)[0]

    value, gradient = kernel(posed, weights, folder)
    assert value == pytest.approx(total(weights), rel=1e-5)
    slope = (total(weights + 1e-5 * step) - total(weights - 1e-5 * step)) / 2e-5
    assert gradient @ step == pytest.approx(slope, abs=1e-5 * np.linalg.norm(gradient))


@pytest.mark.parametrize("log_own", [-50, -13, -9, -3])
@pytest.mark.parametrize("ordered", [False, True])
def test_the_kernel_follows_numpy_as_a_counts_noise_fades(log_own, ordered, tmp_path):
    posed, seen, warp = case(True, "zeros", 60, exposure=Exposure(1, True, ordered))
    net, rng = posed.network, np.random.default_rng(0)
    weights, step = 0.1 * rng.normal(size=(2, net.size))
    net.split(weights)[-2][0, [SPREAD, -2, -1]] = log_own, -2, -2
    assert_follows_numpy(posed, seen, warp, weights, step, tmp_path)


def test_the_result_is_the_same_on_any_number_of_threads(tmp_path):
    posed, z, _ = position(case(True, "late", 20_000, tables=True)[0])
    (value, gradient), *others = (kernel(posed, z / 3, tmp_path, threads=t) for t in (1, 2, 5))
    for other_value, other_gradient in others:
        assert value == other_value
        np.testing.assert_array_equal(gradient, other_gradient)


def test_the_programs_are_built_once():
    first = stan_program(SOURCES / "fused.stan")
    made = first.stat().st_mtime_ns
    assert stan_program(SOURCES / "fused.stan").stat().st_mtime_ns == made
