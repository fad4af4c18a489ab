"""A pool's draws carry the luck of its rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from support import quick

RNG, N = np.random.default_rng(0), 300
CLINIC = np.arange(N) // 10
X = pd.DataFrame({"x": RNG.normal(size=30)[CLINIC] + 0.3 * RNG.normal(size=N)})
X = X.assign(treated=RNG.integers(2, size=N), clinic=CLINIC, day=np.arange(N) * 1.0)
Y = 2 * X["x"] + X["treated"] + 0.1 * RNG.normal(size=N)


def fit(*more, **settings):
    settings = {"groups": None, "series": None, "warmup": 60, "draws": 100} | settings
    return quick(**settings).fit(X[["x", "treated", *more]], Y)


def means(model, rows, **options):
    return model.predict_distribution(rows, given=None).pool(**options).draws().mean().values


@pytest.fixture(scope="module")
def plain():
    return fit()


def test_a_pooled_mean_has_the_standard_error_of_a_mean_unless_the_rows_are_fixed(plain):
    assert means(plain, X).std() == pytest.approx(Y.sem(), rel=0.2)
    assert means(plain, X, resample=False).std() < Y.sem() / 4
    with pytest.raises(ValueError, match="resample=None.*True, False"):
        means(plain, X, resample=None)


def test_the_same_rows_get_the_same_weights_in_any_scenario_order_or_split(plain):
    change = means(plain, X.assign(treated=1)) - means(plain, X.assign(treated=0)[::-1])
    assert change.std() < Y.sem() / 3
    treated = means(plain, X, by=X["treated"])[..., 1:]
    np.testing.assert_allclose(treated, means(plain, X[X["treated"] == 1]))
    pool = plain.predict_distribution(X).pool()
    assert pickle.loads(pickle.dumps(pool)).draws().mean().equals(pool.draws().mean())


@pytest.mark.parametrize("renumbered", [False, True])
def test_other_rows_get_independent_weights_though_sorted_alike(plain, renumbered):
    rows = X.sort_values("x")
    sets = [rows[::2], rows[1 : -1 if renumbered else None : 2]]
    first, second = (means(plain, s.reset_index(drop=True) if renumbered else s) for s in sets)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.3


def test_rows_that_share_a_label_are_still_apart(plain):
    assert means(plain, X.set_axis(CLINIC)).std() == pytest.approx(Y.sem(), rel=0.2)


def test_whole_groups_are_resampled_but_not_within_one_of_them():
    model = fit("clinic", groups=["clinic"])
    assert means(model, X).std() == pytest.approx(Y.groupby(CLINIC).mean().sem(), rel=0.25)
    own = means(model, X, by=CLINIC).std(axis=(0, 1))
    assert own.mean() == pytest.approx(Y.groupby(CLINIC).sem().mean(), rel=0.3)


def test_a_series_is_resampled_in_blocks():
    assert means(fit("day", series="day"), X).std() > 2 * Y.sem()


@pytest.mark.parametrize(
    "labels",
    [
        pd.MultiIndex.from_arrays([CLINIC, CLINIC.astype(str)]),
        pd.Index([(1, k) for k in range(N)], tupleize_cols=False),
        pd.Index([None, "a", 1.5] * (N // 3)),
        pd.interval_range(0, N),
    ],
)
def test_any_index_will_do(plain, labels):
    assert means(plain, X.set_axis(labels)).std() == pytest.approx(Y.sem(), rel=0.25)
