"""One flare, and what counts as news about it."""

import hashlib
import re
from typing import Literal, TypeAlias

from pydantic import BaseModel, Field

from ampel_blazar._time import to_datetime
from ampel_blazar.notices._findings import Alarm, BandState, Neutrino, Record, Stream

Reason: TypeAlias = Literal[
    "detection",
    "stronger",
    "new_detector",
    "new_band",
    "new_kind",
    "renewed",
    "ongoing",
    "neutrino",
    "neutrino_withdrawn",
    "end",
    "retraction",
]

#: The first update needs a false-alarm rate 10² times lower, the next 10⁴ more, then 10⁸ more.
#: So even the brightest flare makes only a handful.
_FIRST_STEP_DECADES = 2
#: An episode remembers this many of its first alarms, and as many of its last.
_ALARMS_REMEMBERED = 1000


class Episode(BaseModel):
    id: str
    #: "retracted" lost its cause and may regain it; "dismissed" is an operator's last word.
    status: Literal["open", "ended", "retracted", "dismissed"] = "open"
    first: Alarm
    peak: Alarm
    latest: Alarm
    #: The times of the alarms that it rests on.
    causes: dict[Stream, list[float]] = Field(default_factory=dict)
    neutrinos: list[Neutrino] = Field(default_factory=list)
    told_far: float
    told_steps: int = 0
    told: list[tuple[Reason, str]] = Field(default_factory=list)
    told_live: bool = False
    told_mjd: float = 0
    news_count: int = 0
    ended_mjd: float = 0

    @classmethod
    def opened_by(cls, alarm: Alarm, channel: str, target: str) -> "Episode":
        return cls(
            id=episode_id(channel, target, alarm.mjd),
            first=alarm,
            peak=alarm,
            latest=alarm,
            told_far=alarm.far_per_year,
        )

    @property
    def stands(self) -> bool:
        return self.status in ("open", "ended")

    def quiet_from(self, quiet_days: dict[Stream, float]) -> float:
        """When it is over, if no further alarm comes."""
        ends = (times[-1] + quiet_days[stream] for stream, times in self.causes.items() if times)
        return max(ends, default=self.first.mjd + quiet_days[self.first.stream])

    def is_echoed_by(self, alarm: Alarm) -> bool:
        """Whether one of its alarms lies in the stretch that this alarm rests on."""
        return any(alarm.onset_mjd < mjd < alarm.mjd for mjd in self.causes.get("counts", ()))

    def add(self, alarm: Alarm) -> Reason | None:
        """Take in an alarm, and say what is new in it."""
        times = self.causes.setdefault(alarm.stream, [])
        times.append(alarm.mjd)
        if len(times) > 1 and times[-2] > alarm.mjd:
            times.sort()
        del times[_ALARMS_REMEMBERED:-_ALARMS_REMEMBERED]
        if alarm.mjd >= self.latest.mjd:
            self.latest = alarm
        if alarm.far_per_year < self.peak.far_per_year:
            self.peak = alarm
        traits: list[tuple[Reason, str]] = [("new_detector", alarm.detector)]
        traits += [("new_band", band) for band in alarm.bands]
        traits.append(("new_kind", alarm.kind))
        untold = [trait for trait in traits if trait not in self.told]
        self.told += untold
        decades = _FIRST_STEP_DECADES * 2**self.told_steps
        if alarm.far_per_year <= self.told_far * 10.0**-decades:
            self.told_far, self.told_steps = alarm.far_per_year, self.told_steps + 1
            return untold[0][0] if untold else "stronger"
        return untold[0][0] if untold else None

    def forget(self, stream: Stream, after: float, until: float) -> None:
        """Drop the alarms in a range of time that has been scored again."""
        if stream in self.causes:
            self.causes[stream] = [mjd for mjd in self.causes[stream] if not after < mjd <= until]
        if self.peak.stream == stream and after < self.peak.mjd <= until:
            self.peak = self.first
        if self.latest.stream == stream and after < self.latest.mjd <= until:
            self.latest = self.peak


class News(Record):
    """Something worth a notice. It becomes one unless the channel holds it back."""

    target: str
    episode: str
    #: 1, 2, 3… within the episode, counting news that is held back.
    serial: int
    reason: Reason
    #: When its newest measurement was known.
    mjd: float
    #: Never falls from one piece of a target's news to the next, as `mjd` does for late data.
    order: float
    trigger_mjd: float
    alarm: Alarm
    state: BandState | None = None
    neutrinos: tuple[Neutrino, ...] = ()
    #: Why it was retracted, or which neutrino it is about.
    note: str | None = None


def episode_id(channel: str, target: str, trigger_mjd: float) -> str:
    """Safe in a file name and an IVORN. The hash parts names that differ only in punctuation."""
    readable = re.sub(r"[^A-Za-z0-9-]+", "_", target).strip("_-")[:40] or "target"
    digest = hashlib.sha256(f"{channel}\n{target}".encode()).hexdigest()[:6]
    return f"{readable}_{to_datetime(trigger_mjd):%Y%m%dT%H%M%S}_{digest}"
