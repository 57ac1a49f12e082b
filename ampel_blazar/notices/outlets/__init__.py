"""Where notices go, one file an outlet."""

from ampel_blazar.channel import Channel
from ampel_blazar.core import Secrets
from ampel_blazar.notices.outlets.files import FileOutlet
from ampel_blazar.notices.outlets.kafka import KafkaOutlet
from ampel_blazar.notices.outlets.outlet import DeliveryError, Outlet
from ampel_blazar.notices.outlets.webhook import WebhookOutlet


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
