"""A subscriber's side: the notices on a topic, as they come."""

import logging
import time
from collections.abc import Generator

import gcn_kafka
from confluent_kafka import OFFSET_BEGINNING, OFFSET_END, KafkaException, TopicPartition

from ampel_blazar.core import BlazarError, KafkaSettings

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10


def listen(
    broker: KafkaSettings, topic: str, *, from_start: bool, idle_seconds: float | None
) -> Generator[bytes, None, None]:
    """Each message, until none has come for `idle_seconds`."""
    config = {"enable.auto.commit": False, "fetch.wait.max.ms": 100}
    consumer = gcn_kafka.Consumer(**broker.client_arguments(config))
    try:
        offset = OFFSET_BEGINNING if from_start else OFFSET_END
        partitions = _partitions(consumer, broker, topic)
        consumer.assign([TopicPartition(topic, partition, offset) for partition in partitions])
        heard = time.monotonic()
        while idle_seconds is None or time.monotonic() - heard < idle_seconds:
            if (message := consumer.poll(0.2)) is None:
                continue
            if error := message.error():
                log.warning(f"Kafka at {broker.address}, topic {topic}: {error.str()}")
            elif payload := message.value():
                yield payload
                heard = time.monotonic()
    finally:
        consumer.close()


def _partitions(consumer: gcn_kafka.Consumer, broker: KafkaSettings, topic: str) -> list[int]:
    consumer.poll(0)  # lets the client fetch GCN's token
    try:
        found = consumer.list_topics(topic, timeout=_CONNECT_SECONDS).topics[topic]
    except KafkaException as error:
        raise BlazarError(f"Kafka at {broker.address}: {error.args[0].str()}") from None
    if found.error:
        raise BlazarError(f"Kafka at {broker.address}, topic {topic}: {found.error.str()}")
    return list(found.partitions)
