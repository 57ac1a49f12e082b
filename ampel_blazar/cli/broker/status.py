"""`ampel-blazar status`."""

import sys
from dataclasses import asdict
from pathlib import Path

import click

from ampel_blazar.cli.options.broker import open_stored_channel, stored_channel_options
from ampel_blazar.cli.options.common import json_option
from ampel_blazar.cli.terminal import print_json, print_table
from ampel_blazar.service import check_health


@click.command()
@stored_channel_options
@json_option
def command(out: Path | None, mongo: str | None, name: str | None, as_json: bool) -> None:
    """Show each feed's age, the backlog, unsent notices and each model's age.

    Exits with 1 if something is wrong, such as a feed that has gone silent.
    """
    with open_stored_channel(out, mongo, name) as (db, channel):
        checks = check_health(db, channel)
    problems = sum(check.problem is not None for check in checks)
    if as_json:
        print_json({"ok": not problems, "checks": [asdict(check) for check in checks]})
    else:
        print_table(
            ["what", "target", "age", "number", "state"],
            (
                [
                    f"{check.kind} {check.name}",
                    check.target or "",
                    _age(check.age_hours),
                    "" if check.count is None else str(check.count),
                    check.problem or "ok",
                ]
                for check in checks
            ),
        )
        click.echo(
            f"{channel.channel}: " + (f"problems: {problems}" if problems else "all is well")
        )
    sys.exit(1 if problems else 0)


def _age(hours: float | None) -> str:
    if hours is None:
        return ""
    if hours < 2:
        return f"{60 * hours:.0f} min"
    return f"{hours:.0f} h" if hours < 72 else f"{hours / 24:.0f} days"
