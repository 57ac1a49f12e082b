"""How DL3 runs and LAT photons become on and off counts."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, NonNegativeFloat

from ampel_blazar.core import Floats, InputError, Settings


def _rising(edges: tuple[float, ...]) -> tuple[float, ...]:
    if any(low >= high for low, high in pairwise(edges)):
        raise ValueError("the edges must rise")
    return edges


def _listed(given: Any) -> Any:
    return (given,) if isinstance(given, int | float) else given


_Edges = Annotated[
    tuple[NonNegativeFloat, ...],
    Field(max_length=12),
    BeforeValidator(_listed),
    AfterValidator(_rising),
]
_Radii = Annotated[tuple[Annotated[float, Field(gt=0, le=5)], ...], BeforeValidator(_listed)]


class EventSettings(Settings):
    """How DL3 runs and LAT photons become on and off counts."""

    radius: _Radii = ()
    """The on region in degrees, for all energy ranges or for each. By default a run's `RAD_MAX`
    or else 0.11, and the LAT's point spread."""
    energies_gev: _Edges = ()
    """Where each energy range begins. By default 0, 300, 1000 for runs, and 0.1, 0.3, 1, 3, 10 for
    the LAT."""
    step_minutes: float | None = Field(None, ge=0.1, le=43_200)
    """The length of an observation. By default 2 for runs, and 360 for the LAT."""
    off_regions: int | None = Field(None, ge=1, le=1000)
    """This many off regions, evenly spaced. By default as many as fit beside known sources."""
    max_offset: float = Field(2.5, gt=0, le=10)
    """A run covers the targets within this many degrees of its pointing."""
    zenith_bands: _Edges = (0, 40, 55, 65)
    """Where each band of zenith angle begins, in degrees. Runs are compared within a band. The
    energy threshold about doubles over each."""
    offset_bands: _Edges = (0, 1, 1.75)
    """The same for the target's distance from the pointing."""

    def radii(self, ranges: int) -> Floats | None:
        """`radius` for each energy range, if it is given."""
        if len(self.radius) not in (0, 1, ranges):
            raise InputError(f"{len(self.radius)} radii do not fit {ranges} energy ranges")
        return np.broadcast_to(self.radius, ranges) if self.radius else None


def ranges_of(edges: Sequence[float]) -> list[tuple[float, float]]:
    """The last has no end."""
    return list(pairwise([*edges, math.inf]))


def range_name(low: float, high: float) -> str:
    return f"{low:g}+" if high == math.inf else f"{low:g}-{high:g}"
