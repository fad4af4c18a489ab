"""What this CPU can run, and the compiler's flags for it."""

from __future__ import annotations

import sys

import numpy  # noqa: F401

# Best first, with the features that each needs.
_X86_SETS = {
    "avx512": ("avx512f", "avx512bw", "avx512dq", "avx512vl", "fma"),
    "avx2": ("avx2", "fma"),
    "sse2": (),
}


def cpu_features() -> set[str]:
    """Return what the processor and the system both support, as the compilers name it.

    NumPy has asked them, on every platform. `numpy.show_runtime` prints from the same table.
    """
    # The table is private. Without it the plainest set is chosen, which every processor runs.
    table = getattr(sys.modules.get("numpy._core._multiarray_umath"), "__cpu_features__", {})
    return {name.lower().replace("fma3", "fma") for name, present in table.items() if present}


def instruction_sets(x86: bool) -> dict[str, tuple[str, ...]]:
    """Return the flags of each set that a wheel holds, best first."""
    # NEON is part of every 64-bit Arm, and it is all that the kernel uses there.
    return {
        name: (*(f"-m{f}" for f in features), *["-mprefer-vector-width=512"] * (name == "avx512"))
        for name, features in (_X86_SETS if x86 else {"neon": ()}).items()
    }


def native_flags() -> tuple[str, ...]:
    """Return the flags of the best set that this CPU can run."""
    present = cpu_features()
    sets = instruction_sets("sse2" in present)
    return next(flags for name, flags in sets.items() if present >= set(_X86_SETS.get(name, ())))
