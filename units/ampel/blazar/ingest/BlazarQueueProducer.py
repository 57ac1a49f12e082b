from collections.abc import Callable
from typing import Any

import bson
from ampel.queue.AbsProducer import AbsProducer
from confluent_kafka import KafkaError, KafkaException, Producer

from ampel_blazar.channel import ClusterSettings
from ampel_blazar.core import BlazarError, KafkaSettings

_TIMEOUT_SECONDS = 10


class BlazarQueueProducer(AbsProducer):
    """Writes what ampel-kafka's `KafkaConsumer` reads, keyed so that a target stays on one worker.

    ampel-kafka's own producer sets no key.
    """

    cluster: ClusterSettings

    def post_init(self) -> None:
        broker = KafkaSettings(bootstrap_servers=self.cluster.bootstrap_servers)
        config = {
            "compression.type": "zstd",
            "message.max.bytes": 2**27,
            "message.timeout.ms": 1000 * _TIMEOUT_SECONDS,
            "max.in.flight.requests.per.connection": 1,
        }
        self._producer = Producer(broker.client_arguments(config)["config"])
        self._errors: list[KafkaError] = []

    def produce(self, item: AbsProducer.Item, delivery_callback: Callable[[], None] | None) -> None:
        def on_delivery(error: KafkaError | None, message: Any) -> None:
            if error:
                self._errors.append(error)
            elif delivery_callback:
                delivery_callback()

        if not item.t2:
            on_delivery(None, None)
            return
        for document in item.t2:
            # Without an id, AMPEL later patches the journal by position, and we shorten journals.
            document["_id"] = bson.ObjectId()  # type: ignore[typeddict-unknown-key]
        payload = bson.encode({"stock": item.stock, "t0": item.t0, "t1": item.t1, "t2": item.t2})
        key = str(item.t2[0]["stock"])
        try:
            self._producer.produce(self.cluster.topic, payload, key, on_delivery=on_delivery)
        except KafkaException as error:
            self._errors.append(error.args[0])
        self._producer.poll(0)

    def __exit__(self, exc_type: Any, exc_value: Any, traceback: Any) -> None:
        self._producer.flush(_TIMEOUT_SECONDS + 2)
        if self._errors and exc_type is None:
            where = f"{self.cluster.bootstrap_servers}, topic {self.cluster.topic}"
            raise BlazarError(f"the queue at {where}: {self._errors[0].str()}")
