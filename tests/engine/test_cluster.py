"""Fits on a real Dask cluster: separate processes on the loopback address, with separate caches."""

import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress

import joblib
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from support import cmdstan_folder, mixed_table, quick

import quinn
from quinn._engine.build.programs import build_fused, kernel_library

GRID = {"n_hidden": [2, 3, 4, 5]}


@pytest.fixture
def cluster(tmp_path):
    program, workers = build_fused()[1], []
    options = {"n_workers": 0, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as scheduler, Client(scheduler) as client:
        for name in "ab":
            # Copying these only saves time. Each worker still builds its own kernel.
            (tmp_path / name / "builds").mkdir(parents=True)
            for built in (program, kernel_library("quantiles")):
                shutil.copy(built, tmp_path / name / "builds")
            env = {
                "QUINN_CACHE": str(tmp_path / name), "TMPDIR": str(tmp_path / name),
                "CMDSTAN": str(cmdstan_folder()), "QUINN_OFFLINE": "1",
            }  # fmt: skip
            command = [
                sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address,
                "--host=127.0.0.1", "--nthreads=1", "--no-nanny", "--no-dashboard",
                "--dashboard-address=127.0.0.1:0",
            ]  # fmt: skip
            workers.append(psutil.Popen(command, env=os.environ | env, stderr=subprocess.DEVNULL))
        try:
            client.wait_for_workers(2, timeout=120)
            yield workers
        finally:
            for worker in workers:
                with suppress(psutil.NoSuchProcess):
                    worker.kill()
                worker.wait()


def test_a_cluster_gives_the_local_results_even_if_a_worker_dies(cluster, tmp_path):
    X, y = mixed_table(120)
    local = quinn.WAICSearch(quick(draws=400), GRID).fit(X, y).results_
    with joblib.parallel_config(backend="dask"):
        remote = quinn.WAICSearch(quick(draws=400), GRID).fit(X, y).results_
        chains = quick(chains=4).fit(X, y)
    pd.testing.assert_frame_equal(local, remote)
    np.testing.assert_array_equal(chains._fit.weights, quick(chains=4).fit(X, y)._fit.weights)
    assert all(list(tmp_path.glob(f"{name}/builds/kernel-*")) for name in "ab")

    orphans = []

    def kill_in_mid_fit():
        deadline = time.monotonic() + 60
        while not orphans and time.monotonic() < deadline:
            with suppress(psutil.Error):
                orphans.extend(c for c in cluster[0].children() if "num_samples=400" in c.cmdline())
        cluster[0].kill()

    killer = threading.Thread(target=kill_in_mid_fit)
    killer.start()
    with joblib.parallel_config(backend="dask"):
        survived = quinn.WAICSearch(quick(draws=400), GRID).fit(X, y).results_
    killer.join()
    pd.testing.assert_frame_equal(local, survived)
    assert orphans
    assert not [p for p in orphans if p.is_running() and p.status() != psutil.STATUS_ZOMBIE]
