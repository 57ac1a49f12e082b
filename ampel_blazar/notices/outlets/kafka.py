"""Notices on Kafka topics."""

import gcn_kafka
from confluent_kafka import KafkaError, KafkaException

from ampel_blazar.channel import KafkaOutletSettings
from ampel_blazar.core import Secrets
from ampel_blazar.notices.notice import Notice
from ampel_blazar.notices.outlets.outlet import DeliveryError


class KafkaOutlet:
    """One long-lived producer: gcn-kafka renews its token by itself."""

    def __init__(self, settings: KafkaOutletSettings, secrets: Secrets) -> None:
        self._settings = settings
        milliseconds = int(settings.timeout_seconds * 1000)
        config = {
            "acks": "all",
            "linger.ms": 0,
            "socket.nagle.disable": True,
            "max.in.flight.requests.per.connection": 1,
            "message.timeout.ms": milliseconds,
            # Shorter than the timeout, so that a missing topic is reported as such.
            "topic.metadata.propagation.max.ms": milliseconds // 2,
            "reconnect.backoff.max.ms": 1000,
        }
        self._producer = gcn_kafka.Producer(**settings.client_arguments(config, secrets))

    def send(self, notice: Notice) -> None:
        settings = self._settings
        self._deliver(settings.topic, notice.episode, notice.json)
        voevent_topic = settings.voevent_topic or f"{settings.topic}.voevent"
        self._deliver(voevent_topic, notice.episode, notice.xml)

    def _deliver(self, topic: str, key: str, payload: bytes) -> None:
        """The key keeps an episode on one partition, and so in order."""
        reports: list[KafkaError | None] = []
        try:
            self._producer.produce(
                topic, payload, key=key, on_delivery=lambda error, _: reports.append(error)
            )
            # flush() also returns 0 for a message that timed out; only the report tells.
            self._producer.flush(self._settings.timeout_seconds + 2)
        except KafkaException as error:
            reports.append(error.args[0])
        failures = [report.str() for report in reports if report is not None]
        if failures or not reports:
            cause = failures[0] if failures else "no delivery report"
            raise DeliveryError(f"Kafka at {self._settings.address}, topic {topic}: {cause}")
