"""All that differs between Windows and other systems, in running the compiled programs."""

from __future__ import annotations

import ctypes
import signal
import subprocess
import sys
from functools import cache
from typing import Any

WINDOWS = sys.platform == "win32"
_FIRST_CRASH = 0xC0000000  # Windows ends a program that crashes with a status from here up


def suffix(kind: str, windows: bool) -> str:
    """Windows finds a ``"program"`` or a ``"library"`` only if its name has the usual ending."""
    return {"program": ".exe", "library": ".dll"}[kind] if windows else ""


def killer(code: int) -> str | None:
    """Name what killed a program that ended with this code, unless it ended of its own accord."""
    if code < 0:
        return {each.value: each.name for each in signal.Signals}.get(-code, f"signal {-code}")
    return f"Windows, with status 0x{code:X}" if code >= _FIRST_CRASH else None


if sys.platform == "win32":
    from ctypes import c_uint32, c_void_p

    _kernel32 = ctypes.WinDLL("kernel32")

    class _Limits(ctypes.Structure):
        """JOBOBJECT_EXTENDED_LIMIT_INFORMATION, in a 64-bit process."""

        _fields_ = (("times", c_uint32 * 4), ("flags", c_uint32), ("rest", c_uint32 * 31))

    @cache
    def _job() -> c_void_p:
        """Return a job whose processes are killed when its one handle closes, as Python ends."""
        extended_limits, kill_on_close = 9, 0x2000
        _kernel32.CreateJobObjectW.restype = c_void_p
        job, limits = c_void_p(_kernel32.CreateJobObjectW(None, None)), _Limits(flags=kill_on_close)
        _kernel32.SetInformationJobObject(
            job, extended_limits, ctypes.byref(limits), ctypes.sizeof(limits)
        )
        return job

    def start_tied(command: Any, **options: Any) -> subprocess.Popen[bytes]:
        # With no console, it opens no window under a notebook or an editor.
        process = subprocess.Popen(command, creationflags=subprocess.DETACHED_PROCESS, **options)
        # This fails if the program has already ended, which is as good.
        _kernel32.AssignProcessToJobObject(_job(), c_void_p(vars(process)["_handle"]))
        return process

    def start_apart(command: Any, **options: Any) -> subprocess.Popen[bytes]:
        # A hidden console: with none, a virtual environment's launcher would open one for Python.
        return subprocess.Popen(command, creationflags=subprocess.CREATE_NO_WINDOW, **options)

else:

    def start_tied(command: Any, **options: Any) -> subprocess.Popen[bytes]:
        """Start a program that dies with Python: here of SIGPIPE, when it next writes a line."""
        return subprocess.Popen(command, **options)

    def start_apart(command: Any, **options: Any) -> subprocess.Popen[bytes]:
        """Start a program that outlasts Python, and the closing of its terminal."""
        return subprocess.Popen(command, start_new_session=True, **options)
