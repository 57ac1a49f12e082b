"""`ampel-blazar worker`."""

from pathlib import Path

import click

from ampel_blazar.channel import load_channel
from ampel_blazar.cli.options.broker import mongo_option
from ampel_blazar.cli.options.common import INPUT_FILE
from ampel_blazar.core import BlazarError, InputError
from ampel_blazar.service import run_worker


@click.command()
@click.argument("channel_file", type=INPUT_FILE)
@mongo_option
def command(channel_file: Path, mongo: str | None) -> None:
    """Run AMPEL's queue worker for a channel that has a cluster, until stopped.

    Data and models come through the queue and the database, so it needs no other file.
    """
    channel = load_channel(channel_file)
    if not channel.cluster:
        raise InputError("a worker needs the block cluster", source=channel_file)
    if not mongo:
        raise BlazarError("a worker needs the --mongo that `run` was given")
    run_worker(channel, mongo)
