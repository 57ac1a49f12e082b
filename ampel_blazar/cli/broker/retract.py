"""`ampel-blazar retract`."""

import os
from pathlib import Path

import click

from ampel_blazar.cli.options.broker import open_stored_channel, stored_channel_options
from ampel_blazar.cli.options.common import json_option
from ampel_blazar.cli.terminal import print_json
from ampel_blazar.core import BlazarError, printable
from ampel_blazar.service import write_report
from ampel_blazar.store import EpisodeStore, Outbox, outcomes

_NO_REASON = "an operator withdrew it"


@click.command()
@click.argument("episode")
@click.option("--reason", default="", help="Subscribers will read this.")
@stored_channel_options
@json_option
def command(
    episode: str, reason: str, out: Path | None, mongo: str | None, name: str | None, as_json: bool
) -> None:
    """Send a retraction of EPISODE, the `id` in its notices."""
    with open_stored_channel(out, mongo, name) as (db, channel):
        EpisodeStore(db, channel).retract(episode, printable(reason).strip() or _NO_REASON)
        outbox = Outbox(db, channel, os.environ.get)
        outbox.release_changes()
        try:
            outbox.deliver()
        except BlazarError as error:
            raise BlazarError(f"{error}. The retraction is recorded; `run` will send it.") from None
        retraction = outcomes(db, {"news.episode": episode})[-1]
        write_report(db, channel)
    if as_json:
        print_json({"notice": retraction.notice, "unsent": retraction.unsent})
    else:
        click.echo(f"{episode}: {retraction.fate}")
    if retraction.unsent:
        raise BlazarError("the retraction is recorded but not delivered; `run` will send it")
