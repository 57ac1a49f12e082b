"""Blocks over the measurements that they divide."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from ampel_blazar.blocks import Block
from ampel_blazar.core import Counts, LightCurve
from ampel_blazar.report.plots.measurements import draw_curve
from ampel_blazar.report.plots.style import literal, panels

#: More observations than this are summed in groups, or noise would hide every block.
_MOST_POINTS = 1000


def plot_blocks(path: Path, data: LightCurve | Counts, blocks: Sequence[Block], title: str) -> None:
    with panels(path) as (axes,):
        draw_blocks(axes, data, blocks)
        axes.set_title(literal(title))


def draw_blocks(axes: Axes, data: LightCurve | Counts, blocks: Sequence[Block]) -> None:
    """The measurements, and a line through the blocks that breaks where they do not meet."""
    if isinstance(data, Counts):
        _draw_relative_excess(axes, data)
    else:
        draw_curve(axes, data)
    for points in (*axes.lines, *axes.collections):
        points.set_alpha(0.45)
    corners: list[tuple[float, float]] = []
    for block in blocks:
        if corners and block.start_mjd > corners[-1][0]:
            corners.append((np.nan, np.nan))
        corners += [(block.start_mjd, block.value), (block.stop_mjd, block.value)]
    axes.plot(*np.reshape(corners, (-1, 2)).T, color="C3", linewidth=1.1, zorder=3)
    axes.set_xlabel("MJD")
    if blocks and isinstance(data, LightCurve):
        # Noisy points far outside every block would flatten the blocks.
        values = [block.value for block in blocks]
        margin = 0.1 * np.ptp(values) + 4 * np.median(data.err_hi[~data.upper_limit])
        if margin:
            axes.set_ylim(*np.clip(axes.get_ylim(), min(values) - margin, max(values) + margin))


def _draw_relative_excess(axes: Axes, counts: Counts) -> None:
    group = len(counts) // _MOST_POINTS + 1
    firsts = np.arange(0, len(counts), group)
    on, background, variance = (
        np.add.reduceat(column.sum(axis=1), firsts)
        for column in (counts.n_on, counts.alpha * counts.n_off, counts.alpha**2 * counts.n_off)
    )
    centre = ((counts.start + counts.stop) / 2)[(firsts + np.append(firsts[1:], len(counts))) // 2]
    background[background == 0] = np.nan
    error = np.sqrt(on + (on / background) ** 2 * variance) / background
    axes.errorbar(centre, on / background - 1, error, fmt=".", markersize=3, elinewidth=0.4)
    axes.set_ylabel("relative excess" + (f"\n(groups of {group})" if group > 1 else ""))
