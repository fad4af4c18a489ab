"""Finds the Stan programs and the kernel libraries: in the wheel, in the cache, or by building."""

from __future__ import annotations

import platform
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from quinn._engine.build import system
from quinn._engine.build.cache import SetupError, announce, build_once, cache_folder, digest
from quinn._engine.build.processor import native_flags
from quinn._engine.build.recipes import SOURCES, Recipe, library_recipe, program_recipe
from quinn._engine.build.toolchain import (
    Toolchain,
    install_managed,
    managed_toolchain,
    remember,
    users_toolchain,
)

_NO_WINDOWS_BUILD = (
    "quinn cannot compile on Windows, and this install lacks a program that the fit needs. "
    "Install the win_amd64 wheel, which has those of the default engine, or use WSL. "
    "A saved fit loads and predicts without them."
)
_verified: set[tuple[Path, int, int]] = set()
_found: dict[tuple[str, Path], Path] = {}


def stan_program(source: Path) -> Path:
    """Return the executable of a Stan program whose includes are in `SOURCES`."""
    return _obtain(program_recipe(source))


def kernel_library(name: str = "kernel", flags: Sequence[str] | None = None) -> Path:
    """Return a library of ``stan/kernel``, the best for this CPU unless `flags` say otherwise."""
    return _obtain(library_recipe(name, native_flags() if flags is None else flags))


def built_library(name: str) -> Path | None:
    """Return a library if it is already built. Nothing is fetched, built or written."""
    key = (name, cache_folder())
    if key not in _found:
        with suppress(OSError):
            if path := _finished(library_recipe(name, native_flags())):
                _found[key] = path
    return _found.get(key)


def build_fused() -> tuple[Path, Path]:
    """Return the kernel and the program that calls it, building the quantile solver too."""
    library, program = kernel_library(), stan_program(SOURCES / "fused.stan")
    with suppress(SetupError):
        kernel_library("quantiles")
    return library, program


def build_with(toolchain: Toolchain, recipe: Recipe) -> Path:
    """Return this toolchain's build of a recipe, from the cache if it is there."""
    target = _target(recipe, toolchain)
    return build_once(target, partial(recipe.build, toolchain), partial(_fault, recipe))


def _target(recipe: Recipe, toolchain: Toolchain) -> Path:
    tools = [str(toolchain.cmdstan), str(toolchain.version), toolchain.compiler]
    key = digest([platform.system(), platform.machine(), *recipe.inputs, *tools])
    return cache_folder() / "builds" / f"{recipe.name}-{key}"


def _fault(recipe: Recipe, path: Path) -> str | None:
    status = path.stat()
    identity = (path, status.st_mtime_ns, status.st_size)
    fault = None if identity in _verified else recipe.fault(path)
    if fault is None:
        _verified.add(identity)
    return fault


def _finished(recipe: Recipe) -> Path | None:
    def places() -> Iterator[Path]:
        yield recipe.in_wheel
        if not system.WINDOWS:
            yield from (_target(recipe, t) for t in (users_toolchain(), managed_toolchain()) if t)

    return next((path for path in places() if path.exists() and not _fault(recipe, path)), None)


def _obtain(recipe: Recipe) -> Path:
    """Prefer any finished build, then the user's toolchain, then the managed one."""
    own = None if system.WINDOWS else users_toolchain()
    if path := _finished(recipe):
        if own and path == _target(recipe, own):
            remember(own)
        return path
    if recipe.in_wheel.exists():
        announce(f"the wheel's {recipe.name} does not run here: {_fault(recipe, recipe.in_wheel)}")
    if system.WINDOWS:
        raise SetupError(_NO_WINDOWS_BUILD)
    if own:
        try:
            path = build_with(own, recipe)
            remember(own)
            return path
        except SetupError as error:
            announce(f"the CmdStan in {own.cmdstan} cannot build {recipe.name}. {error}")
    return build_with(install_managed(), recipe)
