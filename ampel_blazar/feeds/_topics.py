"""A stream from Kafka topics.

Partitions are assigned, not subscribed to: a channel has one reader, which then starts at once
and never waits for a rebalance. The group only keeps its place. All that can block on a broker
happens in a background thread.
"""

import threading
import time
from contextlib import suppress
from typing import Any

import gcn_kafka
from confluent_kafka import KafkaError, KafkaException, TopicPartition

from ampel_blazar._errors import InputError
from ampel_blazar.feeds._feed import Deliveries, Surroundings, describe
from ampel_blazar.feeds._routing import Router
from ampel_blazar.feeds._settings import Stream
from ampel_blazar.feeds._streams import MESSAGES_PER_POLL, MessageFeed

#: In one poll that is not following. More are left for the next, with `has_more`.
_MESSAGES_PER_DRAIN = 100_000
_BATCH = 250
_SECONDS_PER_TRY = 1.0
_SECONDS_BETWEEN_CHECKS = 10.0

_Partition = tuple[str, int]


class TopicStream(MessageFeed):
    """Commits an offset only when told that the data is stored."""

    def __init__(
        self, name: str, settings: Stream, route: Router, surroundings: Surroundings, group: str
    ) -> None:
        super().__init__(name, settings, route, surroundings)
        self._group = settings.group or group
        self._consumer: Any = None
        self._thread = threading.Thread(target=self._keep_assigned, daemon=True)
        self._checked, self._closing = threading.Event(), threading.Event()
        #: Written by the background thread.
        self._assigned: frozenset[_Partition] = frozenset()
        self._trouble: str | None = None
        self._offsets: dict[_Partition, int] = {}
        self._committed: dict[_Partition, int] = {}
        #: Like `_offsets`, but it also passes what was read before we began.
        self._reached: dict[_Partition, int] = {}
        #: Taken from the broker, and not yet handled.
        self._waiting: list[Any] = []
        self._handled: Deliveries = []

    def start(self) -> None:
        if self._consumer is None:
            config = {
                "group.id": self._group,
                "enable.auto.commit": False,
                "auto.offset.reset": self._settings.start,
                "allow.auto.create.topics": False,
                "enable.partition.eof": True,
                "fetch.wait.max.ms": 100,
                # It also bounds how long closing waits for a commit to a dead broker.
                "session.timeout.ms": 6000,
            }
            self._consumer = gcn_kafka.Consumer(**self._settings.client_arguments(config))
            self._thread.start()

    def poll(self) -> Deliveries:
        if self._consumer is None:
            return []
        if self._surroundings.follow:
            self._consume(MESSAGES_PER_POLL, 0)
        else:
            self._drain()
        self.report("broker", self._trouble)
        deliveries, self._handled = self._handled, []
        return self._noted(deliveries)

    def acknowledge(self) -> None:
        if self._offsets != self._committed and not self._handled:
            offsets = [TopicPartition(*where, offset) for where, offset in self._offsets.items()]
            # A commit that is lost only repeats messages, and the next one makes up for it.
            self._consumer.commit(offsets=offsets, asynchronous=True)
            self._committed = dict(self._offsets)

    def close(self) -> None:
        if self._consumer is not None:
            self._closing.set()
            self._thread.join()
            self._consumer.close()
            self._consumer = None

    def _drain(self) -> None:
        """Read up to where each partition ends now."""
        self._checked.wait()
        timeout, taken = self._settings.timeout_seconds, 0
        self.has_more = False
        try:
            ends = {where: self._end_of(where, timeout) for where in self._assigned}
        except KafkaException as error:
            self.report("reading", f"{self._settings.address}: {error.args[0].str()}")
            return
        deadline = time.monotonic() + timeout
        while any(self._reached.get(where, 0) < end for where, end in ends.items()):
            if taken >= _MESSAGES_PER_DRAIN:
                self.has_more = True
                return
            if count := self._consume(_BATCH, 0.05):
                taken, deadline = taken + count, time.monotonic() + timeout
            elif time.monotonic() > deadline:
                self.report("reading", f"{self._settings.address}: silent for {timeout:g} s")
                return
        self.report("reading", None)

    def _end_of(self, where: _Partition, timeout: float) -> int:
        return int(self._consumer.get_watermark_offsets(TopicPartition(*where), timeout)[1])

    def _consume(self, most: int, timeout: float) -> int:
        # If keeping a message aside fails (a full disk), it and those after it wait here.
        self._waiting = self._waiting or self._consumer.consume(most, timeout)[::-1]
        count, self.has_more = 0, len(self._waiting) == most and self._surroundings.follow
        while self._waiting:
            count += self._handle(self._waiting[-1])
            self._waiting.pop()
        return count

    def _handle(self, message: Any) -> bool:
        where, offset = (message.topic(), message.partition()), message.offset()
        if (error := message.error()) is not None:
            if error.code() == KafkaError._PARTITION_EOF:
                self._reached[where] = offset
            else:
                self.report("reading", f"{self._settings.address}, {where[0]}: {error.str()}")
            return False
        origin, data = f"topic {where[0]}, partition {where[1]}, offset {offset}", message.value()
        try:
            self._handled += self._open(data, origin) if data is not None else []
            self.report("message", None)
        except InputError as problem:
            self._reject("message", data, problem)
        self.report("reading", None)
        self._offsets[where] = self._reached[where] = offset + 1
        return True

    def _keep_assigned(self) -> None:
        """Find the partitions, also those that appear later, and notice a dead broker."""
        while not self._closing.is_set():
            try:
                self._trouble = self._assign()
            except Exception as error:
                self._trouble = f"{self._settings.address}: {describe(error)}"
            self._checked.set()
            self._closing.wait(_SECONDS_PER_TRY if self._trouble else _SECONDS_BETWEEN_CHECKS)

    def _assign(self) -> str | None:
        address, timeout = self._settings.address, self._settings.timeout_seconds
        missing = []
        for name in self._settings.topics:
            topic = self._describe_topic(name, time.monotonic() + timeout)
            if topic is None:
                return f"the Kafka broker {address} did not answer within {timeout:g} s"
            if topic.error is not None:
                missing.append(f"{address}, topic {name}: {topic.error.str()}")
            if new := {(name, number) for number in topic.partitions} - self._assigned:
                self._consumer.incremental_assign([TopicPartition(*where) for where in new])
                self._assigned |= new
        return "; ".join(missing) or None

    def _describe_topic(self, name: str, deadline: float) -> Any:
        # Short tries, so that closing need not wait out a long one.
        while not self._closing.is_set() and (left := deadline - time.monotonic()) > 0:
            with suppress(KafkaException):
                return self._consumer.list_topics(name, min(left, _SECONDS_PER_TRY)).topics[name]
            self._closing.wait(0.05)
        return None
