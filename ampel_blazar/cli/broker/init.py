"""`ampel-blazar init`."""

import os
import re
import shlex
from pathlib import Path

import click

from ampel_blazar.channel import starter_channel, validate_channel
from ampel_blazar.cli.options.common import OUTPUT_FILE, TIME, json_option
from ampel_blazar.cli.terminal import print_json
from ampel_blazar.core import InputError, to_datetime
from ampel_blazar.readers import Reading, read, split_argument

#: The share of a light curve's time that is trained on, so that the first run has some to replay.
_TRAINING_SHARE = 0.75


@click.command()
@click.argument("name")
@click.argument("files", nargs=-1, required=True, metavar="[BAND=]FILE...")
@click.option("--ra", required=True, help="Degrees, or hours as 22:02:43.3.")
@click.option("--dec", required=True, help="Degrees, or +42:16:40.")
@click.option("--redshift", type=float)
@click.option("--train-until", type=TIME, help="[default: three quarters through the data]")
@click.option("--out", type=OUTPUT_FILE, default="channel.yml", show_default=True)
@json_option
def command(
    name: str,
    files: tuple[str, ...],
    ra: str,
    dec: str,
    redshift: float | None,
    train_until: float | None,
    out: Path,
    as_json: bool,
) -> None:
    """Write a commented channel file for the target NAME, after reading each of its files."""
    if out.exists():
        raise InputError("it exists already; choose another --out", source=out)
    given = {"name": name, "ra": ra, "dec": dec, "redshift": redshift, "feeds": {"any": "."}}
    (target,) = validate_channel({"channel": "NEW", "targets": [given]}, source="init").targets
    feeds: dict[str, list[str]] = {}
    times, has_counts = [], False
    for argument in files:
        band, path = split_argument(argument)
        reading = read(path, position=(target.ra, target.dec))
        band = band or _feed_name(path, reading)
        feeds.setdefault(band, []).append(os.path.relpath(path.resolve(), out.resolve().parent))
        times += [mjd for curve in reading.curves if len(curve) for mjd in curve.stop[[0, -1]]]
        has_counts |= reading.counts is not None
    if times and train_until is None:
        train_until = min(times) + _TRAINING_SHARE * (max(times) - min(times))
    text = starter_channel(
        name,
        (target.ra, target.dec),
        redshift,
        feeds,
        has_counts=has_counts,
        train_until=f"{to_datetime(train_until):%Y-%m-%d}" if times and train_until else None,
    )
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(text, encoding="utf-8")
    if as_json:
        print_json({"channel_file": str(out), "feeds": feeds})
    else:
        click.echo(f"Wrote {out}, with the feeds {', '.join(feeds)}. Next:")
        click.echo(f"  ampel-blazar run {shlex.quote(str(out))} --out out")


def _feed_name(path: Path, reading: Reading) -> str:
    """Files that say which band they hold share its feed; any other has a feed of its own."""
    if reading.counts is not None:
        return "counts"
    if reading.anonymous or not reading.curves:
        return re.sub(r"\W+", "_", path.stem)
    return reading.curves[0].band if len(reading.curves) == 1 else reading.format
