"""Fermi-LAT's photon files (FT1), with the recommended cuts."""

import re
from pathlib import Path

import erfa
import numpy as np

from ampel_blazar.core import Bools, Floats, InputError, LatPhotons
from ampel_blazar.readers.events.fits_stream import Extension, Header, Rows, open_fits
from ampel_blazar.readers.events.parts import CUT_SHORT, EventTable, Gti

#: Against the Earth's limb, as in 4FGL: below 300 MeV, below 1 GeV, and above.
_ZENITH_ENERGIES, _MAX_ZENITH = np.array([3e-4, 1e-3]), np.array([90, 100, 105])
#: The bit of the class SOURCE, in Pass 8 and in Pass 7.
_SOURCE_BIT, _PASS_7_SOURCE_BIT = 7, 2
_WHOLE_SKY = (0.0, 0.0, 180.0)
#: Photons that reach further than this from their centre come from a survey of the whole sky.
_WIDEST_FIELD = 60


def read_lat_photons(path: Path) -> LatPhotons:
    """A file's photons of class SOURCE, away from the Earth's limb."""
    events = gti = None
    with open_fits(path) as file:
        for extension in file:
            if events is None and extension.is_a("EVENTS"):
                events = _selected(extension, file.primary)
            elif extension.is_a("GTI"):
                gti = Gti.read(extension)
        if events is None:
            raise InputError(CUT_SHORT if file.is_cut_short else "there is no EVENTS extension")
        is_cut_short = file.is_cut_short
        common = events.in_good_time(None if is_cut_short else gti, is_cut_short=is_cut_short)
    field = _declared_field(events.header) or _field_of(common["ra"], common["dec"])
    return LatPhotons(instrument="LAT", field=field, **common)


def _selected(extension: Extension, primary: Header) -> EventTable:
    is_pass_7 = extension.header.text("PASS_VER").upper().startswith("P7")
    bit = _PASS_7_SOURCE_BIT if is_pass_7 else _SOURCE_BIT

    def passes(energy: Floats, rows: Rows) -> Bools:
        limit = _MAX_ZENITH[np.searchsorted(_ZENITH_ENERGIES, energy, "right")]
        return np.asarray((rows["ZENITH_ANGLE"] <= limit) & _has_bit(rows, bit))

    return EventTable(extension, primary, "MeV", ("ZENITH_ANGLE", "EVENT_CLASS"), passes)


def _has_bit(rows: Rows, bit: int) -> Bools:
    """The Fermi tools write 32 bits, astropy rewrites them as 32 flags, and Pass 7 has numbers."""
    classes = rows["EVENT_CLASS"]
    if classes.ndim == 1 and classes.dtype.kind in "iuf":
        return np.asarray(classes.astype(np.int64) >> bit & 1 > 0)
    if classes.shape[1:] == (32,) and classes.dtype.kind == "S":
        return np.asarray(classes[:, -1 - bit] == b"T")
    if classes.shape[1:] == (4,) and classes.dtype.kind == "u":
        return np.asarray(classes[:, -1] >> bit & 1 > 0)
    raise InputError("is neither 32 bits nor a number", place="column EVENT_CLASS")


def _declared_field(header: Header) -> tuple[float, float, float] | None:
    """The narrowest of the cones that the data server and `gtselect` have cut out."""
    number = r"\s*([-+]?\d+\.?\d*(?:e[-+]?\d+)?)\s*"
    cuts = (header.text(f"DSVAL{n + 1}") for n in range(min(99, header.size("NDSKEYS"))))
    matches = (re.fullmatch(rf"(?i)circle\({number},{number},{number}\)", cut) for cut in cuts)
    cones = [(float(match[1]), float(match[2]), float(match[3])) for match in matches if match]
    return min(cones, key=lambda cone: cone[2], default=None)


def _field_of(ra: Floats, dec: Floats) -> tuple[float, float, float]:
    """The smallest cone around the photons, by the iteration of Bădoiu and Clarkson (2003)."""
    if not len(ra):
        return _WHOLE_SKY
    every = len(ra) // 20_000 + 1
    directions = erfa.s2c(np.radians(ra[::every]), np.radians(dec[::every]))
    centre = directions[0].copy()
    for step in range(2, 300):
        centre += (directions[(directions @ centre).argmin()] - centre) / step
    longitude, latitude = erfa.c2s(centre)
    radius = np.degrees(erfa.sepp(directions, centre).max())
    if radius > _WIDEST_FIELD:
        return _WHOLE_SKY
    return float(np.degrees(longitude) % 360), float(np.degrees(latitude)), float(radius)
