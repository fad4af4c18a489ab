"""Row numbers that give the response away, and index labels that pair rows in two ways."""

import numpy as np
import pandas as pd
import pytest
from support import encoded, quick

import quinn

pytestmark = pytest.mark.filterwarnings("ignore:y ")

RNG = np.random.default_rng(0)
Y = np.sort(RNG.lognormal(size=200))
X = pd.DataFrame({"area": Y + RNG.normal(size=200), "No": np.arange(1, 201)})
SOME = RNG.permutation(200)[:150]
LEAKS = {
    "sorted": (X, Y),
    "falling": (X, Y[::-1]),
    "floats": (X.astype(float), Y),
    "shuffled and split": (X.iloc[SOME], Y[SOME]),
    "ties": (X, Y.round()),
    "twice": (pd.concat([X, X]), np.tile(Y, 2)),
    "censored": (X, quinn.censored(Y, event=RNG.random(200) < 0.7)),
}
SOUND = {
    "a trend": (X, X["No"] + RNG.normal(size=200)),
    "years": (X.assign(No=X["No"] + 1800), Y),
    "a sparse measurement": (X.assign(No=X["No"] * 5), Y),
    "fractions": (X.assign(No=X["No"] + 0.5), Y),
    "one event at the end": (X, 1.0 * (X["No"] == 200)),
    "few rows": (X[:12], Y[:12]),
}


@pytest.mark.parametrize("case", LEAKS.values(), ids=list(LEAKS))
def test_row_numbers_that_order_the_response_are_refused(case):
    with pytest.raises(ValueError, match="'No' looks like the row numbers.*Drop it.*series='No'"):
        encoded(*case)


@pytest.mark.parametrize("case", SOUND.values(), ids=list(SOUND))
def test_other_columns_are_kept(case):
    assert encoded(*case).covariates.items[1].varies


@pytest.mark.parametrize("argument", ["series", "linear", "increasing", "unshrunk", "exposure"])
@pytest.mark.parametrize("name", ["No", "id"])
def test_a_declared_column_is_never_refused(argument, name):
    assert encoded(X.rename(columns={"No": name}), Y, **{argument: name}).covariates.items[1].varies


@pytest.mark.parametrize(
    "labels", [range(200), [f"r{i}" for i in range(200)], np.arange(200) // 2], ids=type
)
@pytest.mark.filterwarnings("ignore:A column-vector")
def test_a_fit_refuses_the_same_labels_in_another_order(labels):
    table, y = X[["area"]].set_axis(labels), pd.Series(Y, labels)
    for parts, name in (
        ((y[::-1],), "y"),
        ((y[::-1].to_frame(),), "y"),
        ((y, y[::-1]), "sample_weight"),
    ):
        with pytest.raises(ValueError, match=f"X and {name} have.*row 0 is.*by label.*to_numpy"):
            encoded(table, *parts)


def test_other_labels_pair_by_position():
    y = pd.Series(Y)
    for other in (y[1:], y[1:].reset_index(drop=True), y[1:].set_axis(np.arange(199.0))):
        np.testing.assert_array_equal(encoded(X[["area"]][:-1], other).training.lower, Y[1:])


def test_whatever_takes_both_refuses_them():
    table, y = X[["No"]], pd.Series(RNG.normal(size=200))
    model, scorer = quick(series="No").fit(table, y), quinn.metrics.scorer("crps")
    for call in (
        model.score,
        lambda *pair: quinn.calibration(model, *pair),
        lambda *pair: quinn.misfit(model, *pair),
        lambda *pair: scorer(model, *pair),
        lambda *pair: model.predict_distribution(table, given=pair),
        lambda table, y: quinn.censored(table["No"], event=y > 0),
    ):
        with pytest.raises(ValueError, match="same index labels in different orders"):
            call(table, y[::-1])
