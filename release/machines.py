"""Where a wheel is checked: on this machine, under Wine or under QEMU.

What an emulator lacks is made up for here, and never in quinn.
"""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import sysconfig
import threading
from pathlib import Path
from typing import IO

from quinn._engine.build.cache import SetupError, announce
from release.targets import CROSS, installed

VERSION = sysconfig.get_python_version()


class Machine:
    """This machine, with a new Python environment in `folder`, an empty home and no PATH."""

    windows = sys.platform == "win32"
    resolving: tuple[str, ...] = ()  # tells uv which platform's packages to take

    def __init__(self, folder: Path) -> None:
        self.folder, self.prefix = folder, folder / "env"
        self.base: Path = Path(sys.executable)
        self.launcher: list[str | Path] = []
        (folder / "temp").mkdir(exist_ok=True)
        self.env = {"PATH": "", "QUINN_OFFLINE": "1", "TMPDIR": str(folder / "temp")}
        self.env["JOBLIB_TEMP_FOLDER"] = self.path(folder.parent)  # its processes need ASCII
        # Python cannot start on Windows without this.
        self.env |= {name: os.environ[name] for name in ["SYSTEMROOT"] if name in os.environ}

    @property
    def packages(self) -> Path:
        return self.prefix / ("Lib" if self.windows else f"lib/python{VERSION}") / "site-packages"

    def program(self, name: str) -> Path:
        return self.prefix / (f"Scripts/{name}.exe" if self.windows else f"bin/{name}")

    def path(self, path: Path) -> str:
        """Return what the machine calls one of our files."""
        return str(path)

    def create(self) -> None:
        self.run(self.base, "-m", "venv", "--without-pip", self.prefix)

    def run(self, *command: str | Path, home: str = "home") -> None:
        """Run a program in `folder`, and fail if it does."""
        (place := self.folder / home).mkdir(exist_ok=True)
        env = self.env | {"HOME": str(place), "USERPROFILE": self.path(place)}
        env["QUINN_CACHE"] = self.path(place / "quinn")
        words = [self.path(word) if isinstance(word, Path) else word for word in command]
        process = subprocess.Popen(
            [*self.launcher, *words], env=env, cwd=self.folder, bufsize=0,
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
        )  # fmt: skip
        # Python cannot start under Wine 8 if its output is a file, and Wine keeps a pipe open.
        relay = threading.Thread(target=_relay, args=[process.stdout], daemon=True)
        relay.start()
        code = process.wait()
        relay.join(0.2)
        if code:
            raise subprocess.CalledProcessError(code, words)

    def close(self) -> None:
        """End whatever the machine keeps running."""

    def _at_every_start(self, code: str) -> None:
        (self.packages / "emulated.py").write_text(code)
        (self.packages / "emulated.pth").write_text("import emulated\n")


# Libraries that are written in Rust take their random numbers from this, which Wine 8 lacks.
_PRNG = """
extern "C" unsigned char SystemFunction036(void*, unsigned long);  // RtlGenRandom
extern "C" int ProcessPrng(void* data, unsigned long long size) {
  return SystemFunction036(data, size);
}
"""


class Wine(Machine):
    windows = True
    resolving = ("--python-platform=x86_64-pc-windows-msvc",)

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        wine, self._server = _system_programs(["wine", "wineserver"], "wine wine64")
        home = installed(f"python-{VERSION}-windows", [f"python {VERSION}.*"], "win-64")
        self.base, self.launcher, self._drive = home / "python.exe", [wine], folder.parent / "wine"
        self.env |= {
            "WINEPREFIX": str(self._drive),
            "WINEPATH": ";".join(map(self.path, [home, home / "Library" / "bin"])),
            # Microsoft's own C library, which comes with that Python, and no offer to fetch .NET.
            "WINEDLLOVERRIDES": "ucrtbase=n,b;mscoree,mshtml,winemenubuilder.exe,winedbg.exe=",
            "WINEDEBUG": "-all",
            "LANG": "C.UTF-8",  # of the names on disk. Programs still see Windows-1252
        }

    def path(self, path: Path) -> str:
        return "Z:" + str(path).replace("/", "\\")

    def create(self) -> None:
        self.run("winecfg", "-v", "win10")
        (source := self._drive / "prng.cpp").write_text(_PRNG)
        library = self._drive / "drive_c/windows/system32/bcryptprimitives.dll"
        if not library.exists():
            tools = CROSS["windows"].toolchain()
            command = [tools.compiler, "-shared", "-static", str(source), "-o", str(library)]
            tools.run(command, self._drive)
        super().create()
        # Wine 8 cannot answer the query that `platform` makes through this module.
        self._at_every_start("import sys\nsys.modules['_wmi'] = None\n")

    def close(self) -> None:
        """Stop the server of this check's own prefix."""
        for flag in ("--kill", "--wait"):
            subprocess.run([self._server, flag], env=self.env, check=False)


# Linux would do this itself if QEMU were registered with binfmt_misc, which needs root.
_THROUGH_QEMU = """
import os, subprocess

def start(self, words, *more, _start=subprocess.Popen.__init__, **options):
    if not isinstance(words, str) and os.path.isfile(words[0]):
        with open(words[0], "rb") as file:
            head = file.read(20)
        if head[:4] == b"\\x7fELF" and head[18] == 183:  # EM_AARCH64
            words = [os.environ["EMULATOR"], *words]
    _start(self, words, *more, **options)

subprocess.Popen.__init__ = start
"""


class Qemu(Machine):
    resolving = ("--python-platform=aarch64-manylinux_2_28", "--compile-bytecode")

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        (qemu,) = _system_programs(["qemu-aarch64"], "qemu-user")
        needs = [f"python {VERSION}.*", "sysroot_linux-aarch64 2.28.*", "libstdcxx"]
        home = installed(f"python-{VERSION}-arm", needs, "linux-aarch64")
        self.base, self.launcher = home / "bin" / "python", [qemu]
        self.env |= {
            "EMULATOR": qemu,
            "QEMU_LD_PREFIX": str(home / "aarch64-conda-linux-gnu" / "sysroot"),
            "QEMU_CPU": "cortex-a72",  # the oldest Armv8, as in a Raspberry Pi 4
        }

    def create(self) -> None:
        super().create()
        self._at_every_start(_THROUGH_QEMU)


def _relay(stream: IO[bytes]) -> None:
    with stream:
        while chunk := stream.read(1 << 16):
            os.write(1, chunk)


def _system_programs(names: list[str], packages: str) -> list[str]:
    """Find some programs. Root installs them, and anyone else is told how."""
    command = f"apt-get install --yes --no-install-recommends {packages}"
    if not all(map(shutil.which, names)) and os.geteuid() == 0 and shutil.which("apt-get"):
        announce(f"running '{command}'.")
        subprocess.run(f"apt-get update && {command}", shell=True, check=False)
    found = [path for path in map(shutil.which, names) if path]
    if len(found) < len(names):
        raise SetupError(f"This check needs {names[0]}. On Debian or Ubuntu: sudo {command}")
    return found
