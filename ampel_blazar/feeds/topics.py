"""A stream from Kafka topics.

Partitions are assigned, not subscribed to: a channel has one reader, which then starts at once
and never waits for a rebalance. The group only keeps its place.
"""

import threading
import time
from typing import Any

import gcn_kafka
from confluent_kafka import OFFSET_BEGINNING, KafkaError, KafkaException, TopicPartition

from ampel_blazar.core import InputError
from ampel_blazar.feeds.feed import Deliveries, FeedContext
from ampel_blazar.feeds.partitions import Partition, PartitionFinder
from ampel_blazar.feeds.routing import Router
from ampel_blazar.feeds.settings import SharedFeed, topic_pattern
from ampel_blazar.feeds.streams import MESSAGES_PER_POLL, MessageFeed

#: In one poll that is not following. More are left for the next, with `has_more`.
_MESSAGES_PER_DRAIN = 100_000
_BATCH = 250
_SECONDS_TO_CLOSE = 3.0


class TopicStream(MessageFeed):
    """Commits an offset only when told that the data is stored."""

    def __init__(
        self, name: str, settings: SharedFeed, route: Router, context: FeedContext, group: str
    ) -> None:
        super().__init__(name, settings, route, context)
        self._group = settings.group or group
        self._consumer: Any = None
        self._finder: PartitionFinder | None = None
        #: How far each assigned partition has been read, by us or by an earlier run.
        self._reached: dict[Partition, int] = {}
        self._uncommitted: dict[Partition, int] = {}
        #: Taken from the broker and not yet handled, newest first.
        self._waiting: list[Any] = []
        self._handled: Deliveries = []

    def start(self) -> None:
        if self._finder is None:
            config = {
                "group.id": self._group,
                "enable.auto.commit": False,
                "auto.offset.reset": self._settings.start,
                "enable.partition.eof": True,
                "fetch.wait.max.ms": 100,
            }
            self._consumer = gcn_kafka.Consumer(**self._settings.client_arguments(config))
            self._finder = PartitionFinder(self._settings)
            self._finder.start()

    def poll(self) -> Deliveries:
        if self._finder is None or self._consumer is None:
            return []
        if not self._context.follow:
            self._finder.has_looked.wait()
        self.report("broker", self._finder.trouble)
        if self._finder.has_looked.is_set():
            self._assign(self._finder.partitions)
        if self._context.follow:
            self.has_more = self._consume(MESSAGES_PER_POLL, 0) == MESSAGES_PER_POLL
        else:
            self.has_more = self._drain()
        deliveries, self._handled = self._handled, []
        return self._noted(deliveries)

    def _assign(self, partitions: frozenset[Partition]) -> None:
        """Follow the broker, which may open a topic each night and delete it a week later."""
        if gone := set(self._reached) - partitions:
            self._consumer.incremental_unassign([TopicPartition(*where) for where in gone])
            for where in gone:
                del self._reached[where]
                self._uncommitted.pop(where, None)
        new = [TopicPartition(*where) for where in partitions.difference(self._reached)]
        if new and self._settings.start == "latest":
            new = self._with_places(new)
        if new:
            self._consumer.incremental_assign(new)
        for part in new:
            # Below zero, even an empty partition is read to its end, which gives it a place.
            self._reached[part.topic, part.partition] = -(self._settings.start == "latest")

    def _with_places(self, new: list[TopicPartition]) -> list[TopicPartition]:
        """`latest` skips only the backlog that a new group finds, never a topic opened since."""
        if not any(map(topic_pattern, self._settings.topics)):
            return new
        places = self._consumer.committed(new, self._settings.timeout_seconds)
        if not self._reached and all(place.offset < 0 for place in places):
            return new
        return [
            place
            if place.offset >= 0
            else TopicPartition(place.topic, place.partition, OFFSET_BEGINNING)
            for place in places
        ]

    def acknowledge(self) -> None:
        if self._uncommitted and not self._handled:
            offsets = [TopicPartition(*where, at) for where, at in self._uncommitted.items()]
            # A commit that is lost only repeats messages, which are then stored once.
            self._consumer.commit(offsets=offsets, asynchronous=True)
            self._uncommitted = {}

    def close(self) -> None:
        if self._finder is None or self._consumer is None:
            return
        self._finder.closing.set()
        # Closing waits for the last commit, for ever if the broker has gone.
        closer = threading.Thread(target=self._consumer.close, daemon=True)
        closer.start()
        self._consumer = None
        for thread in (closer, self._finder):
            thread.join(_SECONDS_TO_CLOSE)

    def _drain(self) -> bool:
        """Read up to where each partition ends now, and say whether some is left."""
        address, timeout = self._settings.address, self._settings.timeout_seconds
        try:
            ends = {
                where: self._consumer.get_watermark_offsets(TopicPartition(*where), timeout)[1]
                for where in self._reached
            }
        except KafkaException as error:
            self.report("reading", f"{address}: {error.args[0].str()}")
            return False
        taken, deadline = 0, time.monotonic() + timeout
        while any(self._reached[where] < end for where, end in ends.items()):
            if taken >= _MESSAGES_PER_DRAIN:
                return True
            before = dict(self._reached)
            taken += self._consume(_BATCH, 0.05)
            if self._reached != before:
                deadline = time.monotonic() + timeout
            elif time.monotonic() > deadline:
                self.report("draining", f"{address}: no message came for {timeout:g} s")
                return False
        self.report("draining", None)
        return False

    def _consume(self, most: int, timeout: float) -> int:
        # If keeping a message aside fails (a full disk), it and those after it wait here.
        self._waiting = self._waiting or self._consumer.consume(most, timeout)[::-1]
        count = len(self._waiting)
        while self._waiting:
            self._handle(self._waiting[-1])
            self._waiting.pop()
        return count

    def _handle(self, message: Any) -> None:
        where, offset = (message.topic(), message.partition()), message.offset()
        error = message.error()
        if error is not None and error.code() != KafkaError._PARTITION_EOF:
            self.report("reading", f"{self._settings.address}, topic {where[0]}: {error.str()}")
            return
        self.report("reading", None)
        if where not in self._reached:  # Its topic was deleted while it waited.
            return
        if error is not None:
            # Without a place of its own, the next run would skip to the end again.
            if self._reached[where] < 0:
                self._uncommitted[where] = offset
            self._reached[where] = offset
            return
        origin, data = f"topic {where[0]}, partition {where[1]}, offset {offset}", message.value()
        try:
            self._handled += self._open(data, origin) if data is not None else []
            self.report("message", None)
        except InputError as problem:
            self._reject("message", data, problem)
        self._uncommitted[where] = self._reached[where] = offset + 1
