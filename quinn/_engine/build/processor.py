"""What this CPU can run, and the compiler's flags for it."""

from __future__ import annotations

import platform
import subprocess
from functools import cache
from pathlib import Path

_WIDEST = "-mprefer-vector-width=512"
# Best first. Linux and the compilers call each feature by the same name.
_X86_SETS = {
    "avx512": ("avx512f", "avx512bw", "avx512dq", "avx512vl", "fma"),
    "avx2": ("avx2", "fma"),
    "sse2": (),
}


def _is_x86() -> bool:
    return platform.machine().lower() in ("x86_64", "amd64")


def native_flags() -> tuple[str, ...]:
    # NEON is part of every 64-bit Arm, and it is all that the kernel uses there.
    return ("-march=native", _WIDEST) if _is_x86() else ()


def instruction_sets(*, usable: bool = False) -> dict[str, tuple[str, ...]]:
    """Return the flags of each set that a wheel holds, or that this CPU can use, best first."""
    return {
        name: (*(f"-m{feature}" for feature in features), *[_WIDEST] * (name == "avx512"))
        for name, features in (_X86_SETS if _is_x86() else {"neon": ()}).items()
        if not usable or set(features) <= set(cpu_features().split())
    }


@cache
def cpu_features() -> str:
    """Describe the instruction sets, so that unlike machines can share a cache folder."""
    try:
        if platform.system() == "Darwin":
            command = ["/usr/sbin/sysctl", "-n", "machdep.cpu.brand_string"]
            return subprocess.run(command, capture_output=True, text=True, check=False).stdout
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return platform.node()
    return next((line for line in lines if line.startswith(("flags", "Features"))), "")
