"""Light curves and counts, each on one panel."""

import numpy as np
from matplotlib.axes import Axes

from ampel_blazar.core import Counts, LightCurve
from ampel_blazar.report.plots.style import literal


def draw_curve(axes: Axes, curve: LightCurve) -> None:
    """Detections with their errors, and limits as triangles. Brighter is up."""
    seen, limits = curve[~curve.upper_limit], curve[curve.upper_limit]
    errors = [seen.err_lo, seen.err_hi]
    axes.errorbar(seen.mjd, seen.value, errors, fmt=".", markersize=3, elinewidth=0.4, color="C0")
    if len(seen):
        # Neither a weak limit nor one huge error bar may flatten the light curve.
        margin = 0.06 * np.ptp(seen.value) + np.median(seen.err_hi) or 1.0
        axes.set_ylim(seen.value.min() - margin, seen.value.max() + margin)
    axes.plot(limits.mjd, limits.value, "v", markersize=3, color="0.65", zorder=1)
    axes.set_ylabel(literal(f"{curve.band}\n{curve.unit}".strip()))
    if curve.is_magnitude:
        axes.invert_yaxis()


def draw_counts(axes: Axes, counts: Counts) -> None:
    """The excess of each observation, summed over bins."""
    excess, error = counts.excess, counts.excess_error
    centre = (counts.start + counts.stop) / 2
    axes.errorbar(centre, excess, error, fmt=".", markersize=3, elinewidth=0.4, color="C0")
    axes.set_ylabel("excess counts")
