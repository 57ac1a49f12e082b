"""`ampel-blazar check`."""

import sys
from collections import Counter
from dataclasses import asdict
from pathlib import Path

import click

from ampel_blazar.channel import load_channel
from ampel_blazar.cli.options.broker import data_option, mongo_option
from ampel_blazar.cli.options.common import INPUT_FILE, json_option
from ampel_blazar.cli.terminal import print_json, print_table, show_progress
from ampel_blazar.service import check_channel

_MOST_ROWS = 40


@click.command()
@click.argument("channel_file", type=INPUT_FILE)
@data_option
@click.option("--out", type=click.Path(path_type=Path), help="The folder that `run` will be given.")
@mongo_option
@click.option("--send-test", is_flag=True, help="Send one `test` notice through every outlet.")
@json_option
def command(
    channel_file: Path,
    data: Path | None,
    out: Path | None,
    mongo: str | None,
    send_test: bool,
    as_json: bool,
) -> None:
    """Try a channel's feeds, logins, topics, database, disk and clock.

    It publishes nothing without --send-test, and exits with 1 if anything fails.
    """
    channel = load_channel(channel_file, data_dir=data, out_dir=out)
    with show_progress() as progress:
        results = check_channel(channel, mongo, send_test=send_test, progress=progress)
    states = Counter(result.state for result in results)
    if as_json:
        print_json({"ok": not states["failed"], "checks": list(map(asdict, results))})
    else:
        shown = [each for each in results if each.state != "ok" or len(results) <= _MOST_ROWS]
        print_table(["what", "state", "found"], ([r.subject, r.state, r.detail] for r in shown))
        counts = f"ok: {states['ok']}, warnings: {states['warning']}, failed: {states['failed']}"
        click.echo(f"{channel.channel}: {counts}")
    sys.exit(1 if states["failed"] else 0)
