"""One event list, counted for many targets in one pass."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from ampel_blazar.core import InputError, LatPhotons, Measurements, Run
from ampel_blazar.counts import Apertures, EventSettings, ReflectedRegions
from ampel_blazar.feeds.settings import Source


@dataclass(frozen=True)
class Counted:
    """What one file holds for the targets that it covers, by their names."""

    measurements: dict[str, Measurements] = field(default_factory=dict)
    #: Why a target in the field of view has no counts, or that none is in it.
    problems: list[str] = field(default_factory=list)


def count_events(
    events: Run | LatPhotons,
    targets: Sequence[Source],
    settings: EventSettings,
    avoided: Sequence[Source],
) -> Counted:
    """The off regions keep away from the `avoided` targets, and from known sources."""
    others = [(source.ra, source.dec) for source in avoided]
    regions = (
        ReflectedRegions(events, settings, others)
        if isinstance(events, Run)
        else Apertures(events, settings, others)
    )
    counted = Counted()
    for target in targets:
        try:
            if regions.covers(target.ra, target.dec):
                counted.measurements[target.name] = regions.measure(target.ra, target.dec)
        except InputError as error:
            counted.problems.append(f"{target.name} is not counted: {error}")
    if not counted.measurements and not counted.problems:
        counted.problems.append(_not_covered(events, targets))
    return counted


def _not_covered(events: Run | LatPhotons, targets: Sequence[Source]) -> str:
    """What to say of a file that covers none of the targets."""
    which = targets[0].name if len(targets) == 1 else "any target"
    if isinstance(events, Run):
        where = "it points at RA {:.2f}°, Dec {:.2f}°".format(*events.pointing)
    else:
        where = "it holds the sky around RA {:.2f}°, Dec {:.2f}° to {:.1f}°".format(*events.field)
    return f"it does not cover {which}: {where}"
