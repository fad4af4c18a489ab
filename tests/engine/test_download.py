"""The download of the toolchain, from a mirror on the loopback address that can stall."""

import hashlib
import io
import json
import signal
import tarfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import psutil
import pytest
from support import start_python

from quinn._engine.build import download, processes, toolchain
from quinn._engine.build.cache import SetupError


def package(name):
    index = {"name": name, "version": "1", "build": "0", "build_number": 0, "subdir": "noarch"}
    files = {"info/index.json": json.dumps(index), "info/files": name, name: "whole"}
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w:bz2") as archive:
        for path, text in files.items():
            (member := tarfile.TarInfo(path)).size = len(text)
            archive.addfile(member, io.BytesIO(text.encode()))
    content = buffer.getvalue()
    return content, index | {"sha256": hashlib.sha256(content).hexdigest(), "size": len(content)}


class Mirror(ThreadingHTTPServer):
    """Serves two packages, and stops half way through any file whose name starts with `stall`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        made = {f"{name}-1-0.tar.bz2": package(name) for name in ("first", "second")}
        self.files = {name: content for name, (content, _) in made.items()}
        self.index = {"packages": {name: record for name, (_, record) in made.items()}}
        self.stall, self.asked = (), []
        self.stalled, self.closing = threading.Event(), threading.Event()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        mirror, (*_, folder, name) = self.server, self.path.split("/")
        index = json.dumps(mirror.index if folder == "noarch" else {"packages": {}}).encode()
        content = index if name == "repodata.json" else mirror.files.get(name)
        if content is None:
            return self.send_error(404)
        mirror.asked.append(name)
        self.send_response(200)
        self.send_header("Content-Length", len(content))
        self.end_headers()
        if not name.startswith(mirror.stall):
            return self.wfile.write(content)
        self.wfile.write(content[: len(content) // 2])
        mirror.stalled.set()
        mirror.closing.wait(120)

    def do_HEAD(self):
        self.send_error(404)

    def log_message(self, *_):
        pass


@pytest.fixture
def mirror(monkeypatch, tmp_path):
    with Mirror() as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("QUINN_CONDA_MIRROR", f"http://127.0.0.1:{server.server_port}/forge")
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setenv("QUINN_CACHE", str(tmp_path))
        monkeypatch.delenv("QUINN_OFFLINE", raising=False)
        yield server
        server.closing.set()
        server.shutdown()


def test_a_stalled_download_ends_and_the_next_keeps_what_came(mirror, tmp_path, monkeypatch):
    prefix, mirror.stall = tmp_path / "prefix", "second"
    watcher = download._watcher

    def once_stalled(*folders):
        watch = watcher(*folders)
        return lambda output: mirror.stalled.is_set() and watch(output)

    with monkeypatch.context() as patch:
        patch.setattr(download, "_PATIENCE", 2)
        patch.setattr(download, "_watcher", once_stalled)
        with pytest.raises(SetupError, match="nothing arrived for 2 seconds.*QUINN_CONDA_MIRROR"):
            download.fetch(["first", "second"], prefix)
    mirror.stall = ()
    download.fetch(["first", "second"], prefix)
    assert [(prefix / name).read_text() for name in ("first", "second")] == ["whole"] * 2
    assert [mirror.asked.count(name) for name in mirror.files] == [1, 2]
    assert list(tmp_path.iterdir()) == [prefix]


def test_a_slow_download_is_reported_and_goes_on(tmp_path, monkeypatch, capsys):
    sizes = iter(range(0, 10**12, 10**6))
    monkeypatch.setattr(download, "_size", lambda _: next(sizes))
    assert processes.run(["sleep", "1"], download._watcher(tmp_path), 0.05) == (0, "")
    assert "still fetching, with 1 MB" in capsys.readouterr().err


def test_a_mirror_that_lacks_cmdstan_is_explained(mirror):
    with pytest.raises(SetupError, match="(?s)cmdstan.*QUINN_CONDA_MIRROR.*CMDSTAN"):
        toolchain.install_managed()


@pytest.mark.parametrize("death", [signal.SIGINT, signal.SIGKILL], ids=["interrupt", "kill"])
def test_a_stalled_download_has_announced_itself_and_one_signal_ends_it(mirror, death):
    mirror.stall = "repodata"
    process = start_python(
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from quinn._engine.build.toolchain import install_managed; install_managed()"
    )
    try:
        assert mirror.stalled.wait(60)
        (child,) = psutil.Process(process.pid).children()
        process.send_signal(death)
        _, errors = process.communicate(timeout=20)
    finally:
        process.kill()
    assert errors.startswith("quinn: fetching CmdStan")
    assert process.returncode == -death
    _, left = psutil.wait_procs([child], timeout=5)
    assert not left or child.status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize(
    ("answer", "error"), [("false", "xcode-select --install"), ("true", "conda-forge failed")]
)
def test_macos_needs_apples_tools_before_the_download(mirror, monkeypatch, answer, error):
    monkeypatch.setattr(toolchain.platform, "system", lambda: "Darwin")
    monkeypatch.setattr(toolchain, "_XCODE_SELECT", answer)
    with pytest.raises(SetupError, match=error):
        toolchain.install_managed()
    assert bool(mirror.asked) == (answer == "true")
