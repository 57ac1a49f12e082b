"""`ampel-blazar export`."""

import shlex
from pathlib import Path

import click

from ampel_blazar.broker import export_channel, process_names
from ampel_blazar.channel import ampel_keys, load_channel
from ampel_blazar.cli.options.broker import data_option
from ampel_blazar.cli.options.common import INPUT_FILE, OUTPUT_FOLDER, json_option
from ampel_blazar.cli.terminal import print_json


@click.command()
@click.argument("channel_file", type=INPUT_FILE)
@click.argument("package", type=OUTPUT_FOLDER)
@data_option
@click.option("--out", type=OUTPUT_FOLDER, required=True, help="Where its notices will go.")
@json_option
def command(channel_file: Path, package: Path, data: Path | None, out: Path, as_json: bool) -> None:
    """Write the folder PACKAGE, which pip installs and `ampel config build` then finds."""
    channel = load_channel(channel_file, data_dir=data, out_dir=out)
    export_channel(channel, ampel_keys(channel_file), package)
    names = process_names(channel.channel)
    if as_json:
        print_json({"package": str(package), "processes": names})
        return
    click.echo(
        "Next:\n"
        f"  pip install {shlex.quote(str(package.resolve()))}\n"
        "  ampel config build -out ampel.yml\n"
        f"  ampel run -config ampel.yml -process {names['ingest']} {names['score']} "
        f"{names['publish']}"
    )
