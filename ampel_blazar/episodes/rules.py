"""What episodes need to know of their channel."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

from ampel_blazar.channel import Channel
from ampel_blazar.detectors import Alarm, Stream


@dataclass(frozen=True)
class EpisodeRules:
    channel: str
    #: How long an episode lasts after its last alarm in each stream.
    quiet_days: Mapping[Stream, float]
    #: How many targets a neutrino could have met by chance.
    targets: int
    #: The MJD by the clock.
    today: float
    #: Whether a notice of this alarm would be `current`.
    is_live: Callable[[Alarm], bool]

    @classmethod
    def of(cls, channel: Channel, today: float) -> Self:
        publish = channel.publish

        def is_live(alarm: Alarm) -> bool:
            is_fresh = publish.is_fresh(alarm.mjd, today, counts=alarm.stream == "counts")
            return is_fresh and publish.data == "real"

        return cls(channel.channel, publish.quiet_days, len(channel.targets), today, is_live)
