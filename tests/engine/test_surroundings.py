"""Fits in the conditions of clusters and containers, and with dependencies that change."""

import os
import signal
import time

import cmdstanpy
import numpy as np
import polars as pl
import pytest
from cmdstanpy.utils import stancsv
from support import mixed_table, quick, run_python, start_python

from quinn._engine.build.cache import cache_folder
from quinn._engine.sampling import runs

FORKED = """
import multiprocessing
import polars
from support import *

def fit(n_jobs):
    X, y = mixed_table(40)
    return quick(n_jobs=n_jobs).fit(X, y).predict(X)[0]

polars.read_csv(b"a\\n1")
first = fit(2)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(fit, [1, 2]).get(timeout=120) == [first, first])
"""


def soon(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(0.05)
    return met


def test_a_forked_pool_fits_after_its_parent_has():
    assert run_python(FORKED).strip() == "True"


def test_the_users_own_runs_are_still_read_by_polars(monkeypatch):
    monkeypatch.setattr(pl, "read_csv", lambda *_, **__: pl.DataFrame({"x": [7.0]}))
    np.testing.assert_array_equal(stancsv.csv_bytes_list_to_numpy([b"1\n"]), [[7]])


def test_a_fit_needs_no_home_that_it_can_write_to(tmp_path, model):
    # Permissions do not stop root, but nobody can make a folder inside a file.
    home = tmp_path / "home"
    home.touch()
    code = "from support import *; print(quick().fit(*mixed_table(40)).summary())"
    places = {"HOME": home, "XDG_CACHE_HOME": "", "QUINN_CACHE": cache_folder()}
    assert "R-hat" in run_python(code, **places)


@pytest.mark.parametrize(
    ("death", "send"), [(signal.SIGHUP, os.killpg), (signal.SIGKILL, os.kill)], ids=["hup", "kill"]
)
def test_a_fit_that_dies_of_a_signal_leaves_no_files(tmp_path, death, send):
    process = start_python(
        "import os, signal; os.setsid(); signal.signal(signal.SIGHUP, signal.SIG_DFL); "
        "from support import *; quick(draws=100_000, max_treedepth=9).fit(*mixed_table(40))",
        TMPDIR=tmp_path,
    )
    try:
        assert soon(lambda: list(tmp_path.glob("quinn-fit-*/rows.bin")), 300)
        send(process.pid, death)
        process.communicate(timeout=30)
    finally:
        process.kill()
    assert process.returncode == -death
    assert soon(lambda: not list(tmp_path.glob("quinn*")), 10)


def test_a_cmdstanpy_that_drops_the_jitter_is_named(monkeypatch, recwarn):
    quick().fit(*mixed_table(40))
    assert not [found for found in recwarn if "jitter" in str(found.message)]
    monkeypatch.setattr(runs._Model, "_run_cmdstan", cmdstanpy.CmdStanModel._run_cmdstan)
    with pytest.warns(RuntimeWarning, match="CmdStanPy .* step jitter.* Install cmdstanpy"):
        quick().fit(*mixed_table(40))
