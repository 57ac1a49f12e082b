"""Trained models and calibrations, in MongoDB.

Each is an AMPEL datapoint, and part of every state that it scores. So a worker on any machine
gets it with the data, a result names its model, and a new model takes over whole.
"""

from collections import defaultdict
from dataclasses import asdict, dataclass
from datetime import UTC, datetime

from ampel_blazar.core import now_mjd
from ampel_blazar.detectors import Stream
from ampel_blazar.store.database import Database, yielding_to_others
from ampel_blazar.store.packing import Document

_NEVER = datetime(9999, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class StoredModel:
    """One model of one target. It scores the steps after `since`, until the next takes over."""

    target: str
    stream: Stream
    #: Tells apart models made with different settings.
    recipe: str
    since: float
    version: str
    #: How many observations a calibration that the broker made rests on.
    rows: int = 0
    made: float = 0
    datapoint: int = 0


class ModelStore:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._count = -1
        self._editions: dict[tuple[str, Stream], list[StoredModel]] = {}
        self.refresh()

    def refresh(self) -> None:
        """Notice what other processes have added."""
        if self._db.models.count_documents(self._db.ours) != self._count:
            found = list(self._db.models.find(self._db.ours, {"_id": 0, "channel": 0}))
            self._count, self._editions = len(found), defaultdict(list)
            for edition in sorted((StoredModel(**doc) for doc in found), key=lambda e: e.since):
                self._editions[edition.target, edition.stream].append(edition)

    def editions(self, target: str, stream: Stream, recipe: str | None = None) -> list[StoredModel]:
        """In the order in which they take over."""
        return [e for e in self._editions.get((target, stream), ()) if recipe in (None, e.recipe)]

    def add(
        self, edition: StoredModel, files: dict[str, bytes], levels: Document | None = None
    ) -> None:
        db = self._db
        identity = ("model", edition.stream, edition.recipe, edition.since, edition.target)
        datapoint = db.datapoint_id(*identity, edition.version)
        body = {"model": {"files": list(files.items()), "levels": list((levels or {}).items())}}
        stored = {"stock": [edition.target], "channel": [db.channel], "body": body, "meta": []}
        with yielding_to_others():
            insert = {"$setOnInsert": stored | {"expiry": _NEVER}}
            db.mongo.t0.update_one({"id": datapoint}, insert, upsert=True)
        label = asdict(edition) | {"made": now_mjd(), "datapoint": datapoint}
        with yielding_to_others():
            db.models.insert_one(db.ours | label | {"_id": db.key(*identity)})
        self.refresh()
