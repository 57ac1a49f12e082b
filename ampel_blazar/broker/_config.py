"""AMPEL's own config, built in memory for one channel, so that no credential is written down."""

import importlib.util
import os
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, TextIO

from ampel.abstract.AbsEventUnit import AbsEventUnit
from ampel.config.builder.DisplayOptions import DisplayOptions
from ampel.config.builder.DistConfigBuilder import DistConfigBuilder
from ampel.core.AmpelContext import AmpelContext
from ampel.log.AmpelLogger import AmpelLogger
from ampel.log.LogFlag import LogFlag
from ampel.model.ProcessModel import ProcessModel

from ampel_blazar._errors import BlazarError
from ampel_blazar.broker._export import AMPEL_NEEDS
from ampel_blazar.broker._mongo import SELECTION_TIMEOUT_MS, database_prefix
from ampel_blazar.broker._processes import process_names
from ampel_blazar.channel._definition import Channel

_LOG_PROFILE = "blazar"


def build_context(channel: Channel, mongo_uri: str) -> AmpelContext:
    with quiet_ampel():
        builder = DistConfigBuilder(DisplayOptions())
        # ampel-kafka is not scanned, since its producer does not parse on Python 3.11.
        builder.load_distributions(("ampel-alerts", "ampel-blazar"), conf_dirs=("conf",))
        origin = ("ampel-blazar", version("ampel-blazar"), "ampel-blazar run")
        if channel.cluster and has_ampel_kafka():
            builder.first_pass_config["unit"].add(["ampel.kafka.KafkaConsumer"], *origin)
        definition = channel.to_plain() | AMPEL_NEEDS
        builder.first_pass_config["channel"].add(definition, *origin)
        config = builder.build_config(
            config_validator=None,
            skip_default_processes=True,
            json_serializable=False,
            get_unit_env=False,
        )
        config["resource"]["mongo"] = mongo_uri
        config["mongo"]["prefix"] = database_prefix(mongo_uri)
        config["mongo"]["mongo_options"] = {"serverSelectionTimeoutMS": SELECTION_TIMEOUT_MS}
        # Exceptions still reach AMPEL's trouble collection.
        config["logging"][_LOG_PROFILE] = {"console": {"level": int(LogFlag.ERROR)}}
        context = AmpelContext.load(config)
        context.db.init_db()
    return context


def has_ampel_kafka() -> bool:
    return importlib.util.find_spec("ampel.kafka") is not None


def new_process(context: AmpelContext, channel: Channel, role: str, **overrides: Any) -> Any:
    """The unit that `ampel run -process` would make."""
    name = process_names(channel.channel)[role]
    found = (tier[name] for tier in context.config.get()["process"].values() if name in tier)
    processor = ProcessModel(**next(found)).processor
    if processor.unit == "T2QueueWorker" and not has_ampel_kafka():
        raise BlazarError("a worker needs ampel-kafka: install ampel-blazar[cluster]")
    with quiet_ampel():
        return context.loader.new_context_unit(
            processor,
            context,
            sub_type=AbsEventUnit,
            process_name=name,
            log_profile=_LOG_PROFILE,
            **overrides,
        )


def run_process(process: AbsEventUnit) -> Any:
    try:
        with quiet_ampel():
            return process.run()
    finally:
        # AMPEL keeps the logger of every pass for ever.
        loggers, uuid = vars(AmpelLogger)["loggers"], str(process.context.uuid)
        for name in [name for name in loggers if uuid in str(name)]:
            del loggers[name]


@contextmanager
def quiet_ampel() -> Iterator[None]:
    """AMPEL narrates on standard output, which is kept for results."""
    with redirect_stdout(_nowhere()):
        yield


@cache
def _nowhere() -> TextIO:
    # Never closed: AMPEL's log handlers keep the stream that they first saw.
    return Path(os.devnull).open("w")
