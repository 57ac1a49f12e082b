"""Events among a source's flares, and how many would fall in them by chance."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator
from scipy.stats import binom

from ampel_blazar.blocks import Coincidences, FlareStates
from ampel_blazar.core import Counts, LightCurve
from ampel_blazar.report.plots.blocks import draw_blocks
from ampel_blazar.report.plots.style import literal, panels

_COLORS = {"flaring": "C1", "quiet": "C2", "no coverage": "0.6"}


def plot_coincidences(
    path: Path,
    data: LightCurve | Counts,
    states: FlareStates,
    sigma: float,
    result: Coincidences,
    title: str,
) -> None:
    with panels(path, 2, share_x=False) as (in_time, by_chance):
        draw_blocks(in_time, data, states.blocks)
        in_time.set(title=literal(title), xlim=in_time.get_xlim())
        in_time.axhline(states.threshold(sigma), color="k", linestyle="--", label=f"{sigma:g}σ")
        full_height = in_time.get_xaxis_transform()
        for timing, color in _COLORS.items():
            if times := [event.mjd for event, state in result.matches if state == timing]:
                label = f"event, {timing}"
                in_time.vlines(times, 0, 1, color, transform=full_height, linewidth=1, label=label)
        in_time.legend(loc="upper left")

        drawn = np.flatnonzero(result.simulated)
        counts = np.arange(min(drawn[0], result.observed), max(drawn[-1], result.observed) + 1)
        shares = result.simulated[counts] / result.simulated.sum()
        exact = binom.pmf(counts, result.covered, result.flaring_fraction)
        by_chance.bar(counts, shares, alpha=0.5, label="random times")
        by_chance.plot(counts, exact, "k.", label="binomial")
        by_chance.axvline(result.observed, color="C1", label=f"observed, p = {result.p_value:.2g}")
        by_chance.set(xlabel=f"events in flares, of {result.covered}", ylabel="probability")
        by_chance.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        by_chance.legend()
