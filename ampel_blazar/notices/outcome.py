"""What became of an episode's change."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, Self

from ampel_blazar.episodes import EpisodeChange


@dataclass(frozen=True)
class Outcome:
    """Either a notice, or why it was held back."""

    change: EpisodeChange
    notice: dict[str, Any] | None
    held_because: str | None
    #: The outlets that it has yet to reach.
    unsent: tuple[str, ...]
    recipients: tuple[str, ...] = ()

    def waiting_only_for(self, outlets: Collection[str]) -> Self:
        """An outlet that has left the channel is not waited for."""
        return replace(self, unsent=tuple(name for name in self.unsent if name in outlets))

    @property
    def fate(self) -> str:
        if self.notice is None:
            return f"held back: {self.held_because}"
        waiting = f", waits for {' and '.join(self.unsent)}" if self.unsent else ""
        return f"{self.notice['alert_type']}, {self.notice['alert_tense']}{waiting}"
