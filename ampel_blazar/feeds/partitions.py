"""Looking after a broker in the background, so that a poll never waits for it."""

import threading
import time
from contextlib import suppress
from typing import Any

import gcn_kafka
from confluent_kafka import KafkaException

from ampel_blazar.core import describe_failure
from ampel_blazar.feeds.settings import SharedFeed, topic_pattern

#: A topic's name and a partition's number.
Partition = tuple[str, int]

_SECONDS_PER_TRY = 1.0
_SECONDS_BETWEEN_CHECKS = 10.0


class PartitionFinder(threading.Thread):
    """Finds a stream's partitions, also those that appear later, and notices a dead broker.

    It has a client of its own, because a consumer that waits for metadata cannot be polled.
    """

    def __init__(self, settings: SharedFeed) -> None:
        super().__init__(daemon=True)
        self._settings = settings
        arguments = settings.client_arguments({"allow.auto.create.topics": False})
        self._client = gcn_kafka.AdminClient(**arguments)
        self.partitions: frozenset[Partition] = frozenset()
        self.trouble: str | None = None
        #: Set after the first try, whatever came of it.
        self.has_looked = threading.Event()
        self.closing = threading.Event()

    def run(self) -> None:
        while not self.closing.is_set():
            try:
                self.trouble = self._look()
            except Exception as error:
                self.trouble = f"{self._settings.address}: {describe_failure(error)}"
            self.has_looked.set()
            self.closing.wait(_SECONDS_PER_TRY if self.trouble else _SECONDS_BETWEEN_CHECKS)
        del self._client  # It has no close.

    def _look(self) -> str | None:
        address, timeout = self._settings.address, self._settings.timeout_seconds
        missing = []
        for wanted in self._settings.topics:
            pattern = topic_pattern(wanted)
            topics = self._describe(None if pattern else wanted, time.monotonic() + timeout)
            if topics is None:
                return f"the Kafka broker {address} did not answer within {timeout:g} s"
            if pattern:
                topics = {name: topic for name, topic in topics.items() if pattern.match(name)}
                self.partitions -= {
                    (name, number)
                    for name, number in self.partitions
                    if pattern.match(name) and name not in topics
                }
            if not topics:
                missing.append(f"{address}: no topic matches {wanted}")
            for name, topic in topics.items():
                if topic.error is not None:
                    missing.append(f"{address}, topic {name}: {topic.error.str()}")
                self.partitions |= {(name, number) for number in topic.partitions}
        return "; ".join(missing) or None

    def _describe(self, name: str | None, deadline: float) -> dict[str, Any] | None:
        """One topic, or without a name all of them."""
        # Short tries, so that closing need not wait out a long one.
        while not self.closing.is_set() and (left := deadline - time.monotonic()) > 0:
            self._client.poll(0)  # Empties its queue of log lines.
            with suppress(KafkaException):
                return dict(self._client.list_topics(name, min(left, _SECONDS_PER_TRY)).topics)
            self.closing.wait(0.05)
        return None
