"""The plot of `read`."""

from pathlib import Path

from ampel_blazar.readers import Reading
from ampel_blazar.report.plots.measurements import draw_counts, draw_curve
from ampel_blazar.report.plots.style import literal, panels

_MOST_PANELS = 8


def plot_reading(reading: Reading, title: str, destination: Path) -> None:
    """A panel for each band, or for the fullest of many."""
    curves = list(reading.curves)
    if len(curves) > _MOST_PANELS:
        title += f" (the {_MOST_PANELS} fullest of {len(curves)} bands)"
        curves = sorted(curves, key=len, reverse=True)[:_MOST_PANELS]
    with panels(destination, max(1, len(curves))) as axes:
        if reading.counts:
            draw_counts(axes[0], reading.counts)
        for panel, curve in zip(axes, curves, strict=False):
            draw_curve(panel, curve)
        axes[0].set_title(literal(title))
        axes[-1].set_xlabel("MJD")
