"""The kernel as Clang builds it, against the usual build."""

import ctypes
import shutil
import subprocess
from unittest.mock import patch

import numpy as np
import pytest

from quinn._engine.build.recipes import LIBRARY_FLAGS, SOURCES
from tests.stan import test_likelihood as likelihood


@pytest.mark.skipif(not shutil.which("clang++"), reason="clang++ not found")
def test_clang_builds_the_same_kernel(tmp_path):
    source, path = SOURCES / "kernel" / "kernel.cpp", tmp_path / "kernel"
    subprocess.run(["clang++", *LIBRARY_FLAGS, source, "-o", path], check=True)
    library = ctypes.CDLL(path)
    for adaptive in (True, False):
        for kind in likelihood.KINDS:
            posed, z, log_t = likelihood.position(likelihood.case(adaptive, kind, 150, (7, 4))[0])
            weights = posed.prior.weights(np.append(z, log_t))
            expected = likelihood.kernel(posed, weights, tmp_path)
            with patch("ctypes.CDLL", return_value=library) as load:
                found = likelihood.kernel(posed, weights, tmp_path)
            load.assert_called()
            likelihood.assert_same(found, expected, tolerance=1e-5)
