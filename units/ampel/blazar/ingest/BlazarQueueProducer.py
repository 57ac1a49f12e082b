from collections.abc import Callable
from typing import Any

import bson
import gcn_kafka
from ampel.queue.AbsProducer import AbsProducer
from confluent_kafka import KafkaError, KafkaException

from ampel_blazar.broker import find_secret
from ampel_blazar.channel import ClusterSettings
from ampel_blazar.core import BlazarError
from ampel_blazar.feeds import KafkaConnection

_TIMEOUT_SECONDS = 10
_CONFIG = {
    "compression.type": "zstd",
    "message.max.bytes": 2**27,
    "message.timeout.ms": 1000 * _TIMEOUT_SECONDS,
    "max.in.flight.requests.per.connection": 1,
}


class BlazarQueueProducer(AbsProducer):
    """Writes what ampel-kafka's `KafkaConsumer` reads, keyed so that a target stays on one worker.

    ampel-kafka's own producer sets no key.
    """

    cluster: ClusterSettings

    def post_init(self) -> None:
        self._connection = KafkaConnection(self.cluster, find_secret)
        self._producer: Any = None  # opened late, since AMPEL's vault comes with the muxer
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
        if self._producer is None:
            self._producer = self._connection.open(gcn_kafka.Producer, _CONFIG)
        try:
            self._producer.produce(self.cluster.topic, payload, key, on_delivery=on_delivery)
        except KafkaException as error:
            self._errors.append(error.args[0])
        self._producer.poll(0)

    def __exit__(self, exc_type: Any, exc_value: Any, traceback: Any) -> None:
        if self._producer is not None:
            self._producer.flush(_TIMEOUT_SECONDS + 2)
        if self._errors and exc_type is None:
            symptom = f"the queue's topic {self.cluster.topic}: {self._errors[0].str()}"
            raise BlazarError(self._connection.explain(symptom))
