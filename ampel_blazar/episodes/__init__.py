"""Alarms in, what to tell out. This package has no input or output of its own."""

from ampel_blazar.episodes.episode import Episode, EpisodeChange
from ampel_blazar.episodes.tracker import EpisodeTracker, TrackerState
