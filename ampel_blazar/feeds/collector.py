"""All of a channel's feeds, polled as one."""

import logging
import os
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Self, TypeVar

from ampel_blazar.core import Measurements, Progress, Secrets, combine, no_progress
from ampel_blazar.feeds.downloads import Host
from ampel_blazar.feeds.events.feed import PathFeed
from ampel_blazar.feeds.events.folder import EventFolder
from ampel_blazar.feeds.feed import BandUnits, Deliveries, Feed, FeedContext, FeedHealth
from ampel_blazar.feeds.kafka.places import PlaceFiles
from ampel_blazar.feeds.kafka.topics import TopicStream
from ampel_blazar.feeds.repository import Repository, RepositoryFeed, SavedAnswers
from ampel_blazar.feeds.routing import by_name, by_position, to_everyone
from ampel_blazar.feeds.settings import FeedSettings, Source, StreamSettings
from ampel_blazar.feeds.streams import FolderStream
from ampel_blazar.feeds.web import WebFeed, server_of
from ampel_blazar.readers import NEAR_THE_SUN

READING_STAGE = "Reading the feeds"

_log = logging.getLogger(__name__)
_Result = TypeVar("_Result")


class Collector:
    """Gathers what is new for each target. Keep one for as long as the channel runs.

    Call `poll`, store what it gave, and then `acknowledge`; or `rewind` if storing failed.

    Parameters
    ----------
    sources : iterable of Source
        The targets, with their feeds.
    streams : StreamSettings, optional
        The feeds that serve all targets.
    channel : str
        The channel's name, from which its Kafka consumer groups are named.
    data_dir : Path
        Where relative paths start.
    rejected_dir : Path
        Where messages that cannot be read are kept.
    follow : bool
        If true, a poll never waits for a server. If false, it takes all that is there now.
    saved : SavedAnswers, optional
        Keeps what Fermi's Light Curve Repository answered. By default nothing is kept.
    progress : callable, optional
        Called with a stage's name and the share of it that is done, while a poll takes long.
    secrets : callable, optional
        Gives a Kafka secret by its name. By default they come from the environment.
    places : PlaceFiles, optional
        Where `run` keeps each stream's place. By default only the Kafka broker keeps it.

    Attributes
    ----------
    has_more : bool
        Whether the last poll left messages behind, so that the next should come at once.

    Notes
    -----
    :doc:`/how-to/feeds` has an example.
    """

    def __init__(
        self,
        sources: Iterable[Source],
        streams: StreamSettings | None = None,
        *,
        channel: str,
        data_dir: Path,
        rejected_dir: Path,
        follow: bool,
        saved: SavedAnswers | None = None,
        progress: Progress = no_progress,
        secrets: Secrets = os.environ.get,
        places: PlaceFiles | None = None,
    ) -> None:
        sources, streams = list(sources), streams or StreamSettings()
        shared = FeedContext(
            Path(data_dir), Path(rejected_dir), follow, BandUnits(), secrets, self._show_progress
        )
        hosts: dict[str, Host] = defaultdict(Host)
        self._repository, self._progress, self._follow = Repository(saved), progress, follow
        self._share_polled, self._near_the_sun = 0.0, shared.near_the_sun
        folders: dict[object, EventFolder] = {}

        def feed_of(source: Source, name: str, settings: FeedSettings) -> Feed:
            if settings.lcr:
                return RepositoryFeed(source, name, settings, shared, self._repository)
            if settings.url:
                return WebFeed(source, name, settings, shared, hosts[server_of(settings.url)])
            key = settings.path, settings.events, settings.poll_seconds
            if key not in folders:
                folders[key] = EventFolder(settings, shared, sources)
            return PathFeed(source, name, settings, shared, folders[key])

        self._feeds = [
            feed_of(source, name, settings)
            for source in sources
            for name, settings in source.feeds.items()
        ]
        routers = {
            "measurements": by_name(sources, getattr(streams.measurements, "sun_degrees", 0)),
            **{
                name: by_position(sources, alerts, Path(data_dir))
                for name, alerts in {"ztf": streams.ztf, "rubin": streams.rubin}.items()
                if alerts is not None
            },
            "gcn": to_everyone(sources),
        }
        for name, route in routers.items():
            if (stream := getattr(streams, name)) is not None:
                self._feeds.append(
                    FolderStream(name, stream, route, shared)
                    if stream.path
                    else TopicStream(name, stream, route, shared, places or PlaceFiles(channel))
                )
        self._unacknowledged: Deliveries = []
        self._rewound: Deliveries = []
        self._counters: dict[str, str] = {}
        self.has_more = False

    def poll(self) -> dict[str, Measurements]:
        """What is new or changed since the last poll, by target. See `health` for failures."""
        # While the store is down, a broker's backlog stays with the broker.
        held_back = [f for f in self._feeds if self._rewound and isinstance(f, TopicStream)]
        feeds = [feed for feed in self._feeds if feed not in held_back]
        for feed in feeds:
            _guarded(feed, "start", feed.start)
        deliveries, self._rewound = self._rewound, []
        for number, feed in enumerate(feeds):
            self._share_polled = number / len(feeds)
            self._show_progress()
            deliveries += self._of_one_counter(feed, _guarded(feed, "poll", feed.poll) or [])
        self._repository.after_poll()
        self._tell_of_the_sun()
        if self._follow:
            self._repository.show_progress(self._progress)
        self.has_more = bool(held_back) or any(feed.has_more for feed in feeds)
        parts: dict[str, list[Measurements]] = {}
        for target, measurements in deliveries:
            if len(measurements):
                parts.setdefault(target, []).append(measurements)
        fresh = {target: combine(parts[target]) for target in parts}
        self._unacknowledged += fresh.items()
        return fresh

    def _tell_of_the_sun(self) -> None:
        if dropped := self._near_the_sun:
            origin = min(dropped) if len(dropped) == 1 else f"{len(dropped):,} light curves"
            _log.info("%s: dropped %d: %s", origin, sum(dropped.values()), NEAR_THE_SUN)
            dropped.clear()

    def _show_progress(self) -> None:
        if not self._follow:
            self._progress(READING_STAGE, self._share_polled)

    def _of_one_counter(self, feed: Feed, deliveries: Deliveries) -> Deliveries:
        """Two instruments' counts, taken for one's, would look like a flare."""
        if feed.target and any(part.counts for _, part in deliveries):
            first = self._counters.setdefault(feed.target, feed.name)
            if first != feed.name:
                advice = "list one instrument's files in one feed, or make a target for each"
                feed.report("counts", f"the feed {first} brings counts already; {advice}")
                return []
        return deliveries

    def acknowledge(self) -> None:
        """Everything polled so far is stored, so commit its Kafka offsets."""
        self._unacknowledged = []
        if not self._rewound:
            for feed in self._feeds:
                _guarded(feed, "acknowledge", feed.acknowledge)

    def rewind(self) -> None:
        """Deliver again, at the next poll, what was polled since the last `acknowledge`."""
        self._rewound, self._unacknowledged = self._unacknowledged + self._rewound, []

    def health(self) -> list[FeedHealth]:
        """Each feed's state, as of the last poll."""
        return [feed.health() for feed in self._feeds]

    def close(self) -> None:
        """Close every connection. Leaving a ``with`` block does so too."""
        for feed in self._feeds:
            _guarded(feed, "close", feed.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _guarded(feed: Feed, step: str, action: Callable[[], _Result]) -> _Result | None:
    """One dead feed must not stop the others, whatever it dies of."""
    try:
        result = action()
    except Exception as error:
        feed.report(step, error)
        feed.has_more = False
        return None
    feed.report(step, None)
    return result
