"""Optimises a large table from small batches of its rows, by Adam.

Far from the best fit, a few hundred rows point downhill nearly as well as all of them.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from quinn._engine.problem import Problem
from quinn._engine.sampling.balance import Balance
from quinn._engine.sampling.workspace import Workspace
from quinn._math.arrays import Array

BATCH_ROWS = 512
_RATE, _MOMENTUM, _MEMORY = 0.06, 0.9, 0.99  # the rate is in prior SDs
_RAMP = 100  # steps, over which the moments are learned before the rate is trusted
_CLIP = 2.0  # times the usual length: one row beyond a light tail can have any gradient at all
_SLICE = 500  # steps between looks at whether the fit was stopped


def descend(
    space: Workspace, position: Array, steps: int, stage: Problem, rng: np.random.Generator
) -> Array:
    """Move z uphill for so many batches, at a rate that falls to zero. The scales stay."""
    z, log_t = np.split(position.copy(), [stage.network.size])
    mean, square, usual = np.zeros(len(z)), np.zeros(len(z)), np.inf
    cost = BATCH_ROWS / len(stage.rows)
    with _batches(space, stage, stage.prior.multipliers(log_t), z, rng) as next_gradient:
        for first in range(0, steps, _SLICE):
            part = range(first, min(first + _SLICE, steps))
            with space.run_folder(), space.meter.run(len(part) * cost):
                for step in part:
                    gradient = next_gradient()
                    if not 0 < (length := np.sqrt(gradient @ gradient)) < np.inf:
                        continue
                    kept = min(length, _CLIP * usual)
                    usual = kept if usual == np.inf else usual + (1 - _MOMENTUM) * (kept - usual)
                    gradient *= kept / length
                    mean += (1 - _MOMENTUM) * (gradient - mean)
                    square += (1 - _MEMORY) * (gradient * gradient - square)
                    rate = _RATE * min(step / _RAMP, 1) * min(2 * (1 - step / steps), 1)
                    z += rate * mean / np.sqrt(square + 1e-30)
    return np.append(z, log_t)


@contextmanager
def _batches(
    space: Workspace, stage: Problem, multipliers: Array, z: Array, rng: np.random.Generator
) -> Iterator[Callable[[], Array]]:
    """Open the kernel in this process. Yield a function that estimates the gradient at z."""
    library = ctypes.CDLL(str(space.library))
    library.quinn_open.restype, library.quinn_density.restype = ctypes.c_void_p, ctypes.c_double
    sizes = np.array(stage.kernel_sizes(1), np.intc)
    floor = ctypes.c_double(stage.network.spread_floor)
    kernel = ctypes.c_void_p(library.quinn_open(bytes(space.rows), sizes.ctypes, len(sizes), floor))
    if not kernel:
        raise MemoryError
    try:
        with space.run_folder() as folder:
            maps = space.maps(stage, Balance.none(stage.network.n_inputs), folder)
            if not library.quinn_maps(kernel, bytes(maps)):
                raise MemoryError
        library.quinn_use_batches(kernel, BATCH_ROWS, int(rng.integers(2**31)))
        arrays = z, multipliers, np.empty(len(z)), np.empty(len(z)), np.empty(1)
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in arrays]

        def next_gradient() -> Array:
            library.quinn_density(kernel, *pointers)
            return arrays[2]

        yield next_gradient
    finally:
        library.quinn_close(kernel)
