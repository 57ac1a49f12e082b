"""The count trigger's view of a file, and of its strongest flare (section 7.1)."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ampel_blazar.core import Counts, Floats
from ampel_blazar.counts import CountScan
from ampel_blazar.report.plots.measurements import draw_counts
from ampel_blazar.report.plots.style import literal, panels


def plot_trigger(
    path: Path, counts: Counts, scan: CountScan, threshold: float, per_year: Floats, *, title: str
) -> None:
    alarms, peak = scan.alarms(threshold), int(scan.d_max.argmax())
    rows = 2 + bool(alarms) * (1 + (len(counts.bins) > 1))
    with panels(path, rows, share_x=False) as (excess, score, *details):
        excess.set_title(literal(title))
        draw_counts(excess, counts)
        score.sharex(excess)
        score.plot(scan.mjd, scan.d_max, ".", markersize=3)
        score.axhline(threshold, color="C3", linestyle="--", linewidth=1, label="threshold")
        score.set(xlabel="MJD", ylabel="D max")
        if alarms:
            first = [run.start for run in alarms]
            score.plot(scan.mjd[first], scan.d_max[first], "o", color="C3", label="trigger")
            excess.axvline(scan.start_mjd[peak], color="C3", linewidth=1)
            _draw_rate(details[0], scan, per_year, peak, threshold)
        if len(details) > 1:
            details[1].bar([literal(name) for name in counts.bins], scan.shares[peak])
            details[1].set(xlabel="bin", ylabel="share of the highest D")
        score.legend()


def _draw_rate(axes: Axes, scan: CountScan, per_year: Floats, peak: int, threshold: float) -> None:
    age = (scan.mjd - scan.start_mjd[peak]) * 1440
    shown = (age > 0) & (age <= max(3 * age[peak], 60))
    colours = np.where(scan.d_max[shown] > threshold, "C3", "C0").tolist()
    axes.scatter(age[shown], per_year[shown], s=10, c=colours)
    axes.set(xlabel="age of the strongest flare (minutes)", yscale="log")
    axes.set_ylabel("equivalent false\nalarms a year")
