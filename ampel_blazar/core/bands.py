"""Magnitudes, and what a band's name says about its instrument."""

import math
import re

LN_FLUX_PER_MAG = 0.4 * math.log(10)

_LAT_BAND = re.compile(r"(?i)(?<![a-z])(fermi|(fermi)?lat)(?![a-z])(?!.*gbm)")


def is_lat(band: str) -> bool:
    """Whether a band's name says that it is Fermi-LAT's, as `lat` and `Fermi weekly` do."""
    return bool(_LAT_BAND.search(band))
