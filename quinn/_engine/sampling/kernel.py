"""The kernel, opened in this process, for the parts of a warm-up that do not need Stan."""

from __future__ import annotations

import ctypes
import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import c_double, c_void_p

import numpy as np

from quinn._engine.sampling.balance import Balance
from quinn._engine.sampling.workspace import Workspace
from quinn._math.arrays import Array


class Kernel:
    """The functions that ``kernel.cpp`` exports, for the workspace's problem."""

    def __init__(self, space: Workspace) -> None:
        self._space, self._library = space, ctypes.CDLL(str(space.library), use_errno=True)
        self._library.quinn_open.restype = c_void_p
        self._library.quinn_density.restype = self._library.quinn_glide.restype = c_double
        sizes = np.array(space.problem.kernel_sizes(space.threads), np.intc)
        floor = c_double(space.problem.network.spread_floor)
        self._handle = c_void_p(
            self._library.quinn_open(bytes(space.rows), sizes.ctypes, len(sizes), floor)
        )
        if not self._handle:
            raise _unread(str(space.rows), ctypes.get_errno())

    def use_balance(self, balance: Balance) -> None:
        # A weight that has a sign or is fixed is sampled as it is.
        self._places = np.setdiff1d(balance.places, self._space.problem.prior.constraints.places)
        with self._space.run_folder() as folder:
            maps = self._space.maps(balance, folder)
            if not self._library.quinn_maps(self._handle, bytes(maps)):
                raise _unread(str(maps), ctypes.get_errno())

    def use_batches(self, rows: int, seed: int) -> None:
        self._library.quinn_use_batches(self._handle, rows, seed)

    def density(self, z: Array, multipliers: Array) -> tuple[float, Array]:
        """Return the log density, and its gradient in z."""
        by_z, by_log, log_lik = np.empty(len(z)), np.empty(len(z)), np.empty(1)
        arrays = z, multipliers, by_z, by_log, log_lik
        return self._library.quinn_density(self._handle, *(a.ctypes for a in arrays)), by_z

    def to_plain(self, sampled: Array) -> Array:
        """Do the work of `Balance.to_plain` for one position, many times as fast."""
        prior, result = self._space.problem.prior, sampled.copy()
        tau, weights = prior.multipliers(sampled[len(prior.unit) :]), np.empty(len(prior.unit))
        self._library.quinn_balance(self._handle, sampled.ctypes, tau.ctypes, weights.ctypes)
        result[self._places] = weights[self._places] / tau[self._places]
        return result

    def squares(self, position: Array) -> Array:
        """Return the squared gradient in z and log t."""
        return self.glide(position, np.zeros(len(position)), np.zeros(len(position)), 1, 0, 1)[1]

    def glide(
        self, position: Array, velocity: Array, width: Array, steps: int, step: float, error: float
    ) -> tuple[float, Array]:
        """Move a position and its velocity in place, as ``glide.hpp`` describes.

        Return the tuned step and the mean squared gradient.
        """
        prior, squares = self._space.problem.prior, np.empty(len(position))
        arrays = (
            prior.group.astype(np.intc), prior.unit, prior.firmness.astype(float), width,
            position, velocity, squares,
        )  # fmt: skip
        step = self._library.quinn_glide(
            self._handle, len(prior.unit), len(prior.firmness), steps, c_double(step),
            c_double(error), *(array.ctypes for array in arrays),
        )  # fmt: skip
        return step, squares

    def close(self) -> None:
        self._library.quinn_close(self._handle)


@contextmanager
def opened(space: Workspace, balance: Balance) -> Iterator[Kernel]:
    kernel = Kernel(space)
    try:
        kernel.use_balance(balance)
        yield kernel
    finally:
        kernel.close()


def unread_in(output: str) -> Exception | None:
    """Return the error for a file that the kernel could not read in a run of Stan, if any."""
    found = re.search(r"errno (\d+) on reading <(.*)>", output)
    return _unread(found[2], int(found[1])) if found else None


def _unread(path: str, code: int) -> Exception:
    if code == errno.ENOMEM:
        return MemoryError(f"Memory ran out on reading {path}. Use fewer rows, or lower n_jobs.")
    return OSError(
        code,
        f"The sampler could not read its temporary file {path} ({os.strerror(code)}). Set TMPDIR "
        "to a folder that nothing clears while a fit runs, and check that the limits on open "
        "files and processes leave room.",
    )
