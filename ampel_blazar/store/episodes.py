"""Each target's episodes in MongoDB.

A tracker's document is replaced in one conditional write, which also holds the episode changes it
made. Only then are they copied to the outbox. So a crash loses nothing, and of two publishers
that read the same results, one's write fails.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain

from pymongo import UpdateOne

from ampel_blazar.channel import Channel
from ampel_blazar.core import BlazarError, now_mjd
from ampel_blazar.detectors import Findings, Stream
from ampel_blazar.episodes import Episode, EpisodeTracker, TrackerState
from ampel_blazar.store.database import Database, yielding_to_others
from ampel_blazar.store.packing import Document
from ampel_blazar.store.scores import keep_scores

_OK = 0  # AMPEL's DocumentCode.OK


def read_bookmark(db: Database, target: str) -> tuple[int, dict[Stream, float]]:
    """The last batch that a target's tracker took in, and how far each stream is scored."""
    stored = db.trackers.find_one({"_id": db.key(target)})
    return (stored["batch"], stored["memory"]["scored_until"]) if stored else (0, {})


def unscored_entries(db: Database) -> list[Document]:
    fields = ["target", "sequence", "received"]
    return list(db.measurements.find(db.ours | {"unscored": True}, fields))


def mark_scored(db: Database, entries: Sequence[Document]) -> None:
    if entries:
        ids = [entry["_id"] for entry in entries]
        db.measurements.update_many({"_id": {"$in": ids}}, {"$unset": {"unscored": ""}})


def new_results(db: Database) -> dict[str, list[Document]]:
    """By target, the finished T2 documents that no tracker has taken in yet."""
    if not (entries := unscored_entries(db)):
        return {}
    query = {
        "stock": {"$in": list({entry["target"] for entry in entries})},
        "code": _OK,
        "body.batch.entry": {"$in": [entry["_id"] for entry in entries]},
    }
    results = defaultdict(list)
    for result in db.mongo.t2.find(query, {"meta": 0}):
        results[result["stock"]].append(result)
    return results


class EpisodeStore:
    def __init__(self, db: Database, channel: Channel) -> None:
        self._db, self._channel = db, channel

    def have_results(self) -> bool:
        return bool(new_results(self._db))

    def advance(self, results: Mapping[str, Sequence[Document]]) -> None:
        """Take in every batch that is complete and next in its target's order."""
        entries = {entry["_id"]: entry for entry in unscored_entries(self._db)}
        keep_scores(self._db, chain.from_iterable(results.values()), entries)
        stored = self._load(results)
        writes = []
        for target, documents in results.items():
            before = stored.get(target, {})
            if batches := dict(_ready_batches(documents, entries, before.get("batch", 0))):
                state = TrackerState.model_validate(before.get("memory", {}))
                tracker = EpisodeTracker(self._channel, target, state)
                is_quiet = all(map(state.is_uneventful, batches.values()))
                known = [] if is_quiet else self._load_episodes(tracker)
                for findings in batches.values():
                    tracker.advance(findings)
                writes.append(self._change(tracker, before, known, max(batches)))
        if writes:
            with yielding_to_others():
                self._db.trackers.bulk_write(writes, ordered=False)
        self._post_pending()
        bookmarks = self._db.trackers.find(self._db.ours, ["target", "batch"])
        told = {tracker["target"]: tracker["batch"] for tracker in bookmarks}
        done = [e for e in entries.values() if e["sequence"] <= told.get(e["target"], 0)]
        mark_scored(self._db, done)

    def retract(self, episode_id: str, note: str) -> None:
        self._post_pending()
        episode = self._db.episodes.find_one({"_id": self._db.key(episode_id)})
        if episode is None:
            raise BlazarError(f"the channel {self._db.channel} has no episode {episode_id}")
        written = False
        while not written:
            before = self._load([episode["target"]])[episode["target"]]
            tracker = EpisodeTracker(
                self._channel, episode["target"], TrackerState.model_validate(before["memory"])
            )
            known = self._load_episodes(tracker)
            tracker.dismiss(episode_id, note)
            with yielding_to_others():
                self._db.trackers.bulk_write(
                    [self._change(tracker, before, known, before["batch"])]
                )
                written = True
        self._post_pending()

    def _load(self, targets: Iterable[str]) -> dict[str, Document]:
        ids = [self._db.key(target) for target in targets]
        trackers = list(self._db.trackers.find({"_id": {"$in": ids}}))
        for tracker in trackers:
            self._post(tracker)
        return {tracker["target"]: tracker for tracker in trackers}

    def _load_episodes(self, tracker: EpisodeTracker) -> list[Document]:
        found = self._db.episodes.find(self._db.ours | {"target": tracker.target})
        known = sorted((stored["episode"] for stored in found), key=lambda e: e["first"]["mjd"])
        tracker.episodes = [Episode.model_validate(episode) for episode in known]
        return known

    def _change(
        self, tracker: EpisodeTracker, before: Document, known: list[Document], batch: int
    ) -> UpdateOne:
        """If another process has changed the tracker since `before`, this is a duplicate key."""
        episodes = [episode.model_dump(mode="json") for episode in tracker.episodes]
        pending = {
            "episodes": [episode for episode in episodes if episode not in known],
            "news": [change.model_dump(mode="json") for change in tracker.changes],
        }
        revision = before.get("revision", 0)
        after = self._db.ours | {
            "target": tracker.target,
            "revision": revision + 1,
            "batch": batch,
            "memory": tracker.state.model_dump(mode="json"),
            "pending": pending if any(pending.values()) else None,
        }
        unchanged = {"_id": self._db.key(tracker.target), "revision": revision}
        return UpdateOne(unchanged, {"$set": after}, upsert=True)

    def _post_pending(self) -> None:
        for tracker in self._db.trackers.find(self._db.ours | {"pending": {"$ne": None}}):
            self._post(tracker)

    def _post(self, tracker: Document) -> None:
        """Copy a write's episodes and changes to their collections. Doing so twice is harmless."""
        if not tracker["pending"]:
            return
        db, revision = self._db, tracker["revision"]
        common = db.ours | {"target": tracker["target"], "revision": revision}
        for episode in tracker["pending"]["episodes"]:
            older = {"_id": db.key(episode["id"]), "revision": {"$lt": revision}}
            with yielding_to_others():
                db.episodes.update_one(older, {"$set": common | {"episode": episode}}, upsert=True)
        for position, change in enumerate(tracker["pending"]["news"]):
            record = {"status": "new", "made": now_mjd(), "position": position, "news": change}
            with yielding_to_others():
                key = db.key(change["serial"], change["episode"])
                db.notices.insert_one(common | record | {"_id": key})
        unchanged = {"_id": tracker["_id"], "revision": revision}
        db.trackers.update_one(unchanged, {"$set": {"pending": None}})


def _ready_batches(
    results: Sequence[Document], entries: Mapping[str, Document], last_told: int
) -> Iterator[tuple[int, Findings]]:
    batches: dict[int, dict[tuple[str, int], Document]] = defaultdict(dict)
    for result in results:
        body = result["body"][-1]
        if entry := entries.get(body["batch"]["entry"]):
            batches[entry["sequence"]][result["unit"], result["link"]] = body
    for sequence, parts in sorted(batches.items()):
        bodies = list(parts.values())
        batch = bodies[0]["batch"]
        if batch["follows"] <= last_told < sequence and len(bodies) == batch["results"]:
            joined = {
                kind: [item for body in bodies for item in body["findings"].get(kind, ())]
                for kind in Findings.model_fields
            }
            yield sequence, Findings.model_validate(joined)
            last_told = sequence
