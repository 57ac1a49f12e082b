"""`ampel-blazar withdraw`."""

from pathlib import Path

import click

from ampel_blazar.cli.broker.summary import show_summary
from ampel_blazar.cli.options.broker import open_stored_run, stored_channel_options
from ampel_blazar.cli.options.common import TIME, json_option
from ampel_blazar.cli.terminal import show_progress
from ampel_blazar.service import stored_rows, withdraw


@click.command()
@click.argument("target")
@click.option("--band", help="Its band, or 'counts'. Needless if the target has only one.")
@click.option("--from", "first", type=TIME, required=True, help="A time within the first row.")
@click.option("--to", "last", type=TIME, help="A time within the last row [default: --from].")
@stored_channel_options
@json_option
def command(
    target: str,
    band: str | None,
    first: float,
    last: float | None,
    out: Path | None,
    mongo: str | None,
    name: str | None,
    as_json: bool,
) -> None:
    """Take wrong rows of TARGET out, and retract the episodes that rested on them.

    The rows stay out even if the feed still holds them, until it brings other values for them.
    """
    if last is not None and last < first:
        raise click.BadParameter("it is before --from", param_hint="--to")
    with open_stored_run(out, mongo, name) as (uri, db, channel), show_progress() as progress:
        rows = stored_rows(db, channel, target, band, (first, last or first))
        summary = withdraw(db, uri, channel, target, rows, progress)
    if not as_json:
        click.echo(f"Rows withdrawn: {len(rows)}.")
    show_summary(summary, as_json=as_json, withdrawn=len(rows))
