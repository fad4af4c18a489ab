import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtri
from scipy.stats import kstest
from support import ROOT, random_distribution

import quinn
from quinn._math.warp import Warp
from quinn._posterior.distribution import Distribution

X = np.random.default_rng(0).normal(size=(6, 3))
ZEROS = Warp(lower=0, atoms=(0.0,))
RELEASED = ROOT / "tests/storage/released/format-2"


def answers(dist):
    each = dist.draws()
    found = [dist.quantile([0.3, 0.9]), dist.mean(), dist.logpdf(0.6), dist.sf(0.7), dist.cdf(0)]
    by_row = [a.transpose("row", ...).values for a in (each.quantile(0.8), each.weights())]
    return np.hstack([a.reshape(len(dist), -1) for a in found + by_row])


@settings(max_examples=8)
@given(st.lists(st.integers(0, 3), min_size=6, max_size=6).filter(any), st.booleans())
def test_a_weight_in_a_pool_is_a_repeated_row(weights, adaptive):
    weighted = random_distribution(ZEROS, adaptive, x=X).pool(np.divide(weights, 7), None, False)
    repeated = random_distribution(ZEROS, adaptive, x=np.repeat(X, weights, axis=0)).pool(
        resample=False
    )
    np.testing.assert_allclose(answers(weighted), answers(repeated), rtol=1e-7, equal_nan=False)


def test_each_label_gets_the_pool_of_its_rows_in_sorted_order():
    by, weights = pd.Series(list("cabcac"), index=range(6, 0, -1)), np.arange(1, 7)
    pools = random_distribution(ZEROS, x=X).pool(weights, by, False)
    alone = [
        random_distribution(ZEROS, x=X[by == k]).pool(weights[by == k], None, False) for k in "abc"
    ]
    np.testing.assert_allclose(answers(pools), np.vstack(list(map(answers, alone))), rtol=1e-9)
    np.testing.assert_allclose(pools.cdf([1, 2, 3]), np.diag(pools.cdf(grid=[1, 2, 3])))
    assert pools.bands().mean()["row"].tolist() == [0, 1, 2]
    everyone = random_distribution(ZEROS, x=X).pool(weights, None, False)
    np.testing.assert_allclose(
        answers(pools.pool([7, 3, 11], None, False)), answers(everyone), rtol=1e-7
    )


def test_a_pools_samples_follow_its_weights():
    pools = random_distribution(x=3 * X).pool([9, 1, 0, 1, 1, 9], [0, 0, 0, 1, 1, 1])
    for row, values in enumerate(pools.sample(2000, random_state=0)):
        assert kstest(pools.cdf(grid=values)[row], "uniform").pvalue > 1e-5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"weights": [1, 2]}, "2 values for 6 rows"),
        ({"weights": [1, 1, -2, 1, 1, 1]}, "-2 at row 2.*0 or more"),
        ({"weights": [1, np.nan, 1, 1, 1, 1]}, "missing.*row 1"),
        ({"weights": np.zeros(6)}, "zero for every row"),
        ({"by": "site"}, r"by='site'.*X\['column'\]"),
        ({"by": [*"aabb", None, "b"]}, "missing at row 4.*a label"),
        ({"by": list("aaabbb"), "weights": [1, 1, 1, 0, 0, 0]}, "labelled 'b' are all zero"),
    ],
)
def test_bad_weights_and_labels(arguments, message):
    with pytest.raises(ValueError, match=message):
        random_distribution(x=X).pool(**arguments)


@pytest.mark.parametrize("adaptive", [True, False])
def test_the_total_of_one_row_has_its_distribution(adaptive):
    dist = random_distribution(adaptive=adaptive, x=X[:1])
    values = dist.total(2500, weights=[3], random_state=0) / 3
    assert values.shape == (2500,)
    assert kstest(dist.cdf(grid=values)[0], "uniform").pvalue > 1e-5


def test_a_total_has_the_variance_within_draws_and_between_them():
    rng = np.random.default_rng(0)
    dist = random_distribution(Warp(0, 1, atoms=(0.0,)), x=rng.normal(size=(200, 3)))
    weights = rng.uniform(0, 2, 200)
    means, spreads = (a.values.reshape(6, -1) for a in (dist.draws().mean(), dist.draws().std()))
    within, between = (spreads**2 @ weights**2).mean(), (means @ weights).var()
    assert between > 3 * within
    found = dist.total(3000, weights, random_state=1)
    assert found.mean() == pytest.approx(dist.mean() @ weights, rel=0.01)
    assert found.var() == pytest.approx(within + between, rel=0.06)
    np.testing.assert_array_equal(dist.total(9, random_state=2), dist.total(9, random_state=2))


@pytest.mark.filterwarnings("ignore:Column")
def test_the_rows_of_a_new_group_share_an_effect_that_each_sample_invents():
    model = quinn.load(RELEASED / "groups.nc")
    rows = pd.read_csv(RELEASED / "rows.csv", parse_dates=["day"]).iloc[[0] * 60]

    def total(school, n_draws):
        dist = model.predict_distribution(rows.assign(school=school), n_draws)
        return dist.total(2000, random_state=0)

    together, apart = total("new", "auto"), total([f"new {i}" for i in range(60)], "auto")
    each = model.predict_distribution(rows.assign(school="new")).draws().sample(0).sum("row")
    assert together.std() > 1.5 * apart.std()
    assert together.std() == pytest.approx(float(each.std()), rel=0.25)
    # Two draws' own effects would be one at each quartile, and give far less spread than this.
    assert total("new", 2).std() > 1.5 * apart.std()


def test_a_totals_memory_does_not_grow_as_rows_times_size():
    def peak(rows, size):
        dist = random_distribution(x=np.zeros((rows, 3)))
        dist = Distribution(replace(dist._predictor, n_jobs=1))
        tracemalloc.start()
        dist.total(size)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(600, 2000) < 1.5 * peak(300, 1000)


def test_a_pool_has_no_total():
    with pytest.raises(ValueError, match="without pool"):
        random_distribution().pool().total()


def test_a_zscores_band_is_that_of_each_draws_centile():
    dist, y = random_distribution(Warp(lower=0), draws=40), np.array([0.5, 2, -1])
    found = dist.bands(0.8).zscore(y)
    assert list(found) == ["row", "y", "estimate", "lower", "upper"]
    np.testing.assert_array_equal(found["estimate"], dist.zscore(y))
    each = ndtri(dist.draws().cdf(y).values.reshape(40, 3)[:, :2])
    ends = np.quantile(each, [0.1, 0.9], axis=0, method="weibull").T
    np.testing.assert_allclose(found[["lower", "upper"]], [*ends, [-np.inf, -np.inf]])
