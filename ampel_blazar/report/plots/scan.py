"""Light curves above what the detectors made of them."""

from collections.abc import Sequence
from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ampel_blazar.anomaly import AnomalySettings, Step, alarm_episodes
from ampel_blazar.core import LightCurve
from ampel_blazar.report.plots.measurements import draw_curve
from ampel_blazar.report.plots.style import literal, panels

#: Rarer steps are drawn at this rate, so that one great flare does not flatten the rest.
_RAREST_DRAWN = 1e-5


def plot_scan(
    destination: Path | BytesIO,
    curves: Sequence[LightCurve],
    steps: Sequence[Step],
    settings: AnomalySettings,
    trained_until: float,
) -> None:
    """Episodes are shaded, and a dotted line ends the training history."""
    scored = [step for step in steps if step.note is None]
    shown = [curve[curve.stop >= steps[0].mjd] for curve in curves] if steps else curves
    shown = [curve for curve in shown if len(curve)]
    with panels(destination, len(shown) + 3) as axes:
        for panel, curve in zip(axes, shown, strict=False):
            draw_curve(panel, curve)
        _draw_sigma(axes[-3], axes[-2], scored)
        _draw_rate(axes[-1], scored, settings.false_alarms_per_year)
        episodes = alarm_episodes(steps, settings)
        for panel in axes:
            for alarms in episodes:
                panel.axvspan(alarms[0].mjd, alarms[-1].mjd, color="C1", alpha=0.3, zorder=0)
            if steps and steps[0].mjd < trained_until < steps[-1].mjd:
                panel.axvline(trained_until, color="0.2", linestyle=":")
        axes[-1].set_xlabel("MJD")


def _draw_sigma(combined: Axes, by_band: Axes, steps: Sequence[Step]) -> None:
    mjd = [step.mjd for step in steps]
    sigma, error = np.array([(s.sigma, s.sigma_err) for s in steps], dtype=float).reshape(-1, 2).T
    combined.vlines(mjd, np.maximum(sigma - error, 0), sigma + error, color="0.8", linewidth=0.5)
    combined.plot(mjd, sigma, ".", color="0.15", markersize=2)
    combined.set_ylabel("anomaly σ")
    bands = list(steps[0].bands) if steps else []
    lines = [by_band.plot(mjd, [s.bands[band] for s in steps], ".", ms=2)[0] for band in bands]
    by_band.legend(lines, list(map(literal, bands)), ncols=6, loc="upper left", markerscale=4)
    by_band.set_ylabel("σ of each band")
    by_band.margins(y=0.2)


def _draw_rate(axes: Axes, steps: Sequence[Step], threshold: float) -> None:
    for kind, colour in ("anomaly", "0.6"), ("rise", "C3"), ("dip", "C0"):
        chosen = [step for step in steps if step.kind == kind]
        rates = [max(step.far_per_year or 0, _RAREST_DRAWN) for step in chosen]
        axes.plot([step.mjd for step in chosen], rates, ".", color=colour, ms=3, label=kind)
    axes.axhline(threshold, color="0.2", linestyle="--", linewidth=0.8)
    axes.set(yscale="log", ylim=(60, _RAREST_DRAWN / 100), ylabel="false alarms a year")
    axes.legend(ncols=3, loc="upper left", markerscale=3)
