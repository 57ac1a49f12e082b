"""`ampel-blazar run`."""

import logging
from pathlib import Path

import click

from ampel_blazar.channel import Channel, load_channel
from ampel_blazar.cli.options.broker import data_option, mongo_option
from ampel_blazar.cli.options.common import INPUT_FILE, OUTPUT_FOLDER, json_option
from ampel_blazar.cli.terminal import print_json, print_table, show_progress
from ampel_blazar.core import BlazarError
from ampel_blazar.service import RunSummary, run_channel
from ampel_blazar.store import Outbox

_MOST_ROWS = 60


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
    problems = [] if follow else summary.problems()
    if as_json:
        notices = [outcome.notice for outcome in summary.outcomes if outcome.notice]
        held = [
            {
                "id": outcome.change.episode,
                "reason": outcome.change.reason,
                "why": outcome.held_because,
            }
            for outcome in summary.outcomes
            if outcome.held_because
        ]
        print_json({"notices": notices, "held_back": held, "problems": problems})
    else:
        _show(channel, summary)
    if problems:
        raise BlazarError("\n".join(problems))


def _show(channel: Channel, summary: RunSummary) -> None:
    if summary.outcomes:
        print_table(
            ["known at (MJD)", "target", "news", "false alarms a year", "notice"],
            (
                [
                    f"{outcome.change.mjd:.5f}",
                    outcome.change.target,
                    outcome.change.reason.replace("_", " "),
                    f"{outcome.change.alarm.far_per_year:.2g}",
                    outcome.fate,
                ]
                for outcome in summary.outcomes[-_MOST_ROWS:]
            ),
        )
    notices = [outcome for outcome in summary.outcomes if outcome.notice]
    episodes = len({outcome.change.episode for outcome in notices})
    folder = channel.out_path(channel.publish.directory)
    click.echo(f"New notices: {len(notices)}. Their episodes: {episodes}.")
    click.echo(f"Notices are in {folder}, and the page is {channel.out_path('report.html')}.")
