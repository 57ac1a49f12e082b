"""What `accumulate` made: counts, or a detector's rate and the pauses that it caused."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from ampel_blazar.core import SECONDS_PER_DAY, Counts
from ampel_blazar.counts import Events
from ampel_blazar.report.plots.measurements import draw_counts
from ampel_blazar.report.plots.style import literal, panels


def plot_accumulated(path: Path, by_target: Mapping[str, Counts]) -> None:
    with panels(path, max(1, len(by_target)), share_x=False) as grid:
        for axes, (name, counts) in zip(grid, by_target.items(), strict=False):
            draw_counts(axes, counts)
            axes.set_title(literal(name))
        grid[-1].set_xlabel("MJD")


def plot_events(path: Path, events: Events, paused: Sequence[tuple[float, float]]) -> None:
    zenith, _ = events.horizontal(events.mjd, events.ra, events.dec)
    counts, edges = np.histogram(events.mjd, 400)
    degrees, _ = np.histogram(events.mjd, edges, weights=np.degrees(zenith))
    with panels(path, 2) as (rate, angle):
        rate.stairs(counts / np.diff(edges) / SECONDS_PER_DAY, edges, baseline=None)
        angle.stairs(degrees / np.where(counts, counts, np.nan), edges, baseline=None)
        for axes in rate, angle:
            for start, stop in paused:
                axes.axvspan(start, stop, color="C3", alpha=0.15, linewidth=0)
        rate.set(ylabel="events a second", title="Pauses are shaded", xlim=(edges[0], edges[-1]))
        angle.set(xlabel="MJD", ylabel="mean zenith angle (°)")
