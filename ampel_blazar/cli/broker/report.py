"""`ampel-blazar report`."""

from pathlib import Path

import click

from ampel_blazar.cli.options.broker import open_stored_channel, stored_channel_options
from ampel_blazar.cli.options.common import json_option
from ampel_blazar.cli.terminal import print_json
from ampel_blazar.core import InputError, printable
from ampel_blazar.service import write_report


@click.command()
@stored_channel_options
@click.option("--target", "targets", multiple=True, help="Draw all of this target's history.")
@json_option
def command(
    out: Path | None, mongo: str | None, name: str | None, targets: tuple[str, ...], as_json: bool
) -> None:
    """Write report.html: each target's data, its episodes, and every notice or why it was held."""
    with open_stored_channel(out, mongo, name) as (db, channel):
        for target in set(targets) - set(channel.by_name):
            raise InputError(f"the channel has no target named {printable(target)}")
        page = write_report(db, channel, targets)
    if as_json:
        print_json({"page": str(page)})
    else:
        click.echo(page)
