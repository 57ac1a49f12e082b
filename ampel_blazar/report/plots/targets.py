"""Chosen targets on the sky."""

from collections.abc import Sequence
from pathlib import Path

from ampel_blazar.counts import CATEGORIES, ChosenTarget
from ampel_blazar.report.plots.style import panels


def plot_targets(path: Path, targets: Sequence[ChosenTarget]) -> None:
    with panels(path) as (axes,):
        for category, marker, size in zip(CATEGORIES, "*os.", (14, 6, 5, 5), strict=True):
            sources = [target.source for target in targets if target.category == category]
            ra, dec = [source.ra for source in sources], [source.dec for source in sources]
            axes.plot(ra, dec, marker, markersize=size, label=f"{category} ({len(sources)})")
        axes.set(xlabel="right ascension (°)", ylabel="declination (°)", xlim=(360, 0))
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
