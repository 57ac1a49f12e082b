"""One flare, and which changes of it are worth telling."""

import hashlib
import re
from operator import attrgetter
from typing import Literal, TypeAlias, get_args

from pydantic import BaseModel, Field

from ampel_blazar.core import to_datetime
from ampel_blazar.detectors import Alarm, BandState, Neutrino, Record, Stream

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
    #: Each stream's first, strongest and last alarm, to fall back on when others are corrected.
    landmarks: list[Alarm] = Field(default_factory=list)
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

    @property
    def has_cause(self) -> bool:
        return any(self.causes.values())

    def quiet_from(self, quiet_days: dict[Stream, float]) -> float:
        """When it is over, if no further alarm comes."""
        ends = (times[-1] + quiet_days[stream] for stream, times in self.causes.items() if times)
        return max(ends, default=self.first.mjd + quiet_days[self.first.stream])

    def is_echoed_by(self, alarm: Alarm) -> bool:
        """Whether one of its alarms lies in the stretch that this alarm rests on."""
        return any(alarm.onset_mjd < mjd < alarm.mjd for mjd in self.causes.get("counts", ()))

    def add(self, alarm: Alarm) -> Reason | None:
        """Take in an alarm, and say what is new in it."""
        self._rest_on([*self._known_alarms(), alarm])
        times = self.causes.setdefault(alarm.stream, [])
        times.append(alarm.mjd)
        if len(times) > 1 and times[-2] > alarm.mjd:
            times.sort()
        del times[_ALARMS_REMEMBERED:-_ALARMS_REMEMBERED]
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
            known = self._known_alarms()
            self._rest_on([a for a in known if a.stream != stream or not after < a.mjd <= until])
            self.causes[stream] = [mjd for mjd in self.causes[stream] if not after < mjd <= until]

    def lower_the_bar(self) -> None:
        """A score that was told and then corrected away must not mask the real flare's growth."""
        if self.peak.far_per_year > self.told_far * 10.0**_FIRST_STEP_DECADES:
            self.told_far, self.told_steps = self.peak.far_per_year, 0

    def _known_alarms(self) -> list[Alarm]:
        return self.landmarks or ([self.peak, self.latest] if self.has_cause else [])

    def _rest_on(self, alarms: list[Alarm]) -> None:
        """Without any, the peak and the latest stay, to show what was retracted."""
        in_order = sorted(alarms, key=attrgetter("mjd", "stream"))
        self.landmarks = []
        for stream in get_args(Stream):
            if own := [alarm for alarm in in_order if alarm.stream == stream]:
                self.landmarks += dict.fromkeys([own[0], _strongest(own), own[-1]])
        if in_order:
            self.peak, self.latest = _strongest(in_order), in_order[-1]


def _strongest(alarms: list[Alarm]) -> Alarm:
    return min(alarms, key=attrgetter("far_per_year"))


class EpisodeChange(Record):
    """Something worth a notice. It becomes one unless the channel holds it back."""

    target: str
    episode: str
    #: 1, 2, 3… within the episode, counting changes that are held back.
    serial: int
    reason: Reason
    #: When its newest measurement was known.
    mjd: float
    #: Never falls from one of a target's changes to the next, as `mjd` does for late data.
    order: float
    trigger_mjd: float
    alarm: Alarm
    state: BandState | None = None
    neutrinos: tuple[Neutrino, ...] = ()
    #: Why it was retracted, or which neutrino it is about.
    note: str | None = None
    #: The stream whose measurement ended the episode.
    ended_by: Stream | None = None

    @property
    def is_from_counts(self) -> bool:
        stream = self.ended_by or self.alarm.stream
        return stream == "counts" and not self.reason.startswith("neutrino")


def episode_id(channel: str, target: str, trigger_mjd: float) -> str:
    """Safe in a file name and an IVORN. The hash parts names that differ only in punctuation."""
    readable = re.sub(r"[^A-Za-z0-9-]+", "_", target).strip("_-")[:40] or "target"
    digest = hashlib.sha256(f"{channel}\n{target}".encode()).hexdigest()[:6]
    return f"{readable}_{to_datetime(trigger_mjd):%Y%m%dT%H%M%S}_{digest}"
