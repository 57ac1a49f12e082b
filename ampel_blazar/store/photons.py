"""The LAT's photons above 10 GeV that a target gave during an episode."""

from ampel_blazar.core import Photon, combine
from ampel_blazar.counts import background_chances
from ampel_blazar.episodes import EpisodeChange
from ampel_blazar.store.database import Database
from ampel_blazar.store.packing import Document, unpack

#: A notice lists the newest of them, so that it stays within what Kafka takes.
_MOST_PHOTONS = 500


def episode_photons(db: Database, change: EpisodeChange) -> list[tuple[Photon, float]]:
    """Those known at this change since the rise began, each with its chance of being background."""
    after = min(change.alarm.onset_mjd, change.trigger_mjd - 1e-8)
    query: Document = db.ours | {"target": change.target, "stream": "counts"}
    query |= {"last": {"$gt": after}, "first": {"$lte": change.mjd}}
    if not db.measurements.find_one(query | {"data.photons": {"$exists": True}}, ["_id"]):
        return []
    entries = sorted(db.measurements.find(query), key=lambda entry: entry["sequence"])
    during = combine([unpack(entry["data"]) for entry in entries]).between(after, change.mjd)
    if not during.counts:
        return []
    chances = background_chances(during.photons, during.counts).tolist()
    return list(zip(during.photons, chances, strict=True))[-_MOST_PHOTONS:]
