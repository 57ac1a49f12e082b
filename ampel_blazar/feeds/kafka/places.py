"""A stream's place in its topics, kept in a file, since Kafka forgets it after a quiet week."""

import uuid
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel, ValidationError

from ampel_blazar.core import InputError, dump_versioned, load_versioned, write_atomically
from ampel_blazar.feeds.settings import SharedFeed

_KIND, _VERSION = "stream place", 1


class Place(BaseModel):
    #: The group of this installation, unless the channel names one.
    own_group: str
    #: The group and the cluster that the offsets hold for.
    group: str
    cluster: str | None = None
    #: What the stream was following when the broker last answered.
    topics: tuple[str, ...] | None = None
    #: For each topic and partition, the first message that is not stored yet.
    offsets: dict[str, dict[int, int]] = {}


@dataclass(frozen=True)
class PlaceFiles:
    """Where a channel's places are. Without a folder, the broker alone keeps them."""

    channel: str
    folder: Path | None = None
    #: The streams that ran before places were kept. Their groups stay as they were.
    older_streams: Collection[str] = ()

    def load(self, stream: str, settings: SharedFeed) -> Place:
        place = self._stored(stream)
        if place is None:
            group, is_older = f"ampel-blazar.{self.channel}.{stream}", stream in self.older_streams
            if self.folder and not is_older:
                # All GCN's users share one cluster, and others may have a channel of this name.
                group += f".{uuid.uuid4().hex[:12]}"
            followed = settings.topics if is_older else None
            place = Place(own_group=group, group=settings.group or group, topics=followed)
        elif (group := settings.group or place.own_group) != place.group:
            place = Place(own_group=place.own_group, group=group)
        self.save(stream, place)
        return place

    def save(self, stream: str, place: Place) -> None:
        if path := self._path(stream):
            write_atomically(path, dump_versioned(_KIND, _VERSION, place.model_dump(mode="json")))

    def _stored(self, stream: str) -> Place | None:
        if not ((path := self._path(stream)) and path.exists()):
            return None
        stored = load_versioned(path.read_bytes(), _KIND, _VERSION, source=path)
        try:
            return Place.model_validate(stored)
        except ValidationError:
            raise InputError(
                "it is damaged; delete it to read the topics anew", source=path
            ) from None

    def _path(self, stream: str) -> Path | None:
        return self.folder and self.folder / f"{self.channel}.{stream}.place.json"
