"""How often a LAT bin stands 3σ over its source's usual flux, by distance from the Sun and Moon.

    python benchmarks/read_lat_sun.py FOLDER

FOLDER holds Light Curve Repository JSON files with the 4FGL name in each file's name.
"""

import sys
from itertools import pairwise
from pathlib import Path

import erfa
import numpy as np

from ampel_blazar.readers import ReadSettings, read
from ampel_blazar.readers.solar import position_in_name
from ampel_blazar.sky import sun_distance

DEGREES = (0, 1, 2, 3, 5, 8, 12)
#: Every half hour of the mission, in which the Moon moves by a quarter of a degree.
TIMES = np.arange(54680, 61500, 1 / 48)


def moon_directions() -> np.ndarray:
    days = np.arange(TIMES[0], TIMES[-1] + 1, 0.25)
    moon = erfa.moon98(2400000.5, days)["p"]
    moon = np.column_stack([np.interp(TIMES, days, axis) for axis in moon.T])
    return moon / np.linalg.norm(moon, axis=1, keepdims=True)


def bins_of(path: Path, moon: np.ndarray) -> np.ndarray:
    """Whether each bin is high, how often the source is, and the Sun's and Moon's distance."""
    ra, dec = position_in_name(path)
    if sun_distance(ra, dec, 0, 366) > 12:
        return np.empty((4, 0))
    (curve,) = read(path, ReadSettings(sun_degrees=0)).curves
    flux = np.where(curve.upper_limit, 0, curve.value)
    high = ~curve.upper_limit & (flux - np.median(flux) > 3 * curve.err_lo)
    cosine = moon @ erfa.s2c(np.radians(ra), np.radians(dec))
    edges = np.searchsorted(TIMES, np.column_stack([curve.start, curve.stop]).ravel())
    nearest = np.degrees(np.arccos(np.maximum.reduceat(cosine, edges)[::2]))
    sun = sun_distance(ra, dec, curve.mjd)
    usual_share = np.full(len(curve), high[(sun > 12) & (nearest > 12)].mean())
    return np.array([high, usual_share, sun, nearest])


if __name__ == "__main__":
    directions = moon_directions()
    sources = [bins_of(path, directions) for path in sorted(Path(sys.argv[1]).glob("*.json"))]
    high, usual, sun, moon = np.hstack(sources)
    print(f"{sum(each.size > 0 for each in sources)} sources within 12° of the ecliptic")
    for body, distance in {"Sun": sun, "Moon": np.where(sun > 12, moon, np.nan)}.items():
        print(f"{body + ', degrees':<14}{'bins':>8}{'high':>8}{'same sources, far from both':>30}")
        for low, top in pairwise(DEGREES):
            bins = (distance >= low) & (distance < top)
            shares = f"{high[bins].mean():>8.1%}{usual[bins].mean():>30.1%}"
            print(f"{f'{low} to {top}':<14}{bins.sum():>8,}{shares}")
