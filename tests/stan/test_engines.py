"""The two engines under the paper's own prior, whose saturated units take long chains to visit."""

import numpy as np
import pytest
from scipy import stats
from support import posterior_summaries


@pytest.mark.release
@pytest.mark.plain_stan
def test_both_engines_find_the_papers_posterior():
    settings = {"model": "paper", "n_hidden": 3, "n_intervals": 4}
    settings |= {"chains": 8, "warmup": 150, "draws": 1500, "max_treedepth": 6}

    fused, plain = (posterior_summaries(engine, settings) for engine in ("fused", "stan"))
    assert (np.abs(fused.mean(axis=0) - plain.mean(axis=0)) < 0.5 * plain.std(axis=0)).all()
    # Rare visits far out would decide an SD or an outer quantile, so the CDFs are compared.
    np.testing.assert_allclose(stats.iqr(fused, axis=0), stats.iqr(plain, axis=0), rtol=0.35)
    assert stats.ks_2samp(fused, plain, method="asymp").statistic.max() < 0.1
