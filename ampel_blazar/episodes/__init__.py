"""Alarms in, what to tell out. This package has no input or output of its own."""

from ampel_blazar.episodes.episode import Episode, News
from ampel_blazar.episodes.tracker import Memory, Story
