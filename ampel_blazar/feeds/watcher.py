"""Noticing which files appeared or changed, at the cost of one `stat` each."""

import glob
import os
import re
import stat
import time
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from ampel_blazar.core import InputError
from ampel_blazar.readers import load_bytes

_NOT_DATA = re.compile(
    r"(?i)^(\.|~\$|readme|licen[cs]e)|(~|\.(tmp|part|partial|crdownload|swp|bak|lock|md))$"
)
#: A file system's clock ticks coarsely, so a file this fresh can change again unseen.
_FRESH_SECONDS = 0.05
#: The same, where it keeps only whole seconds or even ones.
_COARSE_FRESH_SECONDS = 2.5


@dataclass(frozen=True)
class _Seen:
    signature: tuple[int, int, int] | None
    checksum: tuple[int, int] | None


class Watcher:
    """The files of some paths, folders and globs, in the order given and then by name."""

    def __init__(self, patterns: Sequence[str], data_dir: Path) -> None:
        # Unlike Path's, this expanduser leaves an unknown ~name as it is.
        paths = list(map(os.path.expanduser, patterns))
        # Strings, because building a Path for each file at each poll takes most of the time.
        self._patterns = [str(data_dir / path) for path in paths]
        self._globs = [str(Path(glob.escape(str(data_dir)), path)) for path in paths]
        self._seen: dict[str, _Seen] = {}
        #: Every file, as of the last scan.
        self.files: list[str] = []
        #: The patterns that matched nothing.
        self.missing: list[str] = []

    def changes(self) -> Iterator[tuple[str, bytes | InputError]]:
        """Each new or changed file with its content, or with why it cannot be opened."""
        found = self._scan()
        self.files = list(found)
        self._seen = {name: seen for name, seen in self._seen.items() if name in found}
        for name, status in found.items():
            signature = (status.st_ctime_ns, status.st_size, status.st_ino)
            before = self._seen.get(name, _Seen(None, None))
            if before.signature == signature:
                continue
            tick = _FRESH_SECONDS if status.st_ctime_ns % 10**9 else _COARSE_FRESH_SECONDS
            is_fresh = abs(time.time() - status.st_ctime) < tick
            try:
                data = load_bytes(Path(name))
            except InputError as error:
                self.forget(name)
                yield name, error
                continue
            checksum = (len(data), zlib.crc32(data))
            self._seen[name] = _Seen(None if is_fresh else signature, checksum)
            if checksum != before.checksum:
                yield name, data

    def forget(self, name: str) -> None:
        """Offer this file again at the next scan."""
        self._seen.pop(name, None)

    def _scan(self) -> dict[str, os.stat_result]:
        found: dict[str, os.stat_result] = {}
        self.missing = []
        for pattern, escaped in zip(self._patterns, self._globs, strict=True):
            status = _status(pattern)
            if status is not None and stat.S_ISREG(status.st_mode):
                found[pattern] = status
                continue
            is_folder = status is not None and stat.S_ISDIR(status.st_mode)
            wildcard = f"{glob.escape(pattern)}/*" if is_folder else escaped
            names = sorted(glob.glob(wildcard, recursive=True))  # noqa: PTH207
            for name in names:
                status = None if _NOT_DATA.search(name.rpartition(os.sep)[2]) else _status(name)
                if status is not None and stat.S_ISREG(status.st_mode):
                    found[name] = status
            if not is_folder and (not names or names == [pattern]):
                self.missing.append(pattern)
        return found

    @property
    def problem(self) -> str | None:
        return f"{self.missing[0]}: no such file" if self.missing else None


def _status(name: str) -> os.stat_result | None:
    try:
        return os.stat(name)  # noqa: PTH116
    except OSError:
        return None
