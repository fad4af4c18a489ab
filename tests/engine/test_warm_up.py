"""Where a warm-up leaves a chain, and how well it tunes NUTS."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SEED, network, problem
from support import posed as posed_from

from quinn._engine.sampling import kernel, runs, warm_up
from quinn._engine.sampling.balance import Balance
from quinn._engine.sampling.chain import draw
from quinn._engine.sampling.schedule import Schedule
from quinn._engine.sampling.workspace import workspace
from quinn._math.law import Law
from quinn._math.network import SPREAD
from quinn._math.warp import Warp


def line(noise, n=600):
    rng = np.random.default_rng(SEED)
    posed, _ = problem(network(), *[rng.normal(size=n)] * 2, Warp())
    posed.rows.lower[:] = posed.rows.upper[:] = posed.rows.x[:, 0] + noise * rng.normal(size=n)
    return posed, rng


def test_the_glide_follows_the_gradient_of_stans_own_density():
    posed, rng = line(0.5, 100)
    position = 0.3 * rng.normal(size=posed.network.size + len(posed.prior.firmness))
    balance = Balance.learn(posed, position[None], rng)
    with workspace(posed, "fused", 1) as space:
        run = runs.nuts(
            space, position, iterations=1, depth=1, inverse_metric=np.ones(len(position)),
            step=1e-3, seed=1, balance=balance, keep_gradients=True,
        )  # fmt: skip
        with kernel.opened(space, balance) as inside:
            squares = inside.squares(balance.to_sampled(posed, run.positions)[0])
    np.testing.assert_allclose(np.sqrt(squares), np.abs(run.gradients[0]), rtol=1e-3, atol=1e-3)


def test_the_quick_changes_of_coordinates_agree_with_the_plain_ones():
    posed, rng = line(0.5, 100)
    plain = 0.3 * rng.normal(size=posed.network.size + len(posed.prior.firmness))
    balance, new = Balance.learn(posed, plain[None], rng), posed.prior.redrawn_scales(plain, rng)
    sampled, expected = balance.to_sampled(posed, np.array([plain, new]))
    np.testing.assert_allclose(balance.rescaled(posed, sampled, plain, new), expected, atol=1e-9)
    with workspace(posed, "fused", 1) as space:
        space.prepare()
        with kernel.opened(space, balance) as inside:
            np.testing.assert_allclose(inside.to_plain(sampled), plain, atol=1e-5)


@pytest.mark.parametrize("way", [warm_up._glide, warm_up._by_nuts])
def test_small_noise_is_learned_by_the_spread_and_not_by_the_splines(way):
    (posed, rng), plan = line(0.05, 2000), Schedule(8000, 6, 0.8, 1, 1)
    with workspace(posed, "fused", 1) as space:
        space.prepare()
        chain = way(space, plan, warm_up.start(space, plan, rng), plan.warmup, rng)
        chain, _ = draw(space, plan, [chain], 10, rng)
    net, rows, weights = posed.network, posed.rows, posed.prior.weights(chain.position[None])
    law = Law(net.components(weights, rows.x), Warp())
    log_density = law.logpdf(rows.lower[None])
    assert log_density.mean() == pytest.approx(-stats.norm.entropy(0, 0.05), abs=0.12)
    low, high = law.quantile(np.tile([[0.25], [0.75]], len(rows)))
    assert np.median(high - low) / 2 == pytest.approx(0.674 * 0.05, rel=0.1)
    # The base's quartiles are about one s out. The tails and the splines move them a little.
    spread = net.spread_floor + np.exp(np.median(net.outputs(weights, rows.x)[0, SPREAD]))
    assert spread == pytest.approx(0.674 * 0.05, rel=0.3)


@pytest.mark.parametrize(("target", "within"), [(0.6, 0.25), (0.8, 0.15), (0.98, 0.02)])
def test_the_step_is_tuned_for_the_acceptance_that_was_asked_for(target, within):
    (posed, rng), plan, rates = line(0.5), Schedule(3000, 5, target, 1, 1), []
    with workspace(posed, "fused", 1) as space:
        space.prepare()
        for _ in range(4):
            chain = warm_up.warm_up(space, plan, warm_up.start(space, plan, rng), plan.warmup, rng)
            rates.append(draw(space, plan, [chain], 40, rng)[1].statistics["acceptance_rate"])
    assert np.mean(rates) == pytest.approx(target, abs=within)


def test_one_run_leaves_each_start_in_turn_with_its_own_metric():
    posed, rng = line(0.5, 100)
    starts = 0.3 * rng.normal(size=(3, posed.network.size + len(posed.prior.firmness)))
    widths = np.array([1, 1e-2, 1e-4])
    with workspace(posed, "fused", 1) as space:
        run = runs.nuts(
            space, starts, iterations=2, depth=1, inverse_metric=widths[:, None] ** 2 + 0 * starts,
            step=1e-3, seed=1, balance=Balance.none(posed.network.n_inputs),
        )  # fmt: skip
    moved = (run.positions[1::2] - starts).std(axis=1) / (1e-3 * widths)
    assert ((moved > 0.3) & (moved < 3)).all()


def test_no_chain_of_a_series_with_many_rows_a_day_starts_on_a_cliff():
    rng = np.random.default_rng(SEED)
    day = rng.integers(100, size=500)
    X = pd.DataFrame({"day": pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D")})
    posed = posed_from(X, rng.normal(size=100)[day] + rng.normal(size=500), series="day")[0]
    with workspace(posed, "fused", 1) as space:
        space.prepare()
        with kernel.opened(space, Balance.none(posed.network.n_inputs)) as inside:
            for _ in range(50):
                z, log_t = np.split(warm_up._random_position(posed, rng), [len(posed.prior.unit)])
                assert inside.density(z, posed.prior.multipliers(log_t))[0] > -5 * len(day)
