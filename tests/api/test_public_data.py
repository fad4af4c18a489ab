"""Real tables, as pandas reads them. These skip unless QUINN_DATA names their folder."""

import numpy as np
import pytest
from scipy import stats
from sklearn.model_selection import KFold
from support import SEED, public_table, quick

import quinn

ZEROS = {"bounds": (0, None), "atoms": [0]}
FILES = [
    "natality2019", "natality2022", "hurricane", "mcycle", "geyser", "engel", "melbourne_maxtemp",
    "dutch_boys_bmi", "airquality", "penguins", "diamonds_10k", "uci/concrete", "uci/energy",
    "uci/kin8nm", "uci/power", "uci/protein", "uci/yacht",
]  # fmt: skip


@pytest.mark.parametrize("name", FILES)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_each_table_beats_its_own_marginal_on_held_out_rows(name):
    X, y = public_table(name)
    rows, taus = np.random.default_rng(0).permutation(len(y))[:1200], np.arange(1, 20) / 20
    losses, thirds = np.zeros(2), np.array_split(rows, 3)
    # A hurricane's year says next to nothing of its wind, so there it need only do no harm. One
    # third of so few rows cannot show that to 2%, so each third is held out in turn.
    share, folds = (1.02, 3) if name == "hurricane" else (0.95, 1)
    for test in thirds[:folds]:
        train = np.setdiff1d(rows, test)
        miss = y.iloc[test].to_numpy()[:, None] - np.quantile(y.iloc[train], taus)
        model = quick(warmup=60).fit(X.iloc[train], y.iloc[train])
        loss = quinn.metrics.pinball(model.predict_distribution(X.iloc[test]), y.iloc[test])
        losses += loss, np.maximum(taus * miss, (taus - 1) * miss).mean()
    assert losses[0] < share * losses[1]


@pytest.mark.parametrize("name", ["seattle_weather", "medexp"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_zeros_get_their_share_out_of_fold(name):
    X, y = public_table(name)
    X, shares = X.drop(columns="weather", errors="ignore"), []
    for train, test in KFold(2, shuffle=True, random_state=0).split(X):
        model = quick(**ZEROS, warmup=60).fit(X.iloc[train], y.iloc[train])
        dist = model.predict_distribution(X.iloc[test], n_draws=20)
        assert (dist.quantile([0.001, 0.5]) >= 0).all()
        assert np.isfinite(dist.mean()).all()
        shares.extend(dist.pdf(0))
    assert np.mean(shares) == pytest.approx((y == 0).mean(), abs=0.03)


def test_bike_counts_are_whole_and_sum_to_one():
    X, y = public_table("bikeshare_hourly")
    model = quick(discrete=True, bounds=(0, None)).fit(X[::7], y[::7])
    dist = model.predict_distribution(X[7::700], n_draws=10)
    assert (dist.quantile([0.05, 0.5, 0.95]) % 1 == 0).all()
    np.testing.assert_allclose(dist.pdf(grid=np.arange(6000)).sum(axis=1), 1, atol=1e-4)


def test_the_pooled_survival_curve_is_inside_the_kaplan_meier_band():
    X, time = public_table("gbsg")
    X, event, years = X.drop(columns="status"), X["status"], 365.25 * np.arange(1, 6)
    model = quinn.QuinnRegressor(bounds=(0, None), effort=0.3, random_state=SEED)
    survival = (
        model.fit(X, quinn.censored(time, event=event))
        .predict_distribution(X)
        .pool()
        .sf(grid=years)[0]
    )
    band = stats.ecdf(stats.CensoredData.right_censored(time, event == 0)).sf.confidence_interval()
    assert (band.low.evaluate(years) < survival).all()
    assert (survival < band.high.evaluate(years)).all()
