"""Tonight's observing window, from ERFA's ephemerides. It needs no table and no network."""

import math
from dataclasses import dataclass
from typing import Protocol

import erfa
import numpy as np

from ampel_blazar.core import JD_OF_MJD_ZERO, Bools, Floats, runs_of
from ampel_blazar.sky.sites import Site

_MINUTES_PER_DAY = 1440
_EARTH_RADIUS_AU = 4.2635e-5


class Located(Protocol):
    """Anything with a place in the sky, in degrees."""

    @property
    def ra(self) -> float: ...
    @property
    def dec(self) -> float: ...
    @property
    def redshift(self) -> float | None: ...


@dataclass(frozen=True)
class ObservingWindow:
    """A site's longest stretch on a target in the present night, or else in the next one."""

    site: str
    start_mjd: float
    stop_mjd: float
    min_zenith: float


@dataclass(frozen=True)
class NotObservable:
    site: str
    reason: str


def window_tonight(site: Site, target: Located, mjd: float) -> ObservingWindow | NotObservable:
    """Good to a minute. UTC stands in for UT1 and TT, and refraction is left out."""
    zenith_limit = site.zenith_limit(target.redshift)
    if zenith_limit is None:
        return NotObservable(site.name, f"redshift {target.redshift:g} is beyond its reach")
    minutes = (
        math.ceil(mjd * _MINUTES_PER_DAY) + np.arange(2 * _MINUTES_PER_DAY)
    ) / _MINUTES_PER_DAY
    zenith, sun, moon = _directions(site, minutes)
    source = erfa.s2c(math.radians(target.ra), math.radians(target.dec))
    zenith_angle = _angle(zenith, source)
    high = zenith_angle <= zenith_limit
    illumination = (1 - np.cos(np.radians(_angle(sun, moon)))) / 2
    mild = (illumination <= site.max_moon_illumination) & (
        _angle(moon, source) >= site.min_moon_separation
    )
    usable = high & (mild | (_angle(zenith, moon) > 90))

    reason = "the sky does not get dark"
    for night in _nights_within_a_day(90 - _angle(zenith, sun) < site.max_sun_altitude):
        if stretches := runs_of(usable[night]):
            best = max(stretches, key=lambda stretch: stretch.stop - stretch.start)
            times, angles = minutes[night][best], zenith_angle[night][best]
            stop = times[-1] + 1 / _MINUTES_PER_DAY
            return ObservingWindow(site.name, float(times[0]), float(stop), float(angles.min()))
        too_low = f"more than {zenith_limit:g}° from the zenith all night"
        reason = "the Moon is too bright or too near" if high[night].any() else too_low
    return NotObservable(site.name, reason)


def _nights_within_a_day(is_dark: Bools) -> list[slice]:
    """What is left of the present night, and the next one. A polar night counts for a day."""
    return [
        slice(night.start, min(night.stop, night.start + _MINUTES_PER_DAY))
        for night in runs_of(is_dark)
        if night.start < _MINUTES_PER_DAY
    ]


def _directions(site: Site, mjd: Floats) -> tuple[Floats, Floats, Floats]:
    """The zenith, the Sun and the Moon as seen from the site, on ICRS axes."""
    hours = np.linspace(mjd[0], mjd[-1], 49)

    def each_minute(hourly: Floats) -> Floats:
        return np.column_stack([np.interp(mjd, hours, axis) for axis in hourly.T])

    sidereal = erfa.gmst06(JD_OF_MJD_ZERO, mjd, JD_OF_MJD_ZERO, mjd) + math.radians(site.longitude)
    zenith = erfa.s2c(sidereal, math.radians(site.latitude)) @ erfa.pmat06(JD_OF_MJD_ZERO, mjd[0])
    sun = -each_minute(erfa.epv00(JD_OF_MJD_ZERO, hours)[0]["p"])
    moon = each_minute(erfa.moon98(JD_OF_MJD_ZERO, hours)["p"]) - _EARTH_RADIUS_AU * zenith
    return zenith, sun, moon


def _angle(one: Floats, other: Floats) -> Floats:
    return np.degrees(erfa.sepp(one, other))
