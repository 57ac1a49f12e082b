"""`ampel-blazar accumulate`."""

import csv
import io
import logging
from pathlib import Path
from typing import Any

import click
import numpy as np

from ampel_blazar.cli.options.common import (
    INPUT_FILE,
    OUTPUT_FOLDER,
    FiniteRange,
    json_option,
    plot_option,
)
from ampel_blazar.cli.options.counts import (
    DECLINATION,
    PER_BIN,
    bad_intervals,
    quality_options,
    settings_from,
)
from ampel_blazar.cli.options.target_list import load_targets
from ampel_blazar.cli.terminal import print_json, print_table, show_progress
from ampel_blazar.core import Counts, Floats, InputError, blamed_on, merge_counts, write_atomically
from ampel_blazar.counts import (
    HAWC_LATITUDE,
    HAWC_LONGITUDE,
    HAWC_RADII,
    PAUSE_DAYS,
    DirectIntegration,
    Events,
    PerBin,
    in_order,
    joined,
    unstable_intervals,
    usable,
)
from ampel_blazar.readers import read_counts, read_table

log = logging.getLogger(__name__)

_WIDEST_RADIUS = 5


@click.command(context_settings={"show_default": True})
@click.argument("path", metavar="EVENTS", type=INPUT_FILE)
@click.option(
    "--targets",
    "target_list",
    type=INPUT_FILE,
    required=True,
    help="A channel file, or the list from `targets --out`.",
)
@click.option("--out", type=OUTPUT_FOLDER, required=True, help="The folder for `run --data`.")
@click.option("--latitude", type=DECLINATION, default=HAWC_LATITUDE, help="The site's, in degrees.")
@click.option("--longitude", type=FiniteRange(-360, 360), default=HAWC_LONGITUDE, help="Eastward.")
@click.option(
    "--radius",
    type=PER_BIN,
    help="The on region in degrees, for all bins or for each.  [default: HAWC's, for bins 0 to 9]",
)
@click.option("--cuts/--no-cuts", default=True, help="Pause for 2 hours when the detector changes.")
@quality_options
@json_option
@plot_option
def command(
    path: Path,
    target_list: Path,
    out: Path,
    latitude: float,
    longitude: float,
    radius: PerBin | None,
    cuts: bool,
    as_json: bool,
    plot: Path | None,
    **options: Any,
) -> None:
    """Make 2-minute on and off counts for each target from a wide-field detector's events.

    EVENTS is a table of mjd, ra, dec and bin, for the whole field of view. The background comes
    from the 2 hours before each observation. Files in --out keep their other times.
    """
    targets, paused = load_targets(target_list), bad_intervals(settings_from(options))
    with blamed_on(path):
        events = Events.of(read_table(path), latitude=latitude, longitude=longitude)
    integration = DirectIntegration(events, _radii(radius, events.bins))
    paused = joined(paused + (unstable_intervals(events) if cuts else []))
    rows: list[dict[str, Any]] = []
    with show_progress() as progress:
        for name, target in targets.items():
            progress("Counting", len(rows) / len(targets))
            try:
                seen = integration.counts(target.ra, target.dec)
            except InputError as error:
                log.warning("Skipped %s: %s.", target.name, error)
                continue
            counts = usable(seen, paused)
            _update_file(out / name, counts, events.mjd[0], events.mjd[-1])
            row: dict[str, Any] = {"name": target.name, "file": str(out / name) if counts else None}
            row |= {"observations": len(counts), "paused": len(seen) - len(counts)}
            background = (counts.alpha * counts.n_off).sum()
            rows.append(row | {"n_on": counts.n_on.sum(), "background": background})
    if plot:
        from ampel_blazar.report.plots import plot_events

        plot_events(plot, events, paused)
    if as_json:
        intervals = [{"start_mjd": start, "stop_mjd": stop} for start, stop in paused]
        print_json({"events": len(events.mjd), "pauses": intervals, "targets": rows})
    else:
        _print_summary(events, paused, rows)


def _radii(given: PerBin | None, bins: tuple[str, ...]) -> Floats:
    if isinstance(given, tuple) and len(given) == 1:
        given *= len(bins)
    radii = in_order("--radius", given or dict(HAWC_RADII.items()), bins)
    if not ((radii > 0) & (radii <= _WIDEST_RADIUS)).all():
        raise InputError(f"--radius lies between 0 and {_WIDEST_RADIUS} degrees")
    return radii


def _update_file(path: Path, counts: Counts, first: float, last: float) -> None:
    """Put `counts` in the place of what the file holds between two times."""
    if path.exists():
        known = read_counts(path)
        # Where lists overlap, the earlier one knew more of the 2 hours before each observation.
        if ((first - PAUSE_DAYS < known.stop) & (known.stop < first)).any():
            first = min(first + PAUSE_DAYS, max(first, known.stop[-1]))
        middles = [(part.start + part.stop) / 2 for part in (known, counts)]
        kept = known[(middles[0] < first) | (known.start > last)]
        counts = merge_counts([kept, counts[middles[1] >= first]])
    if not counts:
        path.unlink(missing_ok=True)
        return
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["mjd_start", "mjd_stop", "bin", "n_on", "n_off", "alpha"])
    for row, b in zip(*np.nonzero(counts.alpha), strict=True):
        times = f"{counts.start[row]:.8f}", f"{counts.stop[row]:.8f}"
        values = (f"{column[row, b]:.10g}" for column in (counts.n_on, counts.n_off, counts.alpha))
        writer.writerow([*times, counts.bins[b], *values])
    write_atomically(path, text.getvalue().encode())


def _print_summary(
    events: Events, paused: list[tuple[float, float]], rows: list[dict[str, Any]]
) -> None:
    hours = (events.mjd[-1] - events.mjd[0]) * 24
    click.echo(f"{len(events.mjd):,} events in {hours:.1f} hours and {len(events.bins)} bins")
    for start, stop in paused:
        click.echo(f"Paused from MJD {start:.5f} to {stop:.5f}")
    seen = [row for row in rows if row["observations"] or row["paused"]]
    keys = "name", "observations", "paused", "n_on", "background"
    print_table(
        ("target", *keys[1:]),
        ([row["name"], *(f"{row[key]:.0f}" for key in keys[1:])] for row in seen),
    )
    if len(seen) < len(rows):
        click.echo(
            f"{len(rows) - len(seen)} of {len(rows)} targets never came under 45° of zenith."
        )
