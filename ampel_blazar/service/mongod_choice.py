"""Which of the machine's mongods opens a database folder."""

import importlib.util
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from ampel_blazar.core import BlazarError, write_atomically

_RELEASE_FILE = "release"
_OLDEST_MAINTAINED = 7


@dataclass(frozen=True)
class Program:
    path: Path
    #: Such as 6.0. One release does not open another's files, unless they are upgraded by hand.
    release: str

    def claim(self, folder: Path) -> None:
        """Note that this release has opened the folder."""
        if not (folder / _RELEASE_FILE).exists():
            write_atomically(folder / _RELEASE_FILE, f"{self.release}\n".encode())


def is_outdated(release: str) -> bool:
    """Whether it gets no more fixes."""
    return int(release.partition(".")[0]) < _OLDEST_MAINTAINED


def mongod_for(folder: Path) -> Program:
    record = folder / _RELEASE_FILE
    needed = record.read_text(errors="replace").strip() if record.exists() else None
    programs = working_mongods()
    if needed is None and not (folder / "WiredTiger").exists():
        programs = iter(sorted(programs, key=lambda program: is_outdated(program.release)))
    for program in programs:
        if needed in (None, program.release):
            return program
    if needed:
        raise BlazarError(
            f"{record} says that MongoDB {needed} made this database, and no mongod of that "
            f"release was found: put one on the path (conda-forge has mongodb={needed})"
        )
    raise BlazarError(
        "found no mongod that runs here: put one on the path (conda-forge has mongodb=8.0), "
        "or name a server with --mongo"
    )


def working_mongods() -> Iterator[Program]:
    for path in _places():
        try:
            answer = subprocess.run([path, "--version"], capture_output=True, check=False).stdout
        except OSError:
            continue
        if version := re.search(rb"db version v(\d+\.\d+)", answer):
            yield Program(path, version[1].decode())


def _places() -> Iterator[Path]:
    """The user's own, those that `make` took from conda-forge, and the last resort of pip."""
    if on_path := shutil.which("mongod"):
        yield Path(on_path)
    yield from sorted(Path(sys.prefix).glob("mongodb*/bin/mongod"), key=str)
    package = importlib.util.find_spec("fiftyone")
    for folder in (package and package.submodule_search_locations) or ():
        yield Path(folder, "db", "bin", "mongod")
