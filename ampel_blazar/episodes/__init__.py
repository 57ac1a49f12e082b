"""Alarms in, what to tell out. This package has no input or output of its own."""

from ampel_blazar.episodes.change import EpisodeChange
from ampel_blazar.episodes.episode import Episode, episode_id
from ampel_blazar.episodes.rules import EpisodeRules
from ampel_blazar.episodes.state import TrackerState
from ampel_blazar.episodes.tracker import EpisodeTracker
