"""The platforms that a wheel is built for, and the compiler of each."""

from __future__ import annotations

import platform
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from quinn._engine.build.cache import SetupError, announce, cache_folder, digest, locked
from quinn._engine.build.download import fetch, offline
from quinn._engine.build.recipes import Recipe, library_recipe
from quinn._engine.build.toolchain import Toolchain, install_managed

ROOT = Path(__file__).resolve().parents[1]
DIST = ROOT / "dist"
# Compiling and linking both take these.
_FLAGS = {
    "linux": (),
    "darwin": ("-mmacosx-version-min=11.0",),
    "win32": (
        "-D_USE_MATH_DEFINES",
        "-static",
        # GCC aligns Windows's stack to 16 bytes only, and yet spills wider vectors to it.
        "-Wa,-muse-unaligned-vector-move",
    ),
}


@dataclass(frozen=True)
class Target:
    """`system` is as in `sys.platform`. `compiler` names conda-forge's packages, to cross-build."""

    system: str
    x86: bool
    compiler: tuple[str, ...] = ()

    @property
    def windows(self) -> bool:
        return self.system == "win32"

    @property
    def flags(self) -> tuple[str, ...]:
        return _FLAGS[self.system]

    @property
    def tag(self) -> str:
        if self.system == "darwin":
            return "macosx_11_0_" + ("x86_64" if self.x86 else "arm64")
        return "win_amd64" if self.windows else "linux_" + ("x86_64" if self.x86 else "aarch64")

    def newest_wheel(self) -> Path:
        pattern = f"*{self.tag.replace('linux_', 'manylinux*')}*.whl"
        if wheels := sorted(DIST.glob(pattern), key=lambda path: path.stat().st_mtime):
            return wheels[-1]
        raise SetupError(f"{DIST} has no {pattern}. Build it with 'python bootstrap.py wheel'.")

    def toolchain(self) -> Toolchain:
        # A CmdStan of the user's own may be tuned to this CPU, or need this machine's glibc.
        if sys.platform != "linux" and (self.compiler or self.windows):
            raise SetupError(f"The {self.tag} wheel can be built only on Linux.")
        managed = install_managed()
        if self.compiler:
            return Toolchain(managed.cmdstan, installed(f"compiler-{self.tag}", self.compiler))
        # Apple's own compiler links to the system's libc++, and conda-forge's to its own.
        return Toolchain(managed.cmdstan) if self.system == "darwin" else managed

    def library(self, name: str, flags: Sequence[str]) -> Recipe:
        recipe = library_recipe(name, (*flags, *self.flags))
        return Recipe(name, recipe.inputs, recipe.build, unchecked) if self.compiler else recipe


CROSS = {
    "windows": Target("win32", True, ("gxx_impl_win-64 14.*",)),
    "arm": Target("linux", False, ("gxx_impl_linux-aarch64 14.*", "sysroot_linux-aarch64 2.17.*")),
}


def named(name: str | None) -> Target:
    """Return one of `CROSS`, or with no name this machine."""
    x86 = platform.machine().lower() in ("x86_64", "amd64")
    return CROSS[name] if name else Target(sys.platform, x86)


def unchecked(_: Path) -> None:
    """Find no fault with a file that cannot be run here."""


def installed(name: str, packages: Sequence[str], subdir: str = "") -> Path:
    """Return a folder of the cache that holds some of conda-forge's packages."""
    prefix = cache_folder() / name
    receipt = prefix / f"installed-{digest([str(prefix), *packages])}"
    with locked(prefix):
        if not receipt.exists():
            if offline():
                raise SetupError(f"This needs {name}. Unset QUINN_OFFLINE to download it.")
            announce(f"fetching {', '.join(packages)} from conda-forge into {prefix}.")
            fetch(packages, prefix, subdir)
            receipt.touch()
    return prefix
