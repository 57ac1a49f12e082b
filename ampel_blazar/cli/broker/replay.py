"""`ampel-blazar replay`."""

from pathlib import Path

import click

from ampel_blazar.channel import load_channel
from ampel_blazar.cli.broker.summary import show_summary
from ampel_blazar.cli.options.broker import data_option, mongo_option, open_stored_channel
from ampel_blazar.cli.options.common import INPUT_FILE, INPUT_FOLDER, OUTPUT_FOLDER, json_option
from ampel_blazar.cli.terminal import show_progress
from ampel_blazar.service import replay


@click.command()
@click.argument("channel_file", type=INPUT_FILE)
@click.option("--from", "source", type=INPUT_FOLDER, help="The --out that `run` was given.")
@mongo_option
@click.option("--channel", "name", help="Whose measurements, if the database has several channels.")
@data_option
@click.option("--out", type=OUTPUT_FOLDER, required=True, help="A new folder for the result.")
@json_option
def command(
    channel_file: Path,
    source: Path | None,
    mongo: str | None,
    name: str | None,
    data: Path | None,
    out: Path,
    as_json: bool,
) -> None:
    """Score the measurements that a run has stored with the settings in CHANNEL_FILE.

    No feed is read, and the notices go only to files in --out, marked as tests.
    The stored run stays as it is, and may go on meanwhile.
    """
    if not (source or mongo):
        raise click.UsageError("name the stored run with --from, or with --mongo")
    channel = load_channel(channel_file, data_dir=data, out_dir=out)
    with open_stored_channel(source, mongo, name) as (archive, _), show_progress() as progress:
        summary = replay(archive, channel, progress)
    show_summary(summary, as_json=as_json)
