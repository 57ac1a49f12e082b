"""Positions on the sky, in degrees."""

import math
from collections.abc import Iterable

from ampel_blazar.core import SkyEvent

#: An alert about a known source has no error radius, and catalogues disagree by this much.
KNOWN_SOURCE_RADIUS = 0.1


def separation(ra: float, dec: float, other_ra: float, other_dec: float) -> float:
    """The angle between two positions, by the haversine formula."""
    across, up = math.radians(other_ra - ra), math.radians(other_dec - dec)
    shrink = math.cos(math.radians(dec)) * math.cos(math.radians(other_dec))
    haversine = math.sin(up / 2) ** 2 + shrink * math.sin(across / 2) ** 2
    return math.degrees(2 * math.asin(min(1.0, math.sqrt(haversine))))


def contains(event: SkyEvent, ra: float, dec: float) -> bool:
    """Whether a position lies in an event's 90% region."""
    if event.retracted or event.ra is None or event.dec is None:
        return False
    if event.box is None:
        return separation(event.ra, event.dec, ra, dec) <= (event.radius or KNOWN_SOURCE_RADIUS)
    west, east, south, north = event.box
    return (ra - event.ra + west) % 360 <= west + east and -south <= dec - event.dec <= north


def alerts_at(events: Iterable[SkyEvent], ra: float, dec: float) -> list[SkyEvent]:
    """The alerts whose newest revision holds a position, the oldest first."""
    ranked = sorted(events, key=lambda event: (event.revision, not contains(event, ra, dec)))
    newest = {event.id: event for event in ranked}.values()
    return sorted((e for e in newest if contains(e, ra, dec)), key=lambda event: event.mjd)


def sky_fraction(event: SkyEvent) -> float:
    """The share of the whole sky that an event's 90% region covers."""
    if event.box is None or event.dec is None:
        return (1 - math.cos(math.radians(event.radius or KNOWN_SOURCE_RADIUS))) / 2
    west, east, south, north = event.box
    low, high = (math.radians(max(-90, min(90, event.dec + step))) for step in (-south, north))
    return min(1.0, (west + east) / 360) * (math.sin(high) - math.sin(low)) / 2
