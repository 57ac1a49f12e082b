"""What the commands that make notices print at their end."""

import click

from ampel_blazar.cli.terminal import print_json, print_table
from ampel_blazar.core import BlazarError
from ampel_blazar.service import RunSummary

_MOST_ROWS = 60


def show_summary(summary: RunSummary, *, as_json: bool, **more_keys: int) -> None:
    """Raises afterwards, if the run has left something undone."""
    notices = [outcome.notice for outcome in summary.outcomes if outcome.notice]
    if as_json:
        held = [
            {"id": o.change.episode, "reason": o.change.reason, "why": o.held_because}
            for o in summary.outcomes
            if o.held_because
        ]
        print_json(
            {"notices": notices, "held_back": held, "problems": summary.problems} | more_keys
        )
    else:
        _show_table(summary)
        channel, episodes = summary.channel, len({notice["id"] for notice in notices})
        folder = channel.out_path(channel.publish.directory)
        click.echo(f"New notices: {len(notices)}. Their episodes: {episodes}.")
        click.echo(f"Notices are in {folder}, and the page is {channel.out_path('report.html')}.")
    if summary.problems:
        raise BlazarError("\n".join(summary.problems))


def _show_table(summary: RunSummary) -> None:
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
