"""Starts one run of a Stan program through CmdStanPy, and says why if it fails.

CmdStanPy checks the arguments and writes the command. What it does next would fill the user's log
with a fit's many short runs, and read them with Polars, which hangs in a forked process. So
`_Model` takes over from there, and nothing of CmdStanPy's is changed for anyone else.
"""

from __future__ import annotations

import copy
import os
import signal
import subprocess
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NoReturn

import cmdstanpy

# Each step is drawn from within this share of the tuned one. The stiffness changes as the network
# moves, and with a fixed step a chain in a stiff region can reject a hundred proposals in a row.
_JITTER = 0.4
_ADVICE = {
    "SIGKILL": " That often means that memory ran out: use fewer rows, or lower n_jobs.",
    "SIGXFSZ": " Its temporary file passed the size limit: raise that, or lower draws.",
}


class _Finished(Exception):
    """Leaves CmdStanPy before it reads the run's files."""


class _Model(cmdstanpy.CmdStanModel):
    home: Path  # where the program runs

    def __init__(self, program: Path) -> None:
        lines = _output([str(program), "info"]).splitlines()
        self._info = {k.strip(): v.strip() for k, _, v in (line.partition("=") for line in lines)}
        super().__init__(exe_file=program)

    def exe_info(self) -> dict[str, str]:
        """Ask the executable once, where CmdStanPy would start it again for every run."""
        return self._info

    def _run_cmdstan(self, runset: Any, idx: int, *_: Any, **__: Any) -> None:
        # CmdStanPy drops what is raised here, but not what its next call raises.
        runset.raise_for_timeouts = partial(self._run, runset.cmd(idx))

    def _run(self, words: list[str]) -> NoReturn:
        if "engaged=0" in words:  # CmdStanPy has no argument for the jitter
            words.insert(words.index("algorithm=hmc") + 1, f"stepsize_jitter={_JITTER}")
        # CmdStan splits a path at its commas, and the temporary folder's may have some.
        words = [word.replace(f"={os.path.join(self.home, '')}", "=", 1) for word in words]
        _output(words, self.home)
        raise _Finished


@cache
def _model(program: Path) -> _Model:
    return _Model(program)


def launch(program: Path, home: Path, **arguments: Any) -> None:
    """Run `CmdStanModel.sample` to its end. All the files that it names are within `home`."""
    model = copy.copy(_model(program))
    model.home = home
    with suppress(_Finished):
        # With a line of output for each iteration, a program dies of the closed pipe as soon as
        # Python does, even of a signal that Python cannot catch. `show_console` stops a log record.
        model.sample(**arguments, refresh=1, show_console=True)


def _output(words: list[str], folder: Path | None = None) -> str:
    try:
        ended = subprocess.run(
            words, cwd=folder, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT, text=True, errors="replace", check=False,
        )  # fmt: skip
    except OSError as error:
        raise RuntimeError(
            f"the sampler {words[0]} could not start ({error.strerror}). Check that it may be run, "
            "and that the limits on processes, open files and memory leave room for it."
        ) from error
    if ended.returncode < 0:
        names = {each.value: each.name for each in signal.Signals}
        name = names.get(-ended.returncode, f"signal {-ended.returncode}")
        raise RuntimeError(f"the sampler was killed by {name}.{_ADVICE.get(name, '')}")
    if ended.returncode:
        lines = [line.strip() for line in ended.stdout.splitlines() if line.strip()]
        raise RuntimeError(
            f"the sampler stopped with code {ended.returncode}, and its last words were: "
            f"{' '.join(lines[-3:]) or 'none'}"
        )
    return ended.stdout
