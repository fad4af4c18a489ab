"""The kernel as Clang builds it, and as it runs on Arm, against the usual build."""

import ctypes
import shutil
import struct
import subprocess
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

from quinn._engine.build.recipes import LIBRARY_FLAGS, SOURCES
from tests.stan import test_likelihood as likelihood

ARM = "aarch64-linux-gnu-g++"
INTEGER, DOUBLE, BUFFER = range(3)


class RemoteFunction:
    """Stands for a ctypes function, and has remote_call.cpp make the call."""

    def __init__(self, process, name):
        self.process, self.name, self.restype = process, name, ctypes.c_int

    def __call__(self, *arguments):
        assert len(arguments) <= 8
        real, sent, buffers = self.restype is ctypes.c_double, self.process.stdin, []
        sent.write(struct.pack("64sqq", self.name.encode(), DOUBLE * real, len(arguments)))
        for argument in arguments:
            value = getattr(argument, "value", argument)
            if isinstance(value, float):
                sent.write(struct.pack("qd", DOUBLE, value))
            elif isinstance(value, int | None):
                sent.write(struct.pack("qq", INTEGER, value or 0))
            else:
                buffers.append(memory_of(value))
                sent.write(struct.pack("qq", BUFFER, len(buffers[-1])) + bytes(buffers[-1]))
        sent.flush()
        (result,) = struct.unpack("d" if real else "q", self.process.stdout.read(8))
        for buffer in buffers:
            self.process.stdout.readinto(buffer)
        return result


def memory_of(value):
    """Return the memory of a string, or of an array's ``ctypes`` attribute."""
    if isinstance(value, bytes):
        return ctypes.create_string_buffer(value)
    return (ctypes.c_char * (value.shape[0] * value.strides[0])).from_address(value.data)


class RemoteLibrary:
    def __init__(self, process):
        self.process = process

    def __getattr__(self, name):
        return vars(self).setdefault(name, RemoteFunction(self.process, name))


def require(*tools):
    if missing := [tool for tool in tools if not shutil.which(tool)]:
        pytest.skip(f"{' and '.join(missing)} not found")


def build(compiler, source, flags, folder):
    subprocess.run([compiler, *flags, source, "-o", folder / source.stem], check=True)
    return folder / source.stem


def assert_matches_the_usual_build(library, folder):
    for adaptive in (True, False):
        for kind in likelihood.KINDS:
            posed, z, log_t = likelihood.position(likelihood.case(adaptive, kind, 150, (7, 4))[0])
            weights = posed.prior.weights(np.append(z, log_t))
            expected = likelihood.kernel(posed, weights, folder)
            with patch("ctypes.CDLL", return_value=library) as load:
                found = likelihood.kernel(posed, weights, folder)
            load.assert_called()
            likelihood.assert_same(found, expected, tolerance=1e-5)


def test_clang_builds_the_same_kernel(tmp_path):
    require("clang++")
    library = build("clang++", SOURCES / "kernel" / "kernel.cpp", LIBRARY_FLAGS, tmp_path)
    assert_matches_the_usual_build(ctypes.CDLL(library), tmp_path)


def test_arm_runs_the_same_kernel(tmp_path):
    require(ARM, "qemu-aarch64")
    library = build(ARM, SOURCES / "kernel" / "kernel.cpp", LIBRARY_FLAGS, tmp_path)
    caller = build(ARM, Path(__file__).with_name("remote_call.cpp"), ["-std=c++17"], tmp_path)
    libc = subprocess.check_output([ARM, "-print-file-name=libc.so.6"], text=True).strip()
    command = ["qemu-aarch64", "-L", Path(libc).resolve().parents[1], caller, library]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert_matches_the_usual_build(RemoteLibrary(process), tmp_path)
