"""One flare, and the alarms that it rests on."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import Literal

from pydantic import BaseModel, Field

from ampel_blazar.core import to_datetime
from ampel_blazar.detectors import COUNTS_BAND, Alarm, Neutrino, OtherAlert, Revision, Stream
from ampel_blazar.episodes.change import Reason

#: The first update needs a false-alarm rate 10² times lower, the next 10⁴ more, then 10⁸ more.
#: So even the brightest flare makes only a handful.
_FIRST_STEP_DECADES = 2
#: An episode remembers this many of its first alarms, and as many of its last.
_ALARMS_REMEMBERED = 1000
#: The LAT monitor repeats itself each day of a long flare.
_OTHER_ALERTS_LISTED = 20

#: Time bins that are four to a campaign add up to its length only within their rounding.
_CAMPAIGN_SLACK_DAYS = 0.01


class Episode(BaseModel):
    id: str
    #: "retracted" lost its cause and may regain it; "dismissed" is an operator's last word.
    status: Literal["open", "ended", "retracted", "dismissed"] = "open"
    first: Alarm
    peak: Alarm
    latest: Alarm
    #: The times of the alarms that it rests on, and the stream that they are in, by detector.
    causes: dict[str, list[float]] = Field(default_factory=dict)
    streams: dict[str, Stream] = Field(default_factory=dict)
    #: Each detector's first, strongest and last alarm, to fall back on when others are corrected.
    landmarks: list[Alarm] = Field(default_factory=list)
    neutrinos: list[Neutrino] = Field(default_factory=list)
    other_alerts: list[OtherAlert] = Field(default_factory=list)
    told_far: float
    told_steps: int = 0
    told: list[tuple[Reason, str]] = Field(default_factory=list)
    told_live: bool = False
    told_mjd: float = 0
    #: When the last campaign that it asked for runs out.
    campaign_end_mjd: float | None = None
    change_count: int = 0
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

    def last_alarm_in(self, stream: Stream) -> float | None:
        own = (times for name, times in self.causes.items() if self.streams[name] == stream)
        return max((times[-1] for times in own if times), default=None)

    def quiet_from(self, quiet_days: Mapping[Stream, float]) -> float:
        """When it is over, if no further alarm comes."""
        ends = (
            times[-1] + quiet_days[self.streams[detector]]
            for detector, times in self.causes.items()
            if times
        )
        return max(ends, default=self.first.mjd + quiet_days[self.first.stream])

    def was_seen_in(self, band: str) -> bool:
        if band == COUNTS_BAND:
            return self.last_alarm_in("counts") is not None
        return ("new_band", band) in self.told and self.last_alarm_in("curves") is not None

    def is_touched_by(self, revisions: Iterable[Revision]) -> bool:
        """Whether the measurements of the flare itself have changed."""
        start = min(self.first.onset_mjd, self.first.mjd)
        return any(
            self.was_seen_in(each.band) and each.first <= self.latest.mjd and each.last >= start
            for each in revisions
        )

    def is_echoed_by(self, alarm: Alarm) -> bool:
        """Whether one of its alarms lies in the stretch that this alarm rests on."""
        return any(alarm.onset_mjd < mjd < alarm.mjd for mjd in self.causes.get(alarm.detector, ()))

    def add(self, alarm: Alarm) -> Reason | None:
        """Take in an alarm, and say what is new in it."""
        self._rest_on([*self._known_alarms(), alarm])
        self.streams[alarm.detector] = alarm.stream
        times = self.causes.setdefault(alarm.detector, [])
        times.append(alarm.mjd)
        if len(times) > 1 and times[-2] > alarm.mjd:
            times.sort()
        del times[_ALARMS_REMEMBERED:-_ALARMS_REMEMBERED]
        traits: list[tuple[Reason, str]] = [("new_detector", alarm.seen_by)]
        traits += [("new_band", band) for band in alarm.bands]
        traits.append(("new_kind", alarm.kind))
        untold = [trait for trait in traits if trait not in self.told]
        self.told += untold
        reasons: list[Reason] = [reason for reason, _ in untold]
        decades = _FIRST_STEP_DECADES * 2**self.told_steps
        if alarm.far_per_year <= self.told_far * 10.0**-decades:
            self.told_far, self.told_steps = alarm.far_per_year, self.told_steps + 1
            reasons.append("stronger")
        if alarm.campaign_days and alarm.mjd >= (self.campaign_end_mjd or 0):
            self.campaign_end_mjd = alarm.mjd + alarm.campaign_days - _CAMPAIGN_SLACK_DAYS
            reasons.append("renewed")
        return next(iter(reasons), None)

    def holds(self, alert: Neutrino | OtherAlert, quiet_days: Mapping[Stream, float]) -> bool:
        """Whether an alert points at the target while this lasts."""
        start = min(self.first.onset_mjd, self.first.measured_from)
        return alert.matches and start <= alert.mjd <= self.quiet_from(quiet_days)

    def take_other_alerts(
        self, alerts: Iterable[OtherAlert], quiet_days: Mapping[Stream, float]
    ) -> None:
        """List those that it holds, in place of earlier revisions."""
        newest = {alert.id: alert for alert in [*self.other_alerts, *alerts]}.values()
        during = (alert for alert in newest if self.holds(alert, quiet_days))
        self.other_alerts = sorted(during, key=attrgetter("mjd", "id"))[-_OTHER_ALERTS_LISTED:]

    def forget(self, detector: str, after: float, until: float) -> None:
        """Drop a detector's alarms in a range of time that has been scored again."""
        if detector in self.causes:
            known = self._known_alarms()
            self._rest_on(
                [a for a in known if a.detector != detector or not after < a.mjd <= until]
            )
            self.causes[detector] = [t for t in self.causes[detector] if not after < t <= until]

    def lower_the_bar(self) -> None:
        """A score that was told and then corrected away must not mask the real flare's growth."""
        if self.peak.far_per_year > self.told_far * 10.0**_FIRST_STEP_DECADES:
            self.told_far, self.told_steps = self.peak.far_per_year, 0

    def _known_alarms(self) -> list[Alarm]:
        return self.landmarks or ([self.peak, self.latest] if self.has_cause else [])

    def _rest_on(self, alarms: list[Alarm]) -> None:
        """Without any, the peak and the latest stay, to show what was retracted."""
        in_order = sorted(alarms, key=attrgetter("mjd", "stream", "detector"))
        self.landmarks = []
        for detector in sorted({alarm.detector for alarm in alarms}):
            own = [alarm for alarm in in_order if alarm.detector == detector]
            self.landmarks += dict.fromkeys([own[0], _strongest(own), own[-1]])
        if in_order:
            self.peak, self.latest = _strongest(in_order), in_order[-1]


def _strongest(alarms: list[Alarm]) -> Alarm:
    return min(alarms, key=attrgetter("far_per_year"))


def episode_id(channel: str, target: str, trigger_mjd: float) -> str:
    """Safe in a file name and an IVORN. The hash parts names that differ only in punctuation."""
    readable = re.sub(r"[^A-Za-z0-9-]+", "_", target).strip("_-")[:40] or "target"
    digest = hashlib.sha256(f"{channel}\n{target}".encode()).hexdigest()[:6]
    return f"{readable}_{to_datetime(trigger_mjd):%Y%m%dT%H%M%S}_{digest}"
