"""Feeds from Fermi's Light Curve Repository. A channel may have thousands, so answers are saved."""

import gzip
import hashlib
import logging
import math
import time
import zlib
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from urllib.parse import quote, urlencode

from ampel_blazar.core import SECONDS_PER_DAY, InputError, Measurements, Progress, write_atomically
from ampel_blazar.feeds.downloads import DownloadError, Host
from ampel_blazar.feeds.feed import Deliveries, FeedContext, FeedHealth
from ampel_blazar.feeds.settings import FeedSettings, Source
from ampel_blazar.feeds.web import WebFeed, server_of
from ampel_blazar.readers import PHOTON_FLUX

#: Under `--out`.
DOWNLOADS_FOLDER = "downloads"
USUAL_POLL_SECONDS = 3 * 3600
_UNTRACKED_POLL_SECONDS = 7 * SECONDS_PER_DAY
_RESUME_SECONDS = SECONDS_PER_DAY
_polite_host = partial(Host, connections=2, pause_seconds=0.2, patience_seconds=300)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SavedAnswers:
    """Where the Light Curve Repository's answers are kept, and when they will do.

    A fetch that was stopped carries on from them, for up to a day.

    Parameters
    ----------
    folder : Path
        It is made when it is needed, and may be deleted at any time.
    fresh_seconds : float, optional
        At the start, an answer that is younger than this is not asked for again.
    as_last_resort : bool, optional
        Whether an answer of any age stands in for a download that fails.
    """

    folder: Path
    fresh_seconds: float = 0
    as_last_resort: bool = False


class Repository:
    """What a collector's feeds from the repository share."""

    def __init__(self, saved: SavedAnswers | None) -> None:
        self.saved = saved
        self.hosts: dict[str, Host] = defaultdict(_polite_host)
        self.feeds: list[RepositoryFeed] = []
        self.newly_untracked: list[str] = []
        self.is_first_fetch = True
        self._unfinished = saved.folder / "unfinished" if saved else None
        stopped = _age(self._unfinished)
        #: Answers younger than this came from a fetch that did not reach its end.
        self.resume_seconds = min(stopped, _RESUME_SECONDS) if math.isfinite(stopped) else 0

    def begin(self) -> None:
        if self.is_first_fetch and not math.isfinite(_age(self._unfinished)):
            _save(self._unfinished, b"")

    def show_progress(self, progress: Progress) -> None:
        if self.is_first_fetch and self.feeds:
            done = sum(feed.was_tried for feed in self.feeds) / len(self.feeds)
            progress("Fetching light curves from Fermi", done)

    def after_poll(self) -> None:
        if self.is_first_fetch and all(feed.was_tried for feed in self.feeds):
            self.is_first_fetch = False
            if self._unfinished and not any(host.is_down for host in self.hosts.values()):
                with suppress(OSError):
                    self._unfinished.unlink()
        if self.newly_untracked and not self.is_first_fetch:
            names, self.newly_untracked = ", ".join(self.newly_untracked), []
            _log.warning("Fermi's Light Curve Repository does not track: %s.", names)


class RepositoryFeed(WebFeed):
    def __init__(
        self,
        source: Source,
        name: str,
        settings: FeedSettings,
        context: FeedContext,
        repository: Repository,
    ) -> None:
        url = _address(settings)
        given = {"url": url, "format": "lcr-json", "unit": PHOTON_FLUX}
        host = repository.hosts[server_of(url)]
        super().__init__(source, name, settings.model_copy(update=given), context, host)
        self._shown += f" ({settings.lcr})"
        self._interval = settings.poll_seconds or USUAL_POLL_SECONDS
        self._repository, saved = repository, repository.saved
        stem = f"{settings.lcr}-{hashlib.sha256(url.encode()).hexdigest()[:8]}".replace(" ", "_")
        self._copy = saved.folder / f"{stem}.json.gz" if saved else None
        self._untracked_mark = saved.folder / f"{stem}.untracked" if saved else None
        self._is_untracked = math.isfinite(asked := _age(self._untracked_mark))
        self._is_copy_due = False
        if asked < (patience := settings.poll_seconds or _UNTRACKED_POLL_SECONDS):
            self._due, self.was_tried = time.monotonic() + patience - asked, True
        elif saved and (age := _age(self._copy)) < max(
            min(saved.fresh_seconds, settings.poll_seconds or math.inf), repository.resume_seconds
        ):
            self._due, self._is_copy_due = time.monotonic() + self._interval - age, True
        repository.feeds.append(self)

    def start(self) -> None:
        if not self._is_copy_due:
            super().start()
        if self._request:
            self._repository.begin()

    def poll(self) -> Deliveries:
        if self._is_copy_due:
            self._is_copy_due = False
            if deliveries := self._from_copy():
                self.was_tried = True
                return deliveries
            self._due = 0
            self.start()
        return super().poll()

    def health(self) -> FeedHealth:
        return replace(super().health(), is_untracked=self._is_untracked)

    def _from_copy(self) -> Deliveries:
        """Nothing, if it is missing or damaged."""
        with suppress(OSError, EOFError, zlib.error, InputError):
            body = gzip.decompress(self._copy.read_bytes()) if self._copy else b""
            return self._deliver([content] if (content := self._read(body, self._shown)) else [])
        return []

    def _fail(self, error: DownloadError) -> Deliveries:
        super()._fail(error)
        saved = self._repository.saved
        return self._from_copy() if saved and saved.as_last_resort else []

    def _take(self, content: Measurements | None, body: bytes) -> Deliveries:
        """The repository answers with empty lists for a source that it does not track."""
        had_data = self._newest is not None or math.isfinite(_age(self._copy))
        if content is not None and not (content or had_data or self._errors):
            self._repository.newly_untracked += [self._source.name] * (not self._is_untracked)
            self._is_untracked = True
            self._due = time.monotonic() + (self._settings.poll_seconds or _UNTRACKED_POLL_SECONDS)
            _save(self._untracked_mark, b"")
            return []
        if content and self._copy and self._untracked_mark:
            _save(self._copy, gzip.compress(body, compresslevel=1))
            with suppress(OSError):
                self._untracked_mark.unlink()
        self._is_untracked = False
        return super()._take(content, body)


def _address(settings: FeedSettings) -> str:
    query = {
        "typeOfRequest": "lightCurveData",
        "source_name": settings.lcr,
        # The repository's name for its 3-day bins.
        "cadence": "daily" if settings.lcr_cadence == "3-day" else settings.lcr_cadence,
        "flux_type": "photon",
        "index_type": "fixed",
        "ts_min": 1,
    }
    return f"{settings.lcr_url}?{urlencode(query, quote_via=quote)}"


def _age(path: Path | None) -> float:
    """In seconds; infinite if there is no such file."""
    try:
        return abs(time.time() - path.stat().st_mtime) if path else math.inf
    except OSError:
        return math.inf


def _save(path: Path | None, content: bytes) -> None:
    """A full disk must not stop the alerts. The answer is then only asked for again."""
    if path:
        with suppress(OSError):
            write_atomically(path, content)
