"""The very-high-energy flux of a spectrum that the LAT measured, as it reaches the Earth."""

import math
from functools import cache, lru_cache
from typing import Any

import numpy as np

from ampel_blazar.core import Floats
from ampel_blazar.sky.catalogue import Spectrum

#: For a source of unknown distance: the median of the catalogue's BL Lacs.
ASSUMED_REDSHIFT = 0.31

_GEV = np.logspace(-1, 6, 7 * 40 + 1)
_LOG_GEV = np.log(_GEV)
#: The Crab Nebula's dN/dE in cm⁻² s⁻¹ GeV⁻¹, from MAGIC (Aleksić et al. 2015, table 1).
_CRAB = 3.23e-14 * (_GEV / 1000) ** (-2.47 - 0.24 * np.log10(_GEV / 1000))


def flux_above(gev: float, spectrum: Spectrum, redshift: float | None) -> float:
    """Photons cm⁻² s⁻¹ that reach the Earth above an energy."""
    emitted = _per_gev(spectrum)
    return _between(gev, _GEV[-1], emitted * _survival(redshift))


def crab_above(gev: float) -> float:
    """The Crab Nebula's photons cm⁻² s⁻¹ above an energy."""
    return _between(gev, _GEV[-1], _CRAB)


def mean_lat_flux(spectrum: Spectrum) -> float:
    """Photons cm⁻² s⁻¹ from 0.1 to 100 GeV, the range of the Light Curve Repository."""
    return _between(0.1, 100, _per_gev(spectrum))


def _per_gev(spectrum: Spectrum) -> Floats:
    log_x = _LOG_GEV - math.log(spectrum.pivot_gev)
    shape = np.exp(-(spectrum.index + max(spectrum.curvature or 0, 0) * log_x) * log_x)
    return shape * spectrum.flux / _between(1, 100, shape)


def _between(low_gev: float, high_gev: float, per_gev: Floats) -> float:
    """The integral of dN/dE, by trapezoids in ln E."""
    per_log = per_gev * _GEV
    steps = (per_log[1:] + per_log[:-1]) / 2 * (_LOG_GEV[1] - _LOG_GEV[0])
    above = np.append(steps[::-1].cumsum()[::-1], 0)
    low, high = np.interp(np.log([low_gev, high_gev]), _LOG_GEV, above)
    return float(low - high)


@lru_cache(maxsize=4096)
def _survival(redshift: float | None) -> Floats:
    """The share of photons that the extragalactic background light lets through."""
    depths = _optical_depths()
    redshift = ASSUMED_REDSHIFT if redshift is None else redshift
    return np.exp(-depths.opt_depth(redshift, _GEV / 1000))


@cache
def _optical_depths() -> Any:
    from ebltable.tau_from_model import OptDepth  # slow to import

    return OptDepth.readmodel("saldana-lopez")
