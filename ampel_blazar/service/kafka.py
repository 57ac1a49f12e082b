"""A Kafka broker on loopback that needs no install: librdkafka's own test cluster."""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer


@contextmanager
def local_kafka() -> Iterator[str]:
    """Its address. It lives as long as the client that made it, and creates topics on demand."""
    owner = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (broker,) = owner.list_topics(timeout=10).brokers.values()
    yield f"{broker.host}:{broker.port}"
