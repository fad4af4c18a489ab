"""The two engines under the paper's own prior, whose saturated units take long chains to visit."""

import numpy as np
import pytest
from scipy import stats
from support import quick

import quinn


@pytest.mark.release
@pytest.mark.plain_stan
def test_both_engines_find_the_papers_posterior():
    data = quinn.simulate(1, 60, random_state=0)
    settings = {"model": "paper", "n_hidden": 3, "n_intervals": 4}
    settings |= {"chains": 8, "warmup": 150, "draws": 1500, "max_treedepth": 6}

    def summaries(engine):
        model = quick(engine=engine, **settings).fit(data.X, data.y)
        draws = model.predict_distribution(data.X[:4], "all").draws().quantile([0.05, 0.5, 0.95])
        total = model._fit.statistics["total_log_lik"].ravel()
        return np.column_stack([total, draws.values.reshape(len(total), -1)])

    fused, plain = summaries("fused"), summaries("stan")
    assert (np.abs(fused.mean(axis=0) - plain.mean(axis=0)) < 0.5 * plain.std(axis=0)).all()
    # Rare visits far out would decide an SD or an outer quantile, so the CDFs are compared.
    np.testing.assert_allclose(stats.iqr(fused, axis=0), stats.iqr(plain, axis=0), rtol=0.35)
    assert stats.ks_2samp(fused, plain, method="asymp").statistic.max() < 0.1
