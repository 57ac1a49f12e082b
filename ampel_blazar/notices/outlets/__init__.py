"""Where notices go, one file an outlet."""

from operator import attrgetter

from ampel_blazar.channel import Channel
from ampel_blazar.core import Secrets
from ampel_blazar.notices.outlets.files import FileOutlet
from ampel_blazar.notices.outlets.kafka import KafkaOutlet, KafkaProducer
from ampel_blazar.notices.outlets.outlet import DeliveryError, Outlet
from ampel_blazar.notices.outlets.webhook import WebhookOutlet

VOEVENT_OUTLET = "kafka voevent"


def outlet_names(channel: Channel) -> list[str]:
    publish = channel.publish
    wanted = {
        "files": True,
        "kafka": publish.kafka,
        VOEVENT_OUTLET: publish.kafka and publish.kafka.topic_of_voevents,
        "webhook": publish.webhook,
    }
    return [name for name, is_wanted in wanted.items() if is_wanted]


def open_outlets(channel: Channel, secrets: Secrets) -> dict[str, Outlet]:
    publish = channel.publish
    outlets: dict[str, Outlet] = {"files": FileOutlet(channel.out_path(publish.directory))}
    if kafka := publish.kafka:
        producer = KafkaProducer(kafka, secrets)
        outlets["kafka"] = KafkaOutlet(producer, kafka.topic, attrgetter("json"))
        if topic := kafka.topic_of_voevents:
            outlets[VOEVENT_OUTLET] = KafkaOutlet(producer, topic, attrgetter("xml"))
    if publish.webhook:
        outlets["webhook"] = WebhookOutlet(publish.webhook, secrets)
    return outlets
