"""One fit of each kind of row, for a platform where plain Stan cannot be the judge."""

import numpy as np
import pandas as pd
import pytest
from support import LONGER, SEED, quick

import quinn

pytestmark = pytest.mark.release
N = 200
COLUMNS = {"groups": ["g"], "series": ["t"], "map": ["east", "north"]}


def observed(kind, y, rng):
    """Return what is seen of some responses, and the arguments that say so."""
    return {
        "exact": (y, {}),
        "paper": (y, {"model": "paper"}),
        "rounded": (np.round(y * 2) / 2, {"resolution": 0.5}),
        "counts": (np.round(y), {"discrete": True}),
        "atoms": (np.where(y < 6, 0, y), {"atoms": [0]}),
        "bounded": (y, {"bounds": (0, 20)}),
        "censored": (quinn.censored(np.minimum(y, 14), event=y < 14), {}),
        "intervals": (quinn.censored(y - rng.random(N), upper=y + rng.random(N)), {}),
        "late": (quinn.censored(y, event=y > 0, entry=rng.uniform(0, 1, N)), {}),
        "directed": (y, {"increasing": ["x"]}),
        "groups": (y, {"groups": ["g"]}),
        "series": (y, {"series": "t"}),
        "map": (y, {"coordinates": ["east", "north"]}),
    }[kind]


@pytest.mark.parametrize(
    "kind",
    ["exact", "paper", "rounded", "counts", "atoms", "bounded", "censored", "intervals", "late",
     "directed", "groups", "series", "map"],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_fit_finds_the_median(kind):
    rng = np.random.default_rng(SEED)
    X = pd.DataFrame(rng.random((N, 3)), columns=["x", "east", "north"])
    X = X.assign(t=np.arange(N), g=rng.choice(list("abcdefghij"), N))[["x", *COLUMNS.get(kind, [])]]
    median = 5 + 10 * X["x"].to_numpy()
    y, settings = observed(kind, median + rng.normal(size=N), rng)
    model = quick(**LONGER, **settings).fit(X, y)
    # Ignoring x would miss by 1.25 on these rows, which no atom or censoring touches.
    assert np.abs(model.predict(X) - median)[np.abs(median - 10) < 2.5].mean() < 0.5


def test_a_chains_threads_do_not_change_its_draws():
    data = quinn.simulate(design=2, n=9000, random_state=0)
    one, two = (quick(chains=1, n_jobs=n).fit(data.X, data.y)._fit.weights for n in (1, 2))
    np.testing.assert_array_equal(one, two)
