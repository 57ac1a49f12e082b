"""`ampel-blazar run`."""

import logging
from pathlib import Path

import click

from ampel_blazar.channel import load_channel
from ampel_blazar.cli.broker.summary import show_summary
from ampel_blazar.cli.options.broker import data_option, mongo_option
from ampel_blazar.cli.options.common import INPUT_FILE, OUTPUT_FOLDER, json_option
from ampel_blazar.cli.terminal import show_progress
from ampel_blazar.core import BlazarError
from ampel_blazar.service import run_channel
from ampel_blazar.store import Outbox


@click.command()
@click.argument("channel_file", type=INPUT_FILE)
@data_option
@click.option("--out", type=OUTPUT_FOLDER, required=True, help="Notices, page and database.")
@mongo_option
@click.option("--follow", is_flag=True, help="Keep watching the feeds until stopped.")
@json_option
def command(
    channel_file: Path, data: Path | None, out: Path, mongo: str | None, follow: bool, as_json: bool
) -> None:
    """Run a channel through AMPEL's consumer, T2 worker and T3 processor.

    A second run with the same --out carries on from the first.
    """
    channel = load_channel(channel_file, data_dir=data, out_dir=out)
    if channel.cluster and not (mongo and follow):
        raise BlazarError("a channel with a cluster needs --follow, and the workers' --mongo")
    if follow:  # a line for each notice as it is made, since the table comes only at the end
        logging.getLogger(Outbox.__module__).setLevel(logging.DEBUG)
    with show_progress() as progress:
        summary = run_channel(channel, mongo, follow=follow, progress=progress)
    show_summary(summary, as_json=as_json)
