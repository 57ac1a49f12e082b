"""A subscriber's side: the notices on a topic, as they come."""

import logging
import time
from collections.abc import Generator
from contextlib import closing

import gcn_kafka
from confluent_kafka import OFFSET_BEGINNING, KafkaException, TopicPartition

from ampel_blazar.core import BlazarError, KafkaSettings, now_mjd
from ampel_blazar.feeds import KafkaConnection, PartitionFinder
from ampel_blazar.notices.heartbeat import HeartbeatWatch

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10


def listen(
    broker: KafkaSettings,
    topic: str,
    *,
    from_start: bool,
    idle_seconds: float | None,
    heartbeat_topic: str | None = None,
) -> Generator[bytes, None, None]:
    """Each message, until none has come for `idle_seconds`. A stopped heartbeat is logged."""
    heartbeat_topic = heartbeat_topic or f"{topic.removesuffix('.voevent')}.heartbeat"
    watch = HeartbeatWatch()
    with closing(_Subscription(broker, topic, heartbeat_topic)) as subscription:
        subscription.begin(from_start=from_start)
        heard = time.monotonic()
        while idle_seconds is None or time.monotonic() - heard < idle_seconds:
            subscription.follow_the_broker()
            if (message := subscription.consumer.poll(0.2)) is None:
                watch.check(now_mjd())
            elif error := message.error():
                log.warning(f"Kafka at {broker.address}, topic {message.topic()}: {error.str()}")
            elif message.topic() == heartbeat_topic:
                watch.hear(message.value() or b"", now_mjd())
            elif payload := message.value():
                yield payload
                heard = time.monotonic()


class _Subscription:
    def __init__(self, broker: KafkaSettings, topic: str, heartbeat_topic: str) -> None:
        self._broker, self._topic, self._heartbeat_topic = broker, topic, heartbeat_topic
        config = {
            "enable.auto.commit": False,
            "auto.offset.reset": "earliest",
            "fetch.wait.max.ms": 100,
        }
        self.consumer = KafkaConnection(broker).open(gcn_kafka.Consumer, config)
        topics = [topic, heartbeat_topic]
        self._finder = PartitionFinder(KafkaConnection(broker), topics, _CONNECT_SECONDS)
        self._assigned: set[tuple[str, int]] = set()
        self._trouble: str | None = None

    def begin(self, *, from_start: bool) -> None:
        finder = self._finder
        finder.look()
        if finder.partitions is None:
            raise BlazarError(finder.trouble)
        if problem := finder.barred.get(self._topic):
            raise BlazarError(f"Kafka at {problem}")
        if problem := finder.missing.get(self._topic):
            if not self._broker.gcn:
                raise BlazarError(f"Kafka at {problem}")
            log.info(f"GCN has had no recent notice on {self._topic}. Waiting for one.")
        for where in finder.partitions:
            try:
                first, end = self.consumer.get_watermark_offsets(
                    TopicPartition(*where), _CONNECT_SECONDS
                )
            except KafkaException as error:
                cause = error.args[0].str()
                raise BlazarError(f"Kafka at {self._broker.address}: {cause}") from None
            if where[0] == self._heartbeat_topic:
                self._assign(where, max(first, end - 1))
            else:
                self._assign(where, first if from_start else end)
        finder.start()

    def follow_the_broker(self) -> None:
        for where in (self._finder.partitions or frozenset()) - self._assigned:
            self._assign(where, OFFSET_BEGINNING)
        if (trouble := self._finder.trouble) and not self._trouble:
            log.warning(trouble)
        self._trouble = trouble

    def _assign(self, where: tuple[str, int], offset: int) -> None:
        self.consumer.incremental_assign([TopicPartition(*where, offset)])
        self._assigned.add(where)

    def close(self) -> None:
        self._finder.closing.set()
        self.consumer.close()
        if self._finder.is_alive():
            self._finder.join(_CONNECT_SECONDS)
