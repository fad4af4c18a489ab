"""Evaluates one posterior in the kernel and in the two Stan programs."""

import ctypes
import platform
from dataclasses import replace

import cmdstanpy
import numpy as np
import pytest

from quinn._engine.build.processor import cpu_features
from quinn._engine.build.programs import kernel_library
from quinn._engine.sampling.balance import Balance
from quinn._engine.sampling.workspace import workspace
from quinn._fitting.model_prior import _SPARSE
from quinn._math.rows import OPEN_END

BUILDS = {"scalar": ("-DQUINN_SCALAR",), "baseline": (), "double": ("-DQUINN_DOUBLE",)}
if platform.machine() == "x86_64":
    for name, flags in {
        "avx": ("-mavx",),
        "avx2": ("-mavx2", "-mfma"),
        "avx512f": ("-mavx512f", "-mfma"),
    }.items():
        if name in cpu_features():
            BUILDS[name] = flags


def position(posed, size=1.0):
    """Return the posterior with a plain unit for every weight, and a point in it."""
    rng, net = np.random.default_rng(1), posed.network
    unit, logits = np.full(net.size, 0.4), posed.prior.logits
    unit[net.n_dense :] /= 4
    heavy = posed.prior.cubic > 0
    unit[heavy] *= _SPARSE  # as in the prior, where the cube's factor follows the unit
    net.split(unit)[-2][:, net.n_linear : net.splines.stop] *= size
    if net.adaptive:
        # As in any fit, the tails are heavy enough for the farthest row, and light without one.
        wild = np.abs(posed.rows.lower[posed.rows.lower > -OPEN_END]).max(initial=0) > 50
        logits = replace(logits, mean=np.append(logits.mean[:-2], [-3, -3] if wild else [-1, 0.5]))
    posed = replace(
        posed, prior=replace(posed.prior, unit=unit, logits=logits, cubic=heavy / unit**2)
    )
    return posed, rng.normal(size=len(unit)), 0.2 * rng.normal(size=len(posed.prior.firmness))


def stan(posed, engine, z, log_t, balance=None, flags=None):
    with workspace(posed, engine, 1) as space:
        program = space.prepare()
        assert space.fallback is None
        if flags is not None:
            space.library = kernel_library(flags=flags)
        data = space.data(balance or Balance.none(3), space.folder)
        found = cmdstanpy.CmdStanModel(exe_file=program).log_prob(
            {"z": z, "log_t": log_t}, data, sig_figs=17
        )
    return found.iloc[0, 0], found.iloc[0, 1:].to_numpy()


def kernel(posed, weights, folder, flags=None, threads=1):
    library = ctypes.CDLL(str(kernel_library(flags=flags)))
    library.quinn_open.restype, library.quinn_evaluate.restype = ctypes.c_void_p, ctypes.c_double
    posed.write_rows(folder / "rows")
    shape, gradient = np.array(posed.kernel_sizes(threads), np.intc), np.empty(len(weights))
    floor = ctypes.c_double(posed.network.spread_floor)
    handle = ctypes.c_void_p(
        library.quinn_open(bytes(folder / "rows"), shape.ctypes, len(shape), floor)
    )
    value = library.quinn_evaluate(handle, weights.ctypes, gradient.ctypes)
    library.quinn_close(handle)
    return value, gradient


def assert_same(found, expected, tolerance=1e-4):
    assert found[0] == pytest.approx(expected[0], rel=tolerance / 10, abs=tolerance)
    assert np.linalg.norm(found[1] - expected[1]) < tolerance * np.linalg.norm(expected[1])
