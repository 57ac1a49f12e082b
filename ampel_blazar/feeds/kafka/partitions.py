"""Looking after a broker in the background, so that a poll never waits for it."""

import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import gcn_kafka
from confluent_kafka import KafkaError, KafkaException

from ampel_blazar.core import BlazarError, describe_failure
from ampel_blazar.feeds.kafka.connection import KafkaConnection
from ampel_blazar.feeds.settings import topic_pattern

#: A topic's name and a partition's number.
Partition = tuple[str, int]

_SECONDS_PER_TRY = 1.0
_SECONDS_BETWEEN_CHECKS = 10.0


class PartitionFinder(threading.Thread):
    """Finds the partitions of topics, also those that appear later, and notices a dead broker.

    It has a client of its own, because a consumer that waits for metadata cannot be polled.
    """

    def __init__(self, connection: KafkaConnection, topics: Sequence[str], timeout: float) -> None:
        super().__init__(daemon=True)
        self._connection, self._topics, self._timeout = connection, topics, timeout
        self._client = connection.open(gcn_kafka.AdminClient, {"allow.auto.create.topics": False})
        #: None until the broker has answered.
        self.partitions: frozenset[Partition] | None = None
        self.cluster = ""
        #: For each topic or pattern that the broker does not have, a message that says so.
        self.missing: dict[str, str] = {}
        #: The same for those that it has and does not give us.
        self.barred: dict[str, str] = {}
        #: Why the broker does not answer.
        self.trouble: str | None = None
        #: Set after the first try, whatever came of it.
        self.has_looked = threading.Event()
        self.closing = threading.Event()

    def run(self) -> None:
        while not self.closing.is_set():
            self.look()
            # At GCN a topic may well be missing for months.
            lacks_all = not (self.partitions or self._connection.settings.gcn)
            is_amiss = self.trouble or lacks_all
            self.closing.wait(_SECONDS_PER_TRY if is_amiss else _SECONDS_BETWEEN_CHECKS)
        del self._client  # It has no close.

    def look(self) -> None:
        try:
            self._look()
            self.trouble = None
        except Exception as error:
            self.trouble = describe_failure(error)
        self.has_looked.set()

    def _look(self) -> None:
        address, partitions = self._connection.settings.address, set(self.partitions or ())
        missing, barred = {}, {}
        for wanted in self._topics:
            pattern = topic_pattern(wanted)
            topics = self._describe(None if pattern else wanted)
            if pattern:
                topics = {name: topic for name, topic in topics.items() if pattern.match(name)}
                partitions -= {p for p in partitions if pattern.match(p[0]) and p[0] not in topics}
            if not topics:
                missing[wanted] = f"{address}: no topic matches {wanted}"
            for name, topic in topics.items():
                partitions |= {(name, number) for number in topic.partitions}
                if topic.error is not None:
                    message = f"{address}, topic {name}: {topic.error.str()}"
                    if topic.error.code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                        missing[wanted] = message
                    else:
                        barred[wanted] = message
        self.partitions, self.missing, self.barred = frozenset(partitions), missing, barred

    def _describe(self, name: str | None) -> dict[str, Any]:
        """One topic, or without a name all of them."""
        connection, deadline = self._connection, time.monotonic() + self._timeout
        # Short tries, so that closing need not wait out a long one.
        while not self.closing.is_set() and (left := deadline - time.monotonic()) > 0:
            with suppress(KafkaException):
                metadata = self._client.list_topics(name, min(left, _SECONDS_PER_TRY))
                self._take_errors()
                connection.succeeded()
                self.cluster = metadata.cluster_id or connection.settings.address
                return dict(metadata.topics)
            self._take_errors()
            if connection.was_refused:
                break
            self.closing.wait(0.05)
        raise BlazarError(connection.explain(f"no answer within {self._timeout:g} s"))

    def _take_errors(self) -> None:
        while self._client.poll(0):
            pass
