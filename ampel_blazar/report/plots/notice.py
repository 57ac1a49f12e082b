"""The plot that goes with a notice to a person."""

from io import BytesIO

from ampel_blazar.core import Measurements, to_datetime
from ampel_blazar.report.plots.measurements import draw_counts, draw_curve
from ampel_blazar.report.plots.style import literal, panels


def plot_notice(
    destination: BytesIO, rows: Measurements, title: str, trigger_mjd: float, newest_mjd: float
) -> None:
    """A panel for the counts and for each band, with the episode shaded."""
    with panels(destination, len(rows.curves) + bool(rows.counts)) as axes:
        for panel, curve in zip(axes, rows.curves, strict=False):
            draw_curve(panel, curve)
        if rows.counts:
            draw_counts(axes[-1], rows.counts)
        for panel in axes:
            panel.axvline(trigger_mjd, color="C3", linewidth=1)
            panel.axvspan(trigger_mjd, newest_mjd, color="C3", alpha=0.1)
        since = f"{to_datetime(trigger_mjd):%F %R} UTC"
        axes[0].set_title(literal(f"{title}; red from the first alarm, {since}"))
        axes[-1].set_xlabel("MJD")
