import random
from collections.abc import Iterator
from typing import Any

from ampel.abstract.AbsAlertSupplier import AbsAlertSupplier
from ampel.alert.AmpelAlert import AmpelAlert
from ampel.protocol.AmpelAlertProtocol import AmpelAlertProtocol

from ampel_blazar.broker import FeedPoller
from ampel_blazar.channel import Channel
from ampel_blazar.store import pack


class BlazarSupplier(AbsAlertSupplier):
    """Polls a channel's feeds. An alert holds what is new for one target, which is its stock."""

    definition: Channel
    #: Whether it will be polled again, so that a half-written line can wait.
    follow: bool = False
    #: If not, it supplies only what is handed to its poller.
    read_feeds: bool = True

    def post_init(self) -> None:
        self.poller = FeedPoller(self.definition, follow=self.follow, read_feeds=self.read_feeds)
        self._unacknowledged: set[int] = set()
        self._is_exhausted = False

    def __iter__(self) -> Iterator[AmpelAlertProtocol]:
        self._unacknowledged, self._is_exhausted = set(), False
        deliveries = self.poller.deliveries()
        upcoming = next(deliveries, None)
        while upcoming:
            (target, measurements), upcoming = upcoming, next(deliveries, None)
            delivery = pack(measurements) | {"is_last": upcoming is None}
            alert = AmpelAlert(random.getrandbits(63), target, [delivery])
            self._unacknowledged.add(alert.id)
            yield alert
        self._is_exhausted = True

    def acknowledge(self, alerts: Iterator[AmpelAlertProtocol]) -> None:
        for alert in alerts:
            self._unacknowledged.discard(alert.id)

    def __exit__(self, exc_type: Any, exc_value: Any, traceback: Any) -> None:
        self.poller.settle(stored=self._is_exhausted and not self._unacknowledged)
