"""What the page tells of a channel, and how it ranks the targets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import TypeAlias

from ampel_blazar.channel import Channel, Target
from ampel_blazar.core import Measurements, Scores
from ampel_blazar.detectors import BandState, Stream
from ampel_blazar.episodes import Episode, TrackerState
from ampel_blazar.notices import Outcome

Span: TypeAlias = tuple[float, float]

#: A band's state is a present one for this long, counted back from the target's newest step.
_STATE_DAYS = 30
_LEAST_CLOSE_UP_MARGIN_DAYS: dict[Stream, float] = {"counts": 1 / 48, "curves": 20}


class Standing(Enum):
    """A target's present state, the most urgent first."""

    FLARING = "In an episode"
    UNWATCHED = "Not being watched"
    HIGH = "Active"
    QUIET = "Quiet"


@dataclass(frozen=True)
class Excerpt:
    """As much of one stream as the page has room for."""

    measurements: Measurements
    #: Of each detector, and of each band that it scores alone.
    scores: Sequence[Scores]
    left_out: Sequence[Span]


@dataclass(frozen=True)
class EpisodeSummary:
    episode: Episode
    outcomes: Sequence[Outcome]


@dataclass(frozen=True)
class TargetSummary:
    target: Target
    state: TrackerState
    #: The newest first.
    episodes: Sequence[EpisodeSummary]
    episodes_left_out: int
    excerpts: Mapping[Stream, Excerpt]
    problems: Sequence[str]
    #: Whether a flare would go unseen, as no feed works or nothing is scored.
    is_blind: bool

    @property
    def scored_until(self) -> float | None:
        return max(self.state.scored_until.values(), default=None)

    @property
    def high_bands(self) -> list[BandState]:
        since = (self.scored_until or 0) - _STATE_DAYS
        states = self.state.states
        return [s for s in states if s.state in ("active", "very high") and s.mjd > since]

    @property
    def standing(self) -> Standing:
        if any(told.episode.status == "open" for told in self.episodes):
            return Standing.FLARING
        if self.is_blind or self.scored_until is None:
            return Standing.UNWATCHED
        return Standing.HIGH if self.high_bands else Standing.QUIET


@dataclass(frozen=True)
class ChannelSummary:
    channel: Channel
    mjd: float
    targets: Sequence[TargetSummary]
    #: Those that concern no single target.
    problems: Sequence[str]
    notices: int
    held_back: int

    def by_standing(self) -> dict[Standing, list[TargetSummary]]:
        """Within each, the target with the latest episode comes first."""

        def latest(summary: TargetSummary) -> float:
            return max((told.episode.first.mjd for told in summary.episodes), default=0)

        groups: dict[Standing, list[TargetSummary]] = {standing: [] for standing in Standing}
        for summary in sorted(self.targets, key=latest, reverse=True):
            groups[summary.standing].append(summary)
        return {standing: group for standing, group in groups.items() if group}

    def latest_outcomes(self, count: int) -> list[Outcome]:
        told = (o for target in self.targets for e in target.episodes for o in e.outcomes)
        return sorted(told, key=lambda outcome: outcome.change.order)[::-1][:count]


def close_up(episode: Episode) -> Span:
    """The flare, with as much again on each side."""
    stream: Stream = "curves" if episode.last_alarm_in("curves") else episode.first.stream
    start, stop = min(episode.first.onset_mjd, episode.first.mjd), episode.latest.mjd
    if stream == "counts":  # its alarms go on for as long as the flare is in the buffer
        stop = episode.peak.mjd
    margin = max(stop - start, _LEAST_CLOSE_UP_MARGIN_DAYS[stream])
    return start - margin, stop + margin
