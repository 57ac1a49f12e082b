"""An observatory, and the limits within which it observes."""

from typing import Literal

from pydantic import ConfigDict, Field

from ampel_blazar.core import Name, Settings

#: FLaapLUC's limits: up to each redshift, the largest zenith angle in degrees.
_CHERENKOV_LIMITS = ((0.1, 60.0), (0.2, 50.0), (0.5, 40.0), (1.0, 30.0), (1.5, 20.0))


class Site(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: Name
    """What notices call the site."""
    longitude: float = Field(ge=-180, le=360)
    """Degrees east."""
    latitude: float = Field(ge=-90, le=90)
    """Degrees north."""
    max_zenith: float = Field(60, gt=0, le=90)
    """The largest zenith angle, in degrees."""
    max_sun_altitude: float = Field(-16, ge=-90, le=90)
    """Night is when the Sun is below this altitude, in degrees."""
    max_moon_illumination: float = Field(0.6, ge=0, le=1)
    """A Moon that is up must be no fuller than this."""
    min_moon_separation: float = Field(45, ge=0, le=180)
    """A Moon that is up must be this many degrees from the target."""
    redshift_limits: Literal["flaapluc"] | tuple[tuple[float, float], ...] | None = None
    """Pairs of a redshift and the largest zenith angle up to it, or `flaapluc` for its table."""

    def zenith_limit(self, redshift: float | None) -> float | None:
        """The largest useful zenith angle, or None for a target too far away to be seen."""
        limits = _CHERENKOV_LIMITS if self.redshift_limits == "flaapluc" else self.redshift_limits
        if not limits or redshift is None:
            return self.max_zenith
        reach = [zenith for furthest, zenith in sorted(limits) if redshift <= furthest]
        return min(self.max_zenith, reach[0]) if reach else None
