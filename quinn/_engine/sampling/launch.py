"""Starts one run of a Stan program through CmdStanPy, and says why if it fails.

CmdStanPy checks the arguments and writes the command. What it does next would fill the user's log
with a fit's many short runs, and read them with Polars, which hangs in a forked process. So
`_Model` takes over from there, and nothing of CmdStanPy's is changed for anyone else. That
rests on its private methods, so pyproject.toml allows only the version that is tested.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, NoReturn

import cmdstanpy

from quinn._engine.build import processes, system

# Each step is drawn from within this share of the tuned one. The stiffness changes as the network
# moves, and with a fixed step a chain in a stiff region can reject a hundred proposals in a row.
_JITTER = 0.4
_ADVICE = {
    "SIGKILL": " That often means that memory ran out: use fewer rows, or lower n_jobs.",
    "SIGXFSZ": " Its temporary file passed the size limit: raise that, or lower draws.",
}

Watch = Callable[[bytes], None]


class _Finished(Exception):
    """Leaves CmdStanPy before it reads the run's files."""


class _Model(cmdstanpy.CmdStanModel):
    def __init__(self, program: Path, home: Path, watch: Watch, starts: int) -> None:
        self._home, self._watch, self._starts = home, watch, starts
        # On Windows, CmdStanPy's own constructor would demand a CmdStan, and add to PATH.
        self._exe_file, self._name, self._fixed_param = str(program), program.stem, False

    def exe_info(self) -> dict[str, str]:
        """Ask the executable once, where CmdStanPy would start it twice more for every run."""
        return _info(self.exe_file)

    def _run_cmdstan(self, runset: Any, idx: int, *_: Any, **__: Any) -> None:
        # CmdStanPy drops what is raised here, but not what its next call raises.
        runset.raise_for_timeouts = partial(self._run, runset.cmd(idx))

    def _run(self, words: list[str]) -> NoReturn:
        if "engaged=0" in words:  # CmdStanPy has no argument for the jitter
            words.insert(words.index("algorithm=hmc") + 1, f"stepsize_jitter={_JITTER}")
        if self._starts > 1:  # CmdStan numbers each chain's files, where CmdStanPy would copy them
            words = [re.sub(r"_1\.json$", ".json", word) for word in words]
            words.insert(words.index("algorithm=hmc"), f"num_chains={self._starts}")
        # CmdStan splits a path at its commas, and the temporary folder's may have some.
        words = [word.replace(f"={os.path.join(self._home, '')}", "=", 1) for word in words]
        _output(words, watch=self._watch, every=0.1, cwd=self._home)
        raise _Finished


def launch(program: Path, home: Path, watch: Watch, starts: int, **arguments: Any) -> None:
    """Run `CmdStanModel.sample` to its end, from each of so many starts in turn.

    All the files that it names are within `home`. It names the first start's, which end in ``_1``.
    """
    with suppress(_Finished):
        # With a line of output for each iteration, a program dies of the closed pipe as soon as
        # Python does, even of a signal that Python cannot catch. `show_console` stops a log record.
        model = _Model(program, home, watch, starts)
        model.sample(**arguments, chains=1, refresh=1, show_console=True)


@cache
def _info(program: str) -> dict[str, str]:
    return dict(re.findall(r"(\w+) *= *(\S+)", _output([program, "info"])))


def _output(words: list[str], **options: Any) -> str:
    try:
        code, output = processes.run(words, **options)
    except OSError as error:
        raise RuntimeError(
            f"the sampler {words[0]} could not start ({error.strerror}). Check that it may be run, "
            "and that the limits on processes, open files and memory leave room for it."
        ) from error
    if name := system.killer(code):
        raise RuntimeError(f"the sampler was killed by {name}.{_ADVICE.get(name, '')}")
    if code:
        lines = [line.strip() for line in output.splitlines() if line.strip()]
        raise RuntimeError(
            f"the sampler stopped with code {code}, and its last words were: "
            f"{' '.join(lines[-3:]) or 'none'}"
        )
    return output
