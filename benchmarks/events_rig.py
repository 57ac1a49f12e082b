"""Simulated DL3 runs and LAT photon files, written by astropy, for benchmarks and tests."""

from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from astropy import units as u
from astropy.coordinates import offset_by
from astropy.io import fits
from astropy.table import Table
from numpy.typing import ArrayLike

#: The columns TIME, RA, DEC and ENERGY.
Events: TypeAlias = dict[str, np.ndarray]

#: Far from every bright gamma-ray source, and from the Sun's path.
TARGET = (100.0, -60.0)
POINTING = (100.0, -59.5)
#: A run's clock starts at this MJD (UTC), and the LAT's at 51910.
EPOCH, LAT_EPOCH = 60000, 51910
SOURCE_CLASS = 128


def scattered(
    rng: np.random.Generator,
    centre: tuple[float, float],
    degrees: np.ndarray,
    seconds: tuple[float, float],
    energy: ArrayLike,
) -> Events:
    """Events at these distances from a position, in any direction and at any time."""
    angle = rng.uniform(0, 360, len(degrees))
    ra, dec = offset_by(centre[0] * u.deg, centre[1] * u.deg, angle * u.deg, degrees * u.deg)
    energies = np.broadcast_to(energy, len(degrees))
    time = rng.uniform(*seconds, len(degrees))
    return {"TIME": time, "RA": ra.deg, "DEC": dec.deg, "ENERGY": energies}


def in_cone(rng: np.random.Generator, size: int, radius: float) -> np.ndarray:
    """The distances of points spread evenly over a cone."""
    return np.degrees(np.arccos(rng.uniform(np.cos(np.radians(radius)), 1, size)))


def joined(*parts: Events) -> Events:
    order = np.argsort(np.concatenate([part["TIME"] for part in parts]))
    return {key: np.concatenate([part[key] for part in parts])[order] for key in parts[0]}


def run_events(start: float, stop: float, *, source_rate: float = 0.05, seed: int = 0) -> Events:
    """5 cosmic rays a second around the pointing, and the target's gamma rays."""
    rng, span = np.random.default_rng([seed, int(abs(start))]), (start, stop)
    sky = in_cone(rng, rng.poisson(5 * (stop - start)), 1.5)
    source = rng.rayleigh(0.05, rng.poisson(source_rate * (stop - start)))
    return joined(
        scattered(rng, POINTING, sky, span, 0.2 * (1 + rng.pareto(1.5, len(sky)))),
        scattered(rng, TARGET, source, span, 0.2 * (1 + rng.pareto(1.5, len(source)))),
    )


def write_events(
    path: Path,
    events: Events,
    good: ArrayLike | None,
    header: dict[str, Any],
    *others: fits.BinTableHDU,
) -> Path:
    """A key whose value is None is left out, and so are the good times."""
    hdus = [fits.PrimaryHDU(), fits.BinTableHDU(Table(events), name="EVENTS")]
    hdus[1].header.update({key: value for key, value in header.items() if value is not None})
    if good is not None:
        table = Table(np.array(good, dtype=float).reshape(-1, 2), names=["START", "STOP"])
        hdus.append(fits.BinTableHDU(table, name="GTI"))
    path.parent.mkdir(parents=True, exist_ok=True)
    fits.HDUList([*hdus, *others]).writeto(path, overwrite=True)
    return path


def write_run(
    path: Path, events: Events, good: ArrayLike, *others: fits.BinTableHDU, **keys: Any
) -> Path:
    header = {"TELESCOP": "SIM", "OBS_ID": 1, "MJDREFI": EPOCH, "MJDREFF": 0.0, "TIMESYS": "UTC"}
    header |= {"TSTART": float(np.min(good)), "TSTOP": float(np.max(good))}
    header |= {"RA_PNT": POINTING[0], "DEC_PNT": POINTING[1], "ALT_PNT": 70.0}
    return write_events(path, events, good, header | keys, *others)


def rad_max_table(edges_tev: list[float], radii: list[float]) -> fits.BinTableHDU:
    columns = {"ENERG_LO": [edges_tev[:-1]], "ENERG_HI": [edges_tev[1:]]}
    columns |= {"THETA_LO": [[0.0]], "THETA_HI": [[1.0]], "RAD_MAX": [[radii]]}
    return fits.BinTableHDU(Table(columns), name="RAD_MAX")


def lat_sky(
    rng: np.random.Generator,
    size: int,
    seconds: tuple[float, float],
    centre: tuple[float, float] = TARGET,
    radius: float = 20,
    lowest_mev: float = 100,
) -> Events:
    """The diffuse sky, with a photon index of 2.3."""
    energy = lowest_mev * (1 + rng.pareto(1.3, size))
    return scattered(rng, centre, in_cone(rng, size, radius), seconds, energy)


def lat_source(
    rng: np.random.Generator,
    size: int,
    seconds: tuple[float, float],
    centre: tuple[float, float] = TARGET,
    lowest_mev: float = 100,
) -> Events:
    """A photon index of 2.1, and a King profile that holds 68% in 0.8° at 1 GeV."""
    energy, share = lowest_mev * (1 + rng.pareto(1.1, size)), rng.uniform(0, 0.99, size)
    core = np.hypot(0.8 * (energy / 1000) ** -0.8, 0.1) / (0.68 / 0.32) ** 0.5
    return scattered(rng, centre, core * np.sqrt(share / (1 - share)), seconds, energy)


def write_photons(path: Path, photons: Events, good: ArrayLike, **keys: Any) -> Path:
    size = len(photons["TIME"])
    cuts = {"ZENITH_ANGLE": np.full(size, 40, "f4"), "EVENT_CLASS": np.full(size, SOURCE_CLASS)}
    header = {"TELESCOP": "GLAST", "MJDREFI": LAT_EPOCH, "MJDREFF": 7.428703703703703e-4}
    header |= {"TIMESYS": "TT", "TSTART": float(np.min(good)), "TSTOP": float(np.max(good))}
    return write_events(path, cuts | photons, good, header | keys)
