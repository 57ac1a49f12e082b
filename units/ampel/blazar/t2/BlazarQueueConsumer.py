import logging
from collections.abc import Iterable
from importlib import import_module
from typing import Any, Self

from ampel.queue.AbsConsumer import AbsConsumer
from ampel.t2.T2QueueWorker import QueueItem
from confluent_kafka import KafkaError

from ampel_blazar.broker import find_secret
from ampel_blazar.channel import ClusterSettings
from ampel_blazar.core import BlazarError
from ampel_blazar.feeds import KafkaConnection

log = logging.getLogger("ampel_blazar.worker")

_IDLE_SECONDS = 20 * 86400  # until it returns; librdkafka counts up to 24 days


class BlazarQueueConsumer(AbsConsumer[QueueItem]):
    """ampel-kafka's `KafkaConsumer`, with a login that stays out of AMPEL's stored config."""

    cluster: ClusterSettings
    group: str

    def __enter__(self) -> Self:
        connection = KafkaConnection(self.cluster, find_secret)

        def fail(error: KafkaError) -> None:
            connection.note(error)
            log.error(cause := connection.explain(error.str()))  # AMPEL keeps exceptions to itself
            raise BlazarError(cause)

        config = {
            "session.timeout.ms": int(self.cluster.session_seconds * 1000),
            "heartbeat.interval.ms": 1000,
            "error_cb": fail,
        }
        # Imported here, since only a worker's machine has it.
        self._consumer = import_module("ampel.kafka.KafkaConsumer").KafkaConsumer(
            extra_consumer_properties=connection.config(config),
            bootstrap=self.cluster.address,
            topics=[self.cluster.topic],
            group_name=self.group,
            timeout=_IDLE_SECONDS,
            # By default the host's name is the worker's, and two on one machine fence each other.
            instance_id_env_var=None,
            stop=self.stop,
        )
        self._consumer.__enter__()
        return self

    def consume(self) -> QueueItem | None:
        return self._consumer.consume()

    def acknowledge(self, docs: Iterable[QueueItem]) -> None:
        self._consumer.acknowledge(docs)

    def __exit__(self, exc_type: Any, exc_value: Any, traceback: Any) -> None:
        self._consumer.__exit__(exc_type, exc_value, traceback)
