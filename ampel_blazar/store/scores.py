"""Every step's score, copied from the T2 results before those are pruned."""

from collections.abc import Iterable, Mapping

from ampel_blazar.core import Scores
from ampel_blazar.detectors import Stream
from ampel_blazar.store.database import Database, yielding_to_others
from ampel_blazar.store.packing import Document, unpack_scores


def keep_scores(db: Database, results: Iterable[Document], entries: Mapping[str, Document]) -> None:
    """Doing so twice is harmless, since a copy has its result's id."""
    copies = []
    for result in results:
        body = result["body"][-1]
        if "scores" in body and (entry := entries.get(body["batch"]["entry"])):
            origin = {"_id": result["_id"], "target": entry["target"], "batch": entry["sequence"]}
            copies.append(db.ours | origin | body["scores"])
    if copies:
        with yielding_to_others():
            db.scores.insert_many(copies, ordered=False)


def load_scores(
    db: Database, target: str, stream: Stream, first: float, last: float
) -> list[Scores]:
    """Each result's scores within a time range, the oldest result first."""
    overlapping = {"last": {"$gte": first}, "first": {"$lte": last}}
    found = db.scores.find(db.ours | {"target": target, "stream": stream} | overlapping)
    results = (unpack_scores(copy["data"]) for copy in sorted(found, key=lambda c: c["batch"]))
    return [scores[(scores.mjd >= first) & (scores.mjd <= last)] for scores in results]
