"""The AMPEL processes that a channel file stands for."""

from collections.abc import Callable
from typing import Any

from ampel_blazar.broker.intake import T2_UNITS
from ampel_blazar.channel import Channel, ClusterSettings, Target
from ampel_blazar.core import Settings
from ampel_blazar.store import Document


def process_names(channel: str) -> dict[str, str]:
    return {role: f"{channel}_{role}" for role in ("ingest", "score", "publish", "renew")}


def processes(channel: Channel) -> list[Document]:
    names = process_names(channel.channel)
    definition = {"definition": channel.to_plain()}
    publisher = {
        "supply": {"unit": "T3BlazarResults", "config": {"name": channel.channel}},
        "stage": {"unit": "T3BlazarPublisher", "config": definition},
        "execute": [],
    }
    renewal = f"every({max(1, round(channel.service.training_check_minutes))}).minutes"
    table = {
        "ingest": (0, "super", _consumer(channel, definition)),
        "score": (2, "super", _worker(channel)),
        "publish": (3, "super", {"unit": "BlazarT3Processor", "config": publisher}),
        "renew": (2, renewal, {"unit": "BlazarTrainer", "config": definition}),
    }
    return [
        {"name": names[role], "tier": tier, "schedule": [schedule], "processor": processor}
        for role, (tier, schedule, processor) in table.items()
    ]


def _consumer(channel: Channel, definition: Document) -> Document:
    def per_target(setting: Callable[[Target], Any]) -> Document:
        return {target.name: setting(target) for target in channel.targets}

    configs = {
        "T2BlazarCounts": {
            "settings": per_target(lambda target: _plain(target.counts)),
            "blocks": _plain(channel.blocks),
            "recent_days": channel.publish.counts_quiet_days,
        },
        "T2BlazarAnomaly": {"settings": per_target(lambda target: _plain(target.anomaly))},
        "T2BlazarBlocks": {"settings": _plain(channel.blocks)},
        "T2BlazarCoincidence": {"positions": per_target(lambda target: [target.ra, target.dec])},
    }
    combiners = [
        {
            "unit": "T1BlazarWindows",
            "config": {"stream": stream},
            "state_t2": [{"unit": unit, "config": configs[unit]} for unit in units],
        }
        for stream, units in T2_UNITS.items()
    ]
    muxer = {"unit": "BlazarMuxer", "config": definition, "combine": combiners}
    config: Document = {
        "supplier": {"unit": "BlazarSupplier", "config": definition},
        "shaper": {"unit": "BlazarShaper"},
        # AMPEL's 32-bit state ids would collide within a target's years of states.
        "compiler_opts": {"t1": {"hash_size": -64}},
        "directives": [{"channel": channel.channel, "ingest": {"mux": muxer}}],
        "iter_max": 2**31,
    }
    if cluster := channel.cluster:
        producer = {"unit": "BlazarQueueProducer", "config": {"cluster": _plain(cluster)}}
        config["ingester"] = {"unit": "QueueIngester", "config": {"producer": producer}}
    return {"unit": "AlertConsumer", "config": config}


def _worker(channel: Channel) -> Document:
    if channel.cluster:
        return {"unit": "T2QueueWorker", "config": _queue(channel.channel, channel.cluster)}
    units = [unit for units in T2_UNITS.values() for unit in units]
    return {"unit": "T2Worker", "config": {"unit_ids": units, "send_beacon": False}}


def _queue(name: str, cluster: ClusterSettings) -> Document:
    consumer = {
        "bootstrap": cluster.bootstrap_servers,
        "topics": [cluster.topic],
        "group_name": f"ampel-blazar-{name}",
        "timeout": 20 * 86400,  # idle seconds until it returns; librdkafka counts up to 24 days
        # By default the host's name is the worker's, and two on one machine would fence each other.
        "instance_id_env_var": None,
        "kafka_consumer_properties": {
            "session.timeout.ms": int(cluster.session_seconds * 1000),
            "heartbeat.interval.ms": 1000,
        },
    }
    prompt = {"unit": "MongoIngester", "config": {"updates_buffer": {"push_interval": 0.2}}}
    return {"consumer": {"unit": "KafkaConsumer", "config": consumer}, "ingester": prompt}


def _plain(settings: Settings) -> Document:
    return settings.model_dump(mode="json", exclude_unset=True)
