"""A mongod of our own, under the output folder."""

import ctypes
import fcntl
import json
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from ampel_blazar.core import BlazarError
from ampel_blazar.service.mongod_choice import mongod_for

_START_SECONDS = 120
_PATIENCE_SECONDS = 20
_DATABASE_IN_USE = 100  # mongod's exit code
_PR_SET_PDEATHSIG = 1


@contextmanager
def mongo_uri(given: str | None, out_dir: Path, *, share: bool = False) -> Iterator[str]:
    """The given URI, or that of the output folder's mongod, which runs for as long as the block.

    With `share`, a mongod that another command has running there is used as it is.
    """
    if given:
        yield given
        return
    folder = out_dir / "mongo"
    folder.mkdir(parents=True, exist_ok=True)
    deadline = time.monotonic() + _PATIENCE_SECONDS
    with (folder / "owner").open("a+") as owner:
        while not _take(owner.fileno()):
            owner.seek(0)
            if share and (uri := owner.read()):
                yield uri
                return
            if time.monotonic() > deadline:
                raise BlazarError(f"{out_dir} is in use by another ampel-blazar run")
            time.sleep(0.2)
        owner.truncate(0)
        with closing(Mongod(folder)) as mongod:
            mongod.start()
            owner.write(mongod.uri)
            owner.flush()
            try:
                yield mongod.uri
            finally:
                owner.truncate(0)


def _take(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


class Mongod:
    """A mongod on loopback, which on Linux ends with this process even if that is killed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._port = free_port()
        self.uri = f"mongodb://127.0.0.1:{self._port}"
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        program, log = mongod_for(self._folder), self._folder / "mongod.log"
        options = ["--dbpath", self._folder, "--bind_ip", "127.0.0.1", "--port", self._port]
        options += ["--nounixsocket", "--quiet", "--wiredTigerCacheSizeGB", 0.5, "--slowms", 60000]
        options += ["--setParameter", "diagnosticDataCollectionEnabled=false"]
        began = time.monotonic()
        while time.monotonic() - began < _START_SECONDS:
            if self.process is None or self.process.poll() is not None:
                with log.open("wb") as output:
                    self.process = subprocess.Popen(
                        [program.path, *map(str, options)],
                        stdin=subprocess.DEVNULL,
                        stdout=output,
                        stderr=output,
                        start_new_session=True,  # Ctrl-C must reach us first
                        preexec_fn=end_with_parent,
                    )
            if is_listening(self._port):
                program.claim(self._folder)
                return
            time.sleep(0.1)
            # The mongod of a killed run takes a moment to let go of the files.
            may_pass = time.monotonic() - began < _PATIENCE_SECONDS
            if self.process.poll() not in (None, _DATABASE_IN_USE if may_pass else None):
                break
        raise BlazarError(f"mongod did not start: {_last_error(log)}. Its log is {log}")

    def close(self) -> None:
        if self.process is not None:
            self.process.terminate()
            try:
                self.process.wait(60)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()


def end_with_parent() -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _last_error(log: Path) -> str:
    lines = log.read_text(errors="replace").splitlines()
    for line in reversed(lines):
        if '"s":"E"' in line or '"s":"F"' in line:
            entry = json.loads(line)
            return str(entry.get("attr", {}).get("error", entry["msg"]))
    return lines[-1] if lines else "it gave no reason"
