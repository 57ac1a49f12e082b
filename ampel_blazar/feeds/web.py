"""One target's feed from a URL. Downloads run in the background, a few at a time for each host."""

import re
import threading
import time
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from urllib.parse import quote, urlencode

import requests
import urllib3

from ampel_blazar.core import BlazarError, InputError, describe_failure, set_aside
from ampel_blazar.feeds.feed import Deliveries, FeedContext, as_bad_input
from ampel_blazar.feeds.files import TargetFeed
from ampel_blazar.feeds.settings import FeedSettings, Source
from ampel_blazar.readers import MAX_BYTES, PHOTON_FLUX

_URL_SECONDS, _REPOSITORY_SECONDS = 600, 3 * 3600
_FIRST_RETRY_SECONDS, _LONGEST_RETRY_SECONDS = 60, 3600
_LONGEST_RETRY_AFTER_SECONDS = 86400
_DOWNLOADS_PER_HOST = 4
_CONDITIONS = {"ETag": "If-None-Match", "Last-Modified": "If-Modified-Since"}


@dataclass
class Host:
    """What the feeds of one server share."""

    slots: threading.Semaphore = field(
        default_factory=lambda: threading.Semaphore(_DOWNLOADS_PER_HOST)
    )
    #: Downloads in a row that got no answer, and when the last one failed.
    failures: int = 0
    failed_at: float = 0.0


@dataclass(frozen=True)
class _Download:
    #: None if it has not changed.
    body: bytes | None
    conditions: dict[str, str]


class _DownloadError(BlazarError):
    def __init__(self, cause: str, retry_after: str = "") -> None:
        super().__init__(cause)
        self.retry_after = min(_seconds_until(retry_after), _LONGEST_RETRY_AFTER_SECONDS)


def _seconds_until(retry_after: str) -> float:
    """The header holds seconds or a date."""
    if re.fullmatch(r"[0-9]{1,20}", retry_after):
        return int(retry_after)
    try:
        return parsedate_to_datetime(retry_after).timestamp() - time.time()
    except (ValueError, OverflowError):
        return 0


def address_of(settings: FeedSettings) -> str:
    if settings.url is not None:
        return settings.url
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


class WebFeed(TargetFeed):
    """A URL, or a source in the Light Curve Repository."""

    def __init__(
        self,
        source: Source,
        name: str,
        settings: FeedSettings,
        context: FeedContext,
        hosts: dict[str, Host],
    ) -> None:
        if settings.lcr:
            settings = settings.model_copy(update={"format": "lcr-json", "unit": PHOTON_FLUX})
        super().__init__(source, name, settings, context)
        self._url = address_of(settings)
        # A password or a token in the address stays out of messages.
        self._shown = re.sub(r"(?<=://)[^/]*@|[?#].*", "", self._url)
        self._shown += f" ({settings.lcr})" * bool(settings.lcr)
        self._host = hosts.setdefault(self._url.split("/")[2], Host())
        usual = _REPOSITORY_SECONDS if settings.lcr else _URL_SECONDS
        self._interval = settings.poll_seconds or usual
        self._conditions: dict[str, str] = {}
        self._download: Future[_Download] | None = None
        self._due, self._failures, self._closed = 0.0, 0, False
        self._give_up_at = float("inf")

    def start(self) -> None:
        if self._download is None and time.monotonic() >= self._due:
            self._download, self._give_up_at = Future(), float("inf")
            # Not an executor, whose threads would keep the process alive behind a slow server.
            threading.Thread(target=self._run, args=[self._download], daemon=True).start()

    def poll(self) -> Deliveries:
        if self._download is None or not self._has_ended(self._download):
            return []
        finished, self._download = self._download, None
        try:
            if not finished.done():
                raise _DownloadError(f"no answer within {self._settings.timeout_seconds:g} s")
            download = finished.result()
        except _DownloadError as error:
            self._back_off(error)
            return []
        self.report("connection", None)
        self._due, self._failures = time.monotonic() + self._interval, 0
        if download.body is None:
            return []
        self._conditions = download.conditions
        return self._take(download.body)

    def close(self) -> None:
        self._closed = True

    def _has_ended(self, download: Future[_Download]) -> bool:
        while not download.done() and time.monotonic() < self._give_up_at:
            if self._context.follow:
                return False
            wait([download], timeout=0.1)
        return True

    def _back_off(self, error: _DownloadError) -> None:
        self._failures = min(self._failures + 1, 30)
        delay = min(self._interval, _FIRST_RETRY_SECONDS) * 2**self._failures
        self._due = time.monotonic() + max(min(delay, _LONGEST_RETRY_SECONDS), error.retry_after)
        self.report("connection", f"{self._shown}: {error}")

    def _take(self, body: bytes) -> Deliveries:
        try:
            with as_bad_input(self._shown):
                content = self._read(body, self._shown)
        except InputError as error:
            self.report(self._shown, error)
            feed = f"{self.target} {self.name}"
            set_aside(self._context.rejected_dir, feed, body, describe_failure(error))
            return []
        if not content:
            self.report(self._shown, f"{self._shown}: the answer holds no measurements")
        return self._deliver([content] if content else [])

    def _run(self, download: Future[_Download]) -> None:
        queued_at, host = time.monotonic(), self._host
        with host.slots:
            try:
                # Many feeds may queue for one dead server. They need not each wait to find out.
                is_dead = host.failures >= _DOWNLOADS_PER_HOST and host.failed_at > queued_at
                if self._closed or is_dead:
                    raise _DownloadError("the server is not answering")
                self._give_up_at = time.monotonic() + self._settings.timeout_seconds + 1
                result = self._get()
                host.failures = 0
                download.set_result(result)
            except _DownloadError as error:
                download.set_exception(error)
            except Exception as error:
                host.failures, host.failed_at = host.failures + 1, time.monotonic()
                download.set_exception(_DownloadError(self._cause(error)))

    def _get(self) -> _Download:
        timeout = self._settings.timeout_seconds
        deadline = time.monotonic() + timeout
        headers = {"User-Agent": "ampel-blazar", **self._conditions}
        with requests.get(self._url, headers=headers, timeout=timeout, stream=True) as response:
            if response.status_code == requests.codes.not_modified:
                return _Download(None, {})
            if response.status_code != requests.codes.ok:
                cause = f"HTTP {response.status_code} {response.reason}"
                raise _DownloadError(cause, response.headers.get("Retry-After", ""))
            body = bytearray()
            while chunk := response.raw.read1(2**16, decode_content=True):
                body += chunk
                if len(body) > MAX_BYTES:
                    raise _DownloadError(f"larger than the limit of {MAX_BYTES >> 20} MiB")
                if time.monotonic() > deadline:
                    raise TimeoutError
        given = response.headers
        conditions = {ask: given[name] for name, ask in _CONDITIONS.items() if name in given}
        return _Download(bytes(body), conditions)

    def _cause(self, error: BaseException) -> str:
        """The root of a failure. The errors that wrap it repeat the whole address."""
        if isinstance(error, TimeoutError | requests.Timeout | urllib3.exceptions.ReadTimeoutError):
            return f"no answer within {self._settings.timeout_seconds:g} s"
        while (inner := error.__cause__ or error.__context__) is not None:
            error = inner
        return getattr(error, "strerror", None) or f"the download failed ({type(error).__name__})"
