"""`n_jobs` limits the cores in use, whichever joblib backend is in force."""

import threading
import time

import joblib
import pytest
from distributed import Client
from support import mixed_table, quick
from threadpoolctl import threadpool_info, threadpool_limits

import quinn
from quinn._api import search
from quinn._engine.sampling import sampler
from quinn._fitting import pipeline
from quinn._posterior import predictor

pytestmark = pytest.mark.filterwarnings("ignore:The WAIC")
GRID = {"n_hidden": [2, 3, 4]}


@pytest.fixture(scope="module")
def client():
    """Its workers are threads of this process, so that the tests can watch them."""
    where = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, threads_per_worker=4, **where) as client:
        yield client


@pytest.fixture
def chains_at_once(monkeypatch):
    """Give a list that gets the number of running chains whenever one starts to draw."""
    counts, running, draw = [], set(), sampler.draw

    def counted(*arguments):
        running.add(threading.get_ident())
        time.sleep(0.3)
        counts.append(len(running))
        running.remove(threading.get_ident())
        return draw(*arguments)

    monkeypatch.setattr(sampler, "draw", counted)
    return counts


def no_threads_for_predictions(monkeypatch):
    monkeypatch.setattr(joblib, "cpu_count", lambda *_, **__: 8)
    monkeypatch.setattr(predictor, "_PAIRS", 100)
    monkeypatch.setattr(predictor, "ThreadPoolExecutor", lambda n: pytest.fail(f"{n} threads"))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_dask_runs_no_more_chains_at_once_than_n_jobs(client, chains_at_once, n_jobs):
    with joblib.parallel_config(backend="dask"):
        quick(chains=4, n_jobs=n_jobs).fit(*mixed_table(40))
    assert max(chains_at_once) <= n_jobs


@pytest.mark.parametrize("backend", ["dask", "threading", "loky", "multiprocessing"])
def test_a_search_on_one_core_does_one_thing_at_a_time(
    client, chains_at_once, monkeypatch, backend
):
    X, y = mixed_table(60)
    no_threads_for_predictions(monkeypatch)
    with joblib.parallel_config(backend=backend, n_jobs=4):
        quinn.WAICSearch(quick(chains=1, n_jobs=1), GRID, n_jobs=1).fit(X, y).predict(X)
    assert chains_at_once == [1, 1, 1]


def test_a_search_holds_blas_to_one_thread_from_start_to_end(monkeypatch):
    seen = []

    def watch(module, name):
        step = getattr(module, name)

        def watched(*arguments):
            seen.extend(p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas")
            return step(*arguments)

        monkeypatch.setattr(module, name, watched)

    watch(search, "encode")
    watch(search.Cells, "judge")
    watch(pipeline, "findings")
    with threadpool_limits(2, "blas"):
        quinn.WAICSearch(quick(n_jobs=1), {"n_hidden": [2]}).fit(*mixed_table(40))
    assert set(seen) <= {1}
