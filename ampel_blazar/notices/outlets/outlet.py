"""Where notices go. `send` returns only once the other side has the notice."""

import html
import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import gcn_kafka
import requests
from confluent_kafka import KafkaError, KafkaException

from ampel_blazar.channel import Channel, KafkaOutletSettings, WebhookSettings
from ampel_blazar.core import BlazarError, Secrets, write_atomically
from ampel_blazar.notices.decision import Notice

_WEBHOOK_TIMEOUT_SECONDS = 5


class DeliveryError(BlazarError):
    """The notice may not have arrived, and must be sent again."""


class Outlet(Protocol):
    def send(self, notice: Notice) -> None: ...


def outlet_names(channel: Channel) -> list[str]:
    publish = channel.publish
    return ["files", *(name for name in ("kafka", "webhook") if getattr(publish, name))]


def open_outlets(channel: Channel, secrets: Secrets) -> dict[str, Outlet]:
    publish = channel.publish
    outlets: dict[str, Outlet] = {"files": FileOutlet(channel.out_path(publish.directory))}
    if publish.kafka:
        outlets["kafka"] = KafkaOutlet(publish.kafka, secrets)
    if publish.webhook:
        outlets["webhook"] = WebhookOutlet(publish.webhook, secrets)
    return outlets


class FileOutlet:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def send(self, notice: Notice) -> None:
        try:
            write_atomically(self._folder / f"{notice.name}.xml", notice.xml)
            write_atomically(self._folder / f"{notice.name}.json", notice.json)
        except OSError as error:
            raise DeliveryError(f"cannot write to {self._folder}: {error.strerror}") from None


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


def _inert(text: str) -> str:
    """Text that Markdown leaves alone and that mentions nobody."""
    return re.sub(r"([\\*_~`\[\]<>|#])", r"\\\1", text).replace("@", "@\u200b")


_MESSAGES: dict[str, Callable[[str], dict[str, Any]]] = {
    "slack": lambda text: {"text": html.escape(text, quote=False), "mrkdwn": False},
    "mattermost": lambda text: {"text": _inert(text)},
    "discord": lambda text: {"content": _inert(text), "allowed_mentions": {"parse": []}},
}


class WebhookOutlet:
    """The URL is a credential, so no message quotes it or what `requests` says of it."""

    def __init__(self, settings: WebhookSettings, secrets: Secrets) -> None:
        self._settings = settings
        self._url = secrets(settings.url_from) or ""
        if not self._url.startswith(("https://", "http://")):
            raise BlazarError(f"the webhook needs its URL in the variable {settings.url_from}")

    def send(self, notice: Notice) -> None:
        label = "" if notice.tense == "current" else f"({notice.tense}) "
        text = label + json.loads(notice.json)["additional_info"]
        message = _MESSAGES[self._settings.service](text)
        where = f"the webhook in {self._settings.url_from}"
        try:
            response = requests.post(
                self._url,
                json=message,
                headers={"Idempotency-Key": notice.name},
                timeout=_WEBHOOK_TIMEOUT_SECONDS,
                allow_redirects=False,
            )
        except (requests.RequestException, ValueError) as error:  # the latter for a bad URL
            raise DeliveryError(f"{where} did not answer ({type(error).__name__})") from None
        if not 200 <= response.status_code < 300:
            raise DeliveryError(f"{where} answered with status {response.status_code}")
