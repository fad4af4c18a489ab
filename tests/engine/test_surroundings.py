"""Fits in the conditions of clusters and containers, and with dependencies that change."""

import logging
import multiprocessing
import os
import signal
import threading
import tomllib

import cmdstanpy
import joblib
import numpy as np
import pytest
from cmdstanpy.utils import stancsv
from support import ROOT, mixed_table, quick, run_python, soon, start_python

from quinn._engine.build.cache import cache_folder
from quinn._engine.sampling import sampler, workspace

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


def test_a_forked_pool_fits_after_its_parent_has():
    assert run_python(FORKED).strip() == "True"


def tiny_fit(**changes):
    return quick(**{"chains": 1, "warmup": 10, "draws": 8} | changes).fit(*mixed_table(40))


@pytest.mark.parametrize("threads", [None, "8"])
def test_a_fit_leaves_cmdstanpy_the_log_and_the_environment_as_they_were(
    monkeypatch, caplog, threads
):
    monkeypatch.delenv("STAN_NUM_THREADS", raising=False)
    if threads:
        monkeypatch.setenv("STAN_NUM_THREADS", threads)
    logger, run_folder, sent = logging.getLogger("cmdstanpy"), workspace.Workspace.run_folder, []

    def logging_meanwhile(space):
        # The user's own chain, as CmdStanPy reports it from a thread.
        record = logger.makeRecord("cmdstanpy", 20, "", 0, "mine", (), None, "_run_cmdstan")
        sent.append(threading.Thread(target=logger.handle, args=[record]))
        sent[-1].start(), sent[-1].join()
        return run_folder(space)

    monkeypatch.setattr(workspace.Workspace, "run_folder", logging_meanwhile)
    before = dict(os.environ)
    with caplog.at_level(logging.DEBUG, "cmdstanpy"):
        tiny_fit()
    assert [r.message for r in caplog.records if r.name == "cmdstanpy"] == ["mine"] * len(sent)
    assert dict(os.environ) == before
    assert not logger.filters
    assert stancsv.csv_bytes_list_to_numpy.__module__ == stancsv.__name__


def test_the_temporary_folder_may_have_a_comma_or_be_a_link(tmp_path, monkeypatch):
    usual = tiny_fit()._fit.weights
    (tmp_path / "Doe, J=1").mkdir()
    (tmp_path / "a,link").symlink_to(tmp_path / "Doe, J=1")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "a,link"))
    np.testing.assert_array_equal(tiny_fit()._fit.weights, usual)


@pytest.mark.parametrize(
    ("word", "mishap", "message"),
    [
        ("method=sample", "kill -KILL $$", "the sampler was killed by SIGKILL.*memory"),
        ("method=sample", "kill -TERM $$", "the sampler was killed by SIGTERM"),
        (
            "method=sample",
            "echo no libtbb; exit 127",
            "the sampler stopped with code 127.*no libtbb",
        ),
        ("info", 'chmod -x "$0"', r"could not start \(Permission denied\). Check"),
    ],
)
def test_a_failed_run_gives_its_true_cause(tmp_path, monkeypatch, word, mishap, message):
    library, program = workspace.build_fused()
    (stand_in := tmp_path / "fused").write_text(
        f'#!/bin/sh\ncase "$*" in *{word}*) {mishap};; esac\nexec "{program}" "$@"'
    )
    stand_in.chmod(0o755)
    monkeypatch.setattr(workspace, "build_fused", lambda: (library, stand_in))
    with pytest.raises(RuntimeError, match=f"A chain failed: .*{message}"):
        tiny_fit()


def test_chains_run_side_by_side_in_a_daemon(monkeypatch):
    together, warm_up = threading.Barrier(2, timeout=10), sampler.warm_up
    monkeypatch.setattr(sampler, "warm_up", lambda *a: (together.wait(), warm_up(*a))[1])
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    assert len(tiny_fit(chains=2, n_jobs=2)._fit.weights) == 2


def test_a_chains_threads_are_counted_on_the_machine_that_runs_it(monkeypatch):
    threads, call, opened = [], sampler._go_on, sampler.workspace

    def on_a_larger_machine(*task):
        monkeypatch.setattr(joblib, "cpu_count", lambda: 6)
        return call(*task)

    monkeypatch.setattr(joblib, "cpu_count", lambda: 1)
    monkeypatch.setattr(sampler, "_go_on", on_a_larger_machine)
    monkeypatch.setattr(sampler, "workspace", lambda *a: threads.append(a[2]) or opened(*a))
    tiny_fit(chains=2, n_jobs=64)
    assert threads == [1, 3, 3]  # the fit's own, and then the chains'


def test_a_fit_needs_no_home_that_it_can_write_to(tmp_path, model):
    # Permissions do not stop root, but nobody can make a folder inside a file.
    home = tmp_path / "home"
    home.touch()
    code = "from support import *; print(quick().fit(*mixed_table(40)).summary())"
    code += "; assert os.environ['XDG_CACHE_HOME'] == ''"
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


def test_only_the_tested_cmdstanpy_is_allowed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    assert f"cmdstanpy=={cmdstanpy.__version__}" in listed


def test_the_bar_follows_each_chain_to_the_end_of_its_round(monkeypatch):
    bars, seen, bar, draw = [], [], sampler.bar, sampler.draw
    monkeypatch.setattr(sampler, "bar", lambda *a: bars.append(bar(*a)) or bars[-1])
    monkeypatch.setattr(sampler, "draw", lambda *a: seen.append(bars[0].n) or draw(*a))
    tiny_fit(chains=2, warmup=40, draws=40, n_jobs=1, progress=True)
    shares = np.divide([*seen, bars[0].n], bars[0].total)
    assert shares == pytest.approx([0.25, 0.75, 1], abs=0.03)
