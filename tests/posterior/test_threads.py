"""Predictions use the cores that they may."""

import multiprocessing
import threading

import joblib

from quinn._posterior import predictor


def test_a_daemon_predicts_in_threads(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 2)
    together, met = threading.Barrier(2, timeout=10), []
    predictor._in_threads(lambda _: met.append(together.wait()), [*range(8)], 2)
    assert len(met) == 8
