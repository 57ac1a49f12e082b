"""Detection probability and time to detection (figures 5, 6 and 10)."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ampel_blazar.report.plots.style import panels


def plot_sensitivity(path: Path, points: Sequence[Mapping[str, Any]], unit: str) -> None:
    """Against whichever of flux, duration and declination has most values; a line for the rest."""
    titles = {"flux": f"mean flux ({unit})", "hours": "duration (hours)", "dec": "declination (°)"}
    labels = {"flux": f"{{:g}} × {unit}", "hours": "{:g} h", "dec": "dec {:.3g}°", "shape": "{}"}
    across = max(titles, key=lambda key: len({point[key] for point in points}))
    lines: dict[str, list[Mapping[str, Any]]] = {}
    for point in sorted(points, key=lambda point: point[across]):
        others = (key for key in labels if key != across and point[key] is not None)
        lines.setdefault(", ".join(labels[key].format(point[key]) for key in others), []).append(
            point
        )

    with panels(path, 2) as (chance, delay):
        for label, line in lines.items():
            column = {key: np.array([point[key] for point in line]) for key in line[0]}
            x, minutes = column[across], column["minutes"]
            chance.errorbar(
                x, column["probability"], column["probability_err"], fmt="o-", label=label
            )
            spread = [minutes - column["minutes_lo"], column["minutes_hi"] - minutes]
            delay.errorbar(x, minutes, spread, fmt="o-", elinewidth=0.6, capsize=2)
        chance.set(ylabel="share detected", ylim=(0, 1))
        chance.legend(fontsize="small")
        delay.set(
            xlabel=titles[across], ylabel="minutes to detection\n(median, 68%)", ylim=(0, None)
        )
