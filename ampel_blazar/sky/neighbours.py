"""Every known gamma-ray source, for off regions to avoid: 4LAC's, and a table of the others."""

import gzip
from functools import cache
from importlib.resources import files

import numpy as np

from ampel_blazar.core import Floats
from ampel_blazar.sky.catalogue import catalogue_sources


@cache
def tev_sources() -> Floats:
    """Rows of RA, Dec and the source's own radius, in degrees."""
    agn = [(source.ra, source.dec, 0) for source in catalogue_sources() if source.tev_name]
    return np.vstack([agn, _others("tev")[:, :3]])


@cache
def lat_sources() -> Floats:
    """Rows of RA and Dec in degrees, photons cm⁻² s⁻¹ above 1 GeV, and the photon index."""
    agn = [(s.ra, s.dec, s.spectrum.flux, s.spectrum.index) for s in catalogue_sources()]
    return np.vstack([agn, _others("lat")[:, [0, 1, 3, 4]]])


def _others(energy_range: str) -> Floats:
    text = gzip.decompress(files(__package__).joinpath("neighbours.csv.gz").read_bytes()).decode()
    rows = (line.split(",") for line in text.splitlines())
    return np.array([row[1:] for row in rows if row[0] == energy_range], dtype=float)
