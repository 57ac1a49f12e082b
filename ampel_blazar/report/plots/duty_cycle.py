"""A source's states in time, and the distribution of its time over flux."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ampel_blazar.blocks import DutyCycle, FlareStates, InstrumentalShare
from ampel_blazar.core import Counts, Floats, LightCurve
from ampel_blazar.report.plots.blocks import draw_blocks
from ampel_blazar.report.plots.style import literal, panels


def plot_duty_cycle(
    path: Path,
    data: LightCurve | Counts,
    states: FlareStates,
    duty: DutyCycle,
    reference: FlareStates | None,
    instrument: InstrumentalShare | None,
    title: str,
) -> None:
    with panels(path, 2, share_x=False) as (in_time, in_flux):
        draw_blocks(in_time, data, states.blocks)
        in_time.set_title(literal(title))
        # The brightest 0.5% of the time would squeeze the peak, so the outer bins take it in.
        values, share = _time_over_flux(states)
        low, high = np.quantile(values, [0.005, 0.995], weights=share, method="inverted_cdf")
        shown = [low, high, states.threshold(max(duty.fraction) + 1)]
        shown.append((reference or states).threshold(-1))
        bins = np.linspace(min(shown), max(shown), 71)
        _draw_histogram(in_flux, states, bins, 1, "C0", "target")
        if reference and instrument:
            in_flux.set_ylim(0, 1.5 * in_flux.get_ylim()[1])  # a faint source is one tall spike
            label = f"reference, matched by {instrument.matched_by}"
            _draw_histogram(in_flux, reference, bins, instrument.scale, "0.4", label)
        marks = [(states.level.level, "k", "-", f"level {states.level.level:.4g}")]
        for index, (sigma, fraction) in enumerate(duty.fraction.items()):
            label = f"above {sigma:g}σ: {fraction:.1%}"
            marks.append((states.threshold(sigma), f"C{index + 1}", "--", label))
        for value, color, style, label in marks:
            in_time.axhline(value, color=color, linestyle=style, linewidth=0.9, zorder=4)
            in_flux.axvline(value, color=color, linestyle=style, linewidth=0.9, label=label)
        in_flux.set(
            xlabel=literal(f"block value ({states.unit or 'no unit'})"), ylabel="share of time"
        )
        in_flux.xaxis.set_inverted(states.unit == "mag")
        in_flux.legend()


def _time_over_flux(states: FlareStates) -> tuple[Floats, Floats]:
    values, days = np.array([(block.value, block.covered_days) for block in states.blocks]).T
    return values, days / days.sum()


def _draw_histogram(
    axes: Axes, states: FlareStates, bins: Floats, scale: float, color: str, label: str
) -> None:
    values, share = _time_over_flux(states)
    heights, _ = np.histogram(np.clip(values, bins[0], bins[-1]), bins, weights=scale * share)
    axes.stairs(heights, bins, fill=True, color=color, alpha=0.5, label=label)
