"""Figures in one style, drawn without pyplot and so without a screen."""

from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure

from ampel_blazar.core import InputError


@contextmanager
def panels(
    destination: Path | BytesIO, rows: int = 1, columns: int = 1, *, share_x: bool = True
) -> Iterator[list[Axes]]:
    """Yield a grid of axes, row by row, and then save it. A buffer takes PNG."""
    kind = "png"
    if isinstance(destination, Path):
        kind = destination.suffix[1:].lower() or kind
        if kind not in FigureCanvasBase.get_supported_filetypes():
            raise InputError("a plot's name ends in .png, .pdf or .svg", source=destination)
        destination.parent.mkdir(parents=True, exist_ok=True)
    with matplotlib.rc_context(
        {"axes.grid": True, "grid.alpha": 0.25, "axes.formatter.useoffset": False}
    ):
        figure = Figure(figsize=(10, 1.6 + 2.2 * rows), layout="constrained")
        yield list(figure.subplots(rows, columns, sharex=share_x, squeeze=False).flat)
        figure.savefig(destination, format=kind, dpi=110)


def literal(text: str) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")
