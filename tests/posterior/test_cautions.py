"""An average warns when values that censoring hid decide it, however rare they are."""

import numpy as np
import pytest
from support import random_distribution

from quinn._math.bend import Bend
from quinn._math.warp import Warp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LONG_TAILS = {"bend": Bend(0.0, 0.0, 1.0, -1e4, 1e4), "spread": 0.7}


def followed_to(level, **shape):
    """Return a distribution that censoring hid beyond this quantile."""
    limit = random_distribution(Warp(**shape), size=0).quantile(level)[0]
    follow_up = (-np.inf, limit) if level > 0.5 else (limit, np.inf)
    return random_distribution(Warp(**shape, follow_up=follow_up), size=0)


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize(("level", "side"), [(0.999, "above"), (0.001, "below")])
def test_a_thousandth_of_the_mass_can_decide_the_sd(level, side, discrete):
    dist = followed_to(level, **LONG_TAILS, discrete=discrete)
    dist.quantile([0.01, 0.99])
    for each in (dist, dist.bands(), dist.draws(), dist.pool()):
        with pytest.warns(UserWarning, match=f"averages depend on values {side} .*prior"):
            each.std()


def test_a_short_tail_beyond_the_follow_up_needs_no_caution():
    dist = followed_to(0.995)
    np.testing.assert_allclose(dist.std(), random_distribution(size=0).std())
    dist.mean(), dist.tail_mean(0.5)


def test_each_average_is_judged_by_how_far_the_hidden_values_move_it():
    dist = followed_to(0.999, **LONG_TAILS)
    dist.mean(), dist.tail_mean(0.5)
    with pytest.warns(UserWarning, match="averages depend on values above"):
        dist.tail_mean(0.99)
    followed_to(0.1).tail_mean(0.5)
