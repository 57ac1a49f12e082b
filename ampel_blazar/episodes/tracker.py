"""The one place where a target's alarms are merged into episodes."""

import math
from dataclasses import dataclass, field
from operator import itemgetter
from typing import TypeAlias

from pydantic import BaseModel, Field

from ampel_blazar.blocks import chance_coincidence
from ampel_blazar.channel import Channel
from ampel_blazar.core import InputError, now_mjd
from ampel_blazar.detectors import Alarm, BandState, Findings, Neutrino, Stream
from ampel_blazar.episodes.episode import Episode, EpisodeChange, Reason

_Timed: TypeAlias = tuple[float, BandState | Alarm | Stream | Neutrino]
_NEUTRINOS_REMEMBERED = 100
#: A flare that goes on is offered again, in case its notice was held back.
_DAYS_BETWEEN_REMINDERS = 0.5


class TrackerState(BaseModel):
    """What a tracker carries from one batch of findings to the next, beside its episodes."""

    watched_since: float | None = None
    scored_until: dict[Stream, float] = Field(default_factory=dict)
    last_news: float = 0
    states: list[BandState] = Field(default_factory=list)
    neutrinos: list[Neutrino] = Field(default_factory=list)
    is_flaring: bool = False

    def is_uneventful(self, findings: Findings) -> bool:
        """Whether these findings cannot touch any episode, so that none need be loaded."""
        return not (self.is_flaring or findings.neutrinos) and not any(
            scored.alarms or scored.after < self.scored_until.get(scored.stream, -math.inf)
            for scored in findings.scored
        )


@dataclass
class EpisodeTracker:
    """Findings go in, in any portions, and the same changes come out."""

    channel: Channel
    target: str
    state: TrackerState = field(default_factory=TrackerState)
    episodes: list[Episode] = field(default_factory=list)
    changes: list[EpisodeChange] = field(default_factory=list)
    #: The time by the clock. It decides only whether a flare is told of as `ongoing`.
    today: float = field(default_factory=now_mjd)

    def __post_init__(self) -> None:
        publish = self.channel.publish
        self._quiet_days: dict[Stream, float] = {
            "counts": publish.counts_quiet_days,
            "curves": publish.curves_quiet_days,
        }

    def advance(self, findings: Findings) -> None:
        for scored in findings.scored:
            for episode in self.episodes:
                episode.forget(scored.stream, scored.after, scored.until)
        for mjd, item in _in_time_order(findings):
            if isinstance(item, str):
                self._take_step(item, mjd)
            elif isinstance(item, BandState):
                self._take_state(item)
            elif isinstance(item, Alarm):
                self._take_alarm(item)
            else:
                self._take_neutrino(item)
        for episode in self.episodes:
            episode.lower_the_bar()
            if episode.stands and not episode.has_cause:
                self._retract(episode)
        # An episode in late data may be long over.
        for stream, mjd in self.state.scored_until.items():
            self._end_quiet_episodes(stream, mjd)
        self._tell_what_goes_on()
        self.state.is_flaring = any(episode.status == "open" for episode in self.episodes)

    def dismiss(self, episode_id: str, note: str) -> None:
        """Retract an episode on an operator's word."""
        episode = next(episode for episode in self.episodes if episode.id == episode_id)
        if not episode.stands:
            raise InputError(f"{episode_id} is already retracted")
        episode.status = "dismissed"
        episode.ended_mjd = min(self._newest, episode.quiet_from(self._quiet_days))
        self._tell(episode, "retraction", self._newest, episode.peak, note)

    @property
    def _newest(self) -> float:
        return max(self.state.scored_until.values(), default=0)

    def _take_step(self, stream: Stream, mjd: float) -> None:
        state = self.state
        state.watched_since = min(state.watched_since or mjd, mjd)
        if mjd > state.scored_until.get(stream, -math.inf):
            state.scored_until[stream] = mjd
            self._end_quiet_episodes(stream, mjd)

    def _take_state(self, state: BandState) -> None:
        states = {known.band: known for known in self.state.states}
        if state.band not in states or states[state.band].mjd <= state.mjd:
            self.state.states = list((states | {state.band: state}).values())

    def _take_alarm(self, alarm: Alarm) -> None:
        if alarm.is_echo and any(episode.is_echoed_by(alarm) for episode in self.episodes):
            return
        episode = next((e for e in reversed(self.episodes) if self._belongs(alarm, e)), None)
        if episode is None:
            self._open_episode(alarm)
        elif episode.status != "dismissed":
            self._continue(episode, alarm)
        elif alarm.stream == "counts" and alarm.goes_on_since(episode.ended_mjd):
            # The onset of a lasting step moves on, as only its last day is tested.
            episode.ended_mjd = max(episode.ended_mjd, alarm.mjd)

    def _continue(self, episode: Episode, alarm: Alarm) -> None:
        is_renewed = self._renews(alarm, episode)
        reason = episode.add(alarm)
        if is_renewed:
            episode.status, reason = "open", "renewed"
        is_due = alarm.mjd >= episode.told_mjd + _DAYS_BETWEEN_REMINDERS
        if reason or (is_due and episode.status == "open" and not alarm.has_faded):
            self._tell(episode, reason or "ongoing", alarm.mjd, alarm)
        # Neutrinos are known at once, and so can precede the data that puts them in an episode.
        for neutrino in self.state.neutrinos:
            if neutrino.matches and all(known.id != neutrino.id for known in episode.neutrinos):
                self._match(neutrino, episode)

    def _renews(self, alarm: Alarm, episode: Episode) -> bool:
        if episode.status != "open":
            return episode.status == "retracted" or alarm.mjd > episode.ended_mjd
        # Another stream has kept the episode open; alone, this would have been a new one.
        earlier = episode.causes.get(alarm.stream) or [math.inf]
        return alarm.mjd > max(earlier[-1] + self._quiet_days[alarm.stream], episode.told_mjd)

    def _belongs(self, alarm: Alarm, episode: Episode) -> bool:
        if alarm.mjd < episode.first.mjd - self._quiet_days[alarm.stream]:
            return False
        if episode.status == "dismissed":
            # The operator judged what had happened by then, and not what began afterwards.
            return alarm.onset_mjd < episode.ended_mjd
        if alarm.mjd > episode.quiet_from(self._quiet_days):
            return False
        if episode.status == "retracted":
            # Only another correction restores it. A flare in new data is a new flare.
            return alarm.mjd <= self.state.scored_until.get(alarm.stream, -math.inf)
        is_same_change = alarm.mjd <= self._newest or alarm.onset_mjd <= episode.first.mjd
        return episode.has_cause or is_same_change

    def _open_episode(self, alarm: Alarm) -> None:
        for earlier in self.episodes:
            if earlier.status == "open" and earlier.first.mjd < alarm.mjd:
                if earlier.has_cause:
                    self._end(earlier, alarm.stream, alarm.mjd)
                else:
                    self._retract(earlier)
        episode = Episode.opened_by(alarm, self.channel.channel, self.target)
        episode.add(alarm)
        self.episodes.append(episode)
        during = [n for n in self.state.neutrinos if self._is_during(n, episode)]
        episode.neutrinos = [self._with_chance(neutrino) for neutrino in during]
        self._tell(episode, "detection", alarm.mjd, alarm)

    def _end_quiet_episodes(self, stream: Stream, mjd: float) -> None:
        """Only a detector that saw the flare can see it end: a silent feed is not a quiet sky."""
        for episode in self.episodes:
            watching = episode.status == "open" and episode.causes.get(stream)
            if watching and mjd > episode.quiet_from(self._quiet_days):
                self._end(episode, stream, mjd)

    def _tell_what_goes_on(self) -> None:
        """A flare found in a backlog has only archival notices, on which nobody acts."""
        for episode in self.episodes:
            alarm = episode.latest
            untold = episode.status == "open" and not episode.told_live
            if untold and self._is_live(alarm) and not alarm.has_faded:
                self._tell(episode, "ongoing", alarm.mjd, alarm)

    def _is_live(self, alarm: Alarm) -> bool:
        publish = self.channel.publish
        is_fresh = publish.is_fresh(alarm.mjd, self.today, counts=alarm.stream == "counts")
        return is_fresh and publish.data == "real"

    def _end(self, episode: Episode, stream: Stream, mjd: float) -> None:
        episode.status, episode.ended_mjd = "ended", mjd
        summary = episode.peak.model_copy(
            update={"flare": episode.latest.flare or episode.peak.flare}
        )
        self._tell(episode, "end", mjd, summary, ended_by=stream)

    def _retract(self, episode: Episode) -> None:
        episode.status = "retracted"
        note = "corrected data no longer passes the threshold"
        self._tell(episode, "retraction", self._newest, episode.first, note)

    def _take_neutrino(self, neutrino: Neutrino) -> None:
        known = self.state.neutrinos
        if any(other.id == neutrino.id and other.rank > neutrino.rank for other in known):
            return
        others = [other for other in known if other.id != neutrino.id]
        self.state.neutrinos = [*others, neutrino][-_NEUTRINOS_REMEMBERED:]
        for episode in self.episodes:
            self._match(neutrino, episode)

    def _match(self, neutrino: Neutrino, episode: Episode) -> None:
        kept = [other for other in episode.neutrinos if other.id != neutrino.id]
        was_told = len(kept) < len(episode.neutrinos)
        is_during = self._is_during(neutrino, episode)
        episode.neutrinos = [*kept, self._with_chance(neutrino)] if is_during else kept
        if is_during != was_told and episode.stands:
            reason: Reason = "neutrino" if is_during else "neutrino_withdrawn"
            mjd = max(neutrino.mjd, episode.latest.mjd)
            self._tell(episode, reason, mjd, episode.latest, neutrino.id)

    def _is_during(self, neutrino: Neutrino, episode: Episode) -> bool:
        start, stop = episode.first.onset_mjd, episode.quiet_from(self._quiet_days)
        return neutrino.matches and start <= neutrino.mjd <= stop

    def _with_chance(self, neutrino: Neutrino) -> Neutrino:
        """The chance rests on the share of the watched time that this target spent in episodes."""
        spans = [
            (episode.first.onset_mjd, episode.quiet_from(self._quiet_days))
            for episode in self.episodes
            if episode.stands
        ]
        flaring = sum(stop - start for start, stop in spans)
        watched = max(self._newest, neutrino.mjd) - (self.state.watched_since or neutrino.mjd)
        share = flaring / watched if watched > flaring else 1.0
        chance = chance_coincidence(neutrino.sky_fraction, share, len(self.channel.targets))
        return neutrino.model_copy(update={"chance_probability": chance})

    def _tell(
        self,
        episode: Episode,
        reason: Reason,
        mjd: float,
        alarm: Alarm,
        note: str | None = None,
        *,
        ended_by: Stream | None = None,
    ) -> None:
        episode.news_count += 1
        episode.told_mjd = max(episode.told_mjd, mjd)
        episode.told_live |= self._is_live(alarm)
        self.state.last_news = max(self.state.last_news, mjd)
        band = alarm.flux.band if alarm.flux else None
        states = (state for state in self.state.states if state.band == band and state.mjd <= mjd)
        change = EpisodeChange(
            target=self.target,
            episode=episode.id,
            serial=episode.news_count,
            reason=reason,
            mjd=mjd,
            order=self.state.last_news,
            trigger_mjd=episode.first.mjd,
            alarm=alarm,
            state=next(states, None),
            neutrinos=tuple(episode.neutrinos),
            note=note,
            ended_by=ended_by,
        )
        self.changes.append(change)


def _in_time_order(findings: Findings) -> list[_Timed]:
    """At one time: states, then alarms, then the steps' streams, then neutrinos by revision."""
    scored = sorted(findings.scored, key=lambda part: part.stream)
    neutrinos = sorted(findings.neutrinos, key=lambda neutrino: (neutrino.rank, neutrino.id))
    timed: list[_Timed] = [(state.mjd, state) for state in findings.states]
    timed += [(alarm.mjd, alarm) for part in scored for alarm in part.alarms]
    timed += [(mjd, part.stream) for part in scored for mjd in part.steps]
    timed += [(neutrino.mjd, neutrino) for neutrino in neutrinos]
    return sorted(timed, key=itemgetter(0))
