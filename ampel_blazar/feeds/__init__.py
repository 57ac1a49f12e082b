"""Live feeds: files, URLs and Kafka topics, gathered for each target. See docs/feeds.md."""

from ampel_blazar._merging import Measurements
from ampel_blazar.feeds._collector import Collector
from ampel_blazar.feeds._feed import FeedHealth
from ampel_blazar.feeds._messages import encode_measurements
from ampel_blazar.feeds._routing import nearest_target
from ampel_blazar.feeds._settings import FeedSettings, Source, StreamSettings

__all__ = [
    "Collector",
    "FeedHealth",
    "FeedSettings",
    "Measurements",
    "Source",
    "StreamSettings",
    "encode_measurements",
    "nearest_target",
]
