"""`ampel-blazar init`."""

import os
import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import click

from ampel_blazar.channel import Target, catalogue_keys, starter_channel, validate_channel
from ampel_blazar.cli.options.common import OUTPUT_FILE, TIME, FiniteRange, json_option
from ampel_blazar.cli.terminal import print_json
from ampel_blazar.core import InputError, printable, to_datetime
from ampel_blazar.readers import Reading, read, split_argument
from ampel_blazar.sky import CatalogueSource, Site, known_site, lookup, select_sources

#: The share of a light curve's time that is trained on, so that the first run has some to replay.
_TRAINING_SHARE = 0.75
#: No source's name has a slash or an equals sign, or ends like a file's.
_LOOKS_LIKE_A_FILE = re.compile(r"[=/]|\.[A-Za-z]{2,}$")


@dataclass
class _Files:
    """What one target's files hold."""

    feeds: dict[str, list[str]] = field(default_factory=dict)
    #: The first and the last time of each light curve.
    times: list[float] = field(default_factory=list)
    has_counts: bool = False


@click.command()
@click.argument("words", nargs=-1, metavar="[NAME... | NAME [BAND=]FILE...]")
@click.option("--site", "site_names", multiple=True, help="An observatory, such as VERITAS.")
@click.option("--ra", help="Degrees, or hours as 22:02:43.3 [default: the catalogue's].")
@click.option("--dec", help="Degrees, or +42:16:40 [default: the catalogue's].")
@click.option("--redshift", type=float, help="[default: the catalogue's]")
@click.option("--sky", is_flag=True, help="Take every source of the catalogue that a site sees.")
@click.option("--max-redshift", type=FiniteRange(min=0), help="With --sky: only this near.")
@click.option(
    "--unknown-redshift/--no-unknown-redshift",
    default=None,
    help="With --sky: keep sources of unknown redshift [default: unless --max-redshift].",
)
@click.option("--class", "classes", multiple=True, help="With --sky: bll, fsrq, bcu, rdg, hsp...")
@click.option("--tev/--no-tev", default=None, help="With --sky: only known TeV sources, or none.")
@click.option("--lcr-url", help="A mirror of Fermi's Light Curve Repository.")
@click.option(
    "--train-until",
    type=TIME,
    help="Also train each target's own detectors [default: three quarters through its files].",
)
@click.option("--out", type=OUTPUT_FILE, default="channel.yml", show_default=True)
@json_option
def command(
    words: tuple[str, ...],
    site_names: tuple[str, ...],
    ra: str | None,
    dec: str | None,
    redshift: float | None,
    sky: bool,
    lcr_url: str | None,
    train_until: float | None,
    out: Path,
    as_json: bool,
    **cuts: Any,
) -> None:
    """Write a commented channel file.

    Give the names of blazars, or --sky, to watch them through Fermi's Light Curve Repository.
    Give one name and its files to watch those instead.
    """
    if out.exists():
        raise InputError("it exists already; choose another --out", source=out)
    sites = list(dict.fromkeys(map(known_site, site_names)))
    options = {"ra": ra, "dec": dec, "redshift": redshift}
    own = {key: value for key, value in options.items() if value is not None}
    has_files = any(_LOOKS_LIKE_A_FILE.search(word) or Path(word).exists() for word in words[1:])
    if not (words or sky):
        raise click.UsageError("give the names of targets, or --sky")
    if not sky and any(cut not in (None, ()) for cut in cuts.values()):
        raise click.UsageError("a choice by redshift, class or TeV status needs --sky")
    if sky and (own or has_files):
        raise click.UsageError("--sky takes no files, --ra, --dec or --redshift")

    files = _Files()
    if has_files or (own and len(words) > 1):
        target = _checked({"name": words[0], **own, "feeds": {"any": "."}})
        files = _read_files(words[1:], target, out)
        feeds = {
            band: paths[0] if len(paths) == 1 else paths for band, paths in files.feeds.items()
        }
        targets = [_keys(target, feeds)]
    else:
        chosen = _choose(sites, cuts) if sky else []
        targets = [catalogue_keys(source, name, lcr_url) for source, name in _named(words, chosen)]
        targets[0] = _keys(_checked(targets[0] | own), targets[0]["feeds"])
    if files.times and train_until is None:
        train_until = min(files.times) + _TRAINING_SHARE * (max(files.times) - min(files.times))
    has_curves = bool(files.times) or not files.feeds
    text = starter_channel(
        targets,
        sites,
        has_curves=has_curves,
        has_counts=files.has_counts,
        train_until=f"{to_datetime(train_until):%Y-%m-%d}" if has_curves and train_until else None,
    )
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(text, encoding="utf-8")

    names = [target["name"] for target in targets]
    if as_json:
        print_json({"channel_file": str(out), "targets": names, "feeds": files.feeds})
        return
    content = printable(", ".join(names)) if len(names) <= 5 else f"{len(names):,} targets"
    content = f"the feeds {', '.join(files.feeds)}" if files.feeds else content
    click.echo(f"Wrote {out}, with {content}. Next:")
    if sites:
        click.echo(f"  ampel-blazar tonight {shlex.quote(str(out))}")
    click.echo(f"  ampel-blazar run {shlex.quote(str(out))} --out out")


def _choose(sites: Sequence[str], cuts: dict[str, Any]) -> list[CatalogueSource]:
    observatories = [Site.model_validate(name) for name in sites]
    chosen = select_sources(sites=observatories, **cuts)
    if cuts["unknown_redshift"] is None:
        wider: dict[str, Any] = cuts | {"unknown_redshift": True}
        if left_out := len(select_sources(sites=observatories, **wider)) - len(chosen):
            advice = "--unknown-redshift keeps them"
            click.echo(f"Sources of unknown redshift left out: {left_out:,}; {advice}.", err=True)
    if not chosen:
        raise InputError("no source of the catalogue meets all these conditions")
    return chosen


def _named(
    names: Sequence[str], chosen: Sequence[CatalogueSource]
) -> list[tuple[CatalogueSource, str]]:
    """Each source once: those that the user named, as they were written, and then the others."""
    named: dict[CatalogueSource, str] = {}
    for name in map(str.strip, names):
        if named.setdefault(source := lookup(name), name) != name:
            raise InputError(f"{printable(named[source])} and {printable(name)} are one source")
    others = [source for source in chosen if source not in named]
    return [*named.items(), *((source, source.name) for source in others)]


def _checked(keys: dict[str, Any]) -> Target:
    return validate_channel({"channel": "NEW", "targets": [keys]}, source="init").targets[0]


def _keys(target: Target, feeds: dict[str, Any]) -> dict[str, Any]:
    return target.model_dump(include={"name", "ra", "dec", "redshift"}) | {"feeds": feeds}


def _read_files(arguments: Sequence[str], target: Target, out: Path) -> _Files:
    files = _Files()
    for argument in arguments:
        band, path = split_argument(argument)
        reading = read(path, position=(target.ra, target.dec))
        paths = files.feeds.setdefault(band or _feed_name(path, reading), [])
        paths.append(os.path.relpath(path.resolve(), out.resolve().parent))
        files.times += [mjd for curve in filter(len, reading.curves) for mjd in curve.stop[[0, -1]]]
        files.has_counts |= reading.counts is not None
    return files


def _feed_name(path: Path, reading: Reading) -> str:
    """Files that say which band they hold share its feed; any other has a feed of its own."""
    if reading.counts is not None:
        return "counts"
    if reading.anonymous or not reading.curves:
        return re.sub(r"\W+", "_", path.stem)
    return reading.curves[0].band if len(reading.curves) == 1 else reading.format
