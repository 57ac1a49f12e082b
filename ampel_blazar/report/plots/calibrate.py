"""False alarms a year against gamma (figure 1)."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ampel_blazar.counts import Calibration
from ampel_blazar.report.plots.style import literal, panels


def plot_calibrations(path: Path, calibrations: Sequence[tuple[str, Calibration]]) -> None:
    with panels(path, 2) as (axes, residuals):
        for number, (label, calibration) in enumerate(calibrations):
            colour = f"C{number}"
            d = np.linspace(calibration.d[0], max(27.6, calibration.threshold(1e-3)), 300)
            rate, spread = calibration.per_year(d), np.exp(calibration.relative_error(d))
            gamma, measured = np.exp(-d), ~calibration.is_extrapolated(d)
            axes.plot(gamma[measured], rate[measured], color=colour, label=literal(label))
            axes.plot(gamma[~measured], rate[~measured], "--", color=colour)
            axes.fill_between(gamma, rate / spread, rate * spread, color=colour, alpha=0.2, lw=0)
            residuals.fill_between(gamma, 1 / spread, spread, color=colour, alpha=0.2, lw=0)

            points = np.array(calibration.d)
            counted = np.array([calibration.alarms, calibration.alarms_err]) / calibration.years
            for panel, (y, error) in (
                (axes, counted),
                (residuals, counted / calibration.per_year(points)),
            ):
                panel.errorbar(np.exp(-points), y, error, fmt=".", color=colour, elinewidth=0.5)
        axes.plot([], [], "--", color="0.4", label="extrapolated")
        axes.set(xscale="log", yscale="log", ylabel="false alarms a year")
        axes.legend(fontsize="small", ncols=1 + len(calibrations) // 5)
        residuals.set(xlabel="gamma", ylabel="counted / curve", ylim=(0, 2))
