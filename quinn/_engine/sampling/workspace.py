"""The temporary folder that a fit's chains share on one machine."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from quinn._checks.environment import variable_restored
from quinn._engine.build.cache import SetupError
from quinn._engine.build.programs import SOURCES, build_fused, stan_program
from quinn._engine.build.scratch import scratch_folder
from quinn._engine.problem import Problem
from quinn._engine.sampling.balance import Balance
from quinn._math.blas import one_blas_thread
from quinn._math.sharing import shared

_NEARLY_FULL = 1 << 20  # bytes free. Stan's own errors do not say that the disk is full


class Workspace:
    """Builds the program and writes the data when the first chain needs them."""

    def __init__(self, problem: Problem, engine: str, threads: int, folder: Path) -> None:
        self.problem, self.engine, self.threads, self.folder = problem, engine, threads, folder
        self.report: Callable[[float], object] = lambda gradients: None  # to a progress bar
        self.fallback: str | None = None
        self.library: Path | None = None  # the kernel
        self._program: Path | None = None
        self._rows: dict[str, Any] = {}  # for the plain program
        self._preparing, self._counting = threading.Lock(), threading.Condition()
        self._running = 0
        self._closed = False

    @property
    def fused(self) -> bool:
        """Whether the kernel is used, as far as is known yet."""
        return self.engine == "fused" and self.fallback is None

    def prepare(self) -> Path:
        """Return the executable, having built it and made the rows ready for it."""
        with self._preparing:
            if self._program is None:
                self._program = self._fused() or self._plain()
            return self._program

    def data(self, balance: Balance, folder: Path) -> dict[str, Any]:
        """Return one run's Stan data, writing to its folder what the kernel reads."""
        problem = self.problem
        data = problem.prior_data()
        if self.library is None:
            return data | self._rows | problem.prior.plain_maps() | balance.plain_data()
        maps = self.maps(balance, folder)
        return data | problem.fused_data(self.library, self.rows, maps, self.threads)

    @property
    def rows(self) -> Path:
        """The file that ``quinn_open`` reads."""
        return self.folder / "rows.bin"

    def maps(self, balance: Balance, folder: Path) -> Path:
        """Write the file that ``quinn_maps`` reads."""
        path = folder / "maps.bin"
        path.write_bytes(np.append(self.problem.prior.packed_maps(), balance.packed()).tobytes())
        return path

    def _fused(self) -> Path | None:
        if self.engine != "fused":
            return None
        try:
            self.library, program = build_fused()
        except SetupError as error:
            self.fallback = str(error)
            return None
        with self.run_folder():
            self.problem.write_rows(self.rows)
        return program

    def _plain(self) -> Path:
        self._rows = self.problem.plain_data()
        return stan_program(SOURCES / "quinn.stan")

    def advance(self, gradients: float) -> None:
        """Count a chain's work, or stop it if the fit has ended, as by Ctrl-C or a failure."""
        if self._closed:
            raise RuntimeError("The fit was stopped.")
        self.report(gradients)

    @contextmanager
    def run_folder(self) -> Iterator[Path]:
        """Lend a folder for one run of Stan, and blame a full disk if that is why it failed."""
        with self._counting:
            self.advance(0)
            self._running += 1
        folder = None
        try:
            folder = Path(tempfile.mkdtemp(dir=self.folder))
            yield folder
        except Exception as error:
            full = isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
            if full or shutil.disk_usage(self.folder).free < _NEARLY_FULL:
                raise _no_room(self.folder.parent, error) from error
            raise
        finally:
            if folder is not None:
                shutil.rmtree(folder, ignore_errors=True)
            with self._counting:
                self._running -= 1
                self._counting.notify_all()

    def close(self) -> None:
        """Stop every chain, and remove the folder once their samplers are gone."""
        with self._counting:
            self._closed = True
            self._counting.wait_for(lambda: not self._running)
        shutil.rmtree(self.folder, ignore_errors=True)


def workspace(problem: Problem, engine: str, threads: int) -> AbstractContextManager[Workspace]:
    """Lend this process's workspace for a problem, which lasts until its last user is done."""
    return _workspace((os.getpid(), problem.token), problem, engine, threads)


@shared
def _workspace(_: object, problem: Problem, engine: str, threads: int) -> Iterator[Workspace]:
    # CmdStanPy sets the variable for every run.
    with variable_restored("STAN_NUM_THREADS"), one_blas_thread(), ExitStack() as stack:
        try:
            folder = stack.enter_context(scratch_folder("quinn-fit-")).resolve()
        except OSError as error:
            raise _no_room(Path(error.filename or "TMPDIR").parent, error) from error
        yield Workspace(problem, engine, threads, folder)


def _no_room(folder: Path, cause: Exception) -> OSError:
    reason = getattr(cause, "strerror", None) or os.strerror(errno.ENOSPC)
    return OSError(
        getattr(cause, "errno", None) or errno.ENOSPC,
        f"The temporary folder {folder} is full or cannot be written ({reason}). "
        "Free some space there, or set TMPDIR to another folder.",
    )
