import matplotlib
import pytest
from hypothesis import settings
from support import mixed_table, quick

from quinn._fitting import pipeline

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def table():
    return mixed_table()


@pytest.fixture(scope="session")
def model(table):
    return quick(warmup=80, draws=100, max_treedepth=6).fit(*table)


@pytest.fixture
def no_sampling(monkeypatch):
    """Fail the test if it gets as far as Stan."""
    monkeypatch.setattr(pipeline, "sample", lambda *_, **__: pytest.fail("sampling started"))
