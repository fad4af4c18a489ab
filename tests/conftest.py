import os
import runpy

import matplotlib
import pytest
from hypothesis import settings
from support import ROOT, mixed_table, quick, start_python

from quinn._fitting import pipeline

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")
# Workers, notebooks and commands then run this checkout, and find sitecustomize.py.
os.environ["PYTHONPATH"] = os.pathsep.join([str(ROOT), str(ROOT / "tests")])

BUILD_PLAIN = """
from quinn._engine.build import programs, recipes
programs.stan_program(recipes.SOURCES / "quinn.stan")
"""


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup():
    """This comes after a test's marks, and so overrules one that ignores all warnings."""
    runpy.run_path(ROOT / "tests" / "sitecustomize.py")


def needs_plain_stan(item):
    engine = getattr(item, "callspec", None) and item.callspec.params.get("engine")
    return bool(item.get_closest_marker("plain_stan")) or engine == "stan"


def pytest_collection_modifyitems(items):
    items.sort(key=needs_plain_stan)


@pytest.fixture(scope="session", autouse=True)
def plain_stan_builds_meanwhile(request):
    """It takes minutes to compile, so it starts first and its tests come last."""
    first = os.environ.get("PYTEST_XDIST_WORKER", "gw0") == "gw0"
    wanted = first and any(map(needs_plain_stan, request.session.items))
    build = start_python(BUILD_PLAIN) if wanted else None
    yield
    if build:
        build.communicate()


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
