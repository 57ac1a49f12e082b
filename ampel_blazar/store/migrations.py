"""From each format of the database to the next. A crash or a rival may repeat any step."""

from collections.abc import Callable
from typing import Any

from pymongo.database import Database as MongoDatabase

from ampel_blazar.notices import VOEVENT_OUTLET
from ampel_blazar.store.packing import Document

#: In format 1 each stream had one detector, and went by the stream's name.
_DETECTOR_OF = {"counts": "counts", "curves": "anomaly"}
_STREAM_OF = {detector: stream for stream, detector in _DETECTOR_OF.items()}


def _to_format_2(mongo: MongoDatabase[Document]) -> None:
    """Verdicts, models and scores belong to a detector, of which a stream can have several."""
    for stream, detector in _DETECTOR_OF.items():
        old = {"stream": stream, "detector": {"$exists": False}}
        mongo.blazar_model.update_many(
            old, [{"$set": {"detector": detector}}, {"$unset": "stream"}]
        )
        data = {"$mergeObjects": ["$data", {"band": "", "others": []}]}
        mongo.blazar_score.update_many(old, [{"$set": {"detector": detector, "data": [data]}}])
    for tracker in mongo.blazar_story.find({"memory.last_news": {"$exists": True}}):
        _update_tracker(mongo, tracker)
    old = {"episode.news_count": {"$exists": True}}
    for stored in mongo.blazar_episode.find(old):
        episode = {"episode": _episode(stored["episode"])}
        mongo.blazar_episode.update_one(old | {"_id": stored["_id"]}, {"$set": episode})
    for notice in mongo.blazar_notice.find({"news.alarm.stream": {"$exists": False}}, ["news"]):
        alarm = {"news.alarm": _alarm(notice["news"]["alarm"])}
        mongo.blazar_notice.update_one({"_id": notice["_id"]}, {"$set": alarm})
    # One outlet used to send both forms.
    mongo.blazar_notice.update_many({"unsent": "kafka"}, {"$addToSet": {"unsent": VOEVENT_OUTLET}})
    # Results that no tracker has taken in are in the old form. Their measurements are scored anew.
    ours = {"channel": {"$in": mongo.blazar_channel.distinct("_id")}}
    mongo.t2.delete_many(ours)
    mongo.t1.delete_many(ours)
    mongo.t0.delete_many(ours | {"body.window": {"$exists": True}})


def _update_tracker(mongo: MongoDatabase[Document], tracker: Document) -> None:
    state = tracker["memory"]
    scored = {_DETECTOR_OF[stream]: mjd for stream, mjd in state["scored_until"].items()}
    state |= {
        "recipes": dict.fromkeys(state["scored_until"], "format 1"),
        "scored_until": scored,
        "streams": {detector: _STREAM_OF[detector] for detector in scored},
        "last_change_mjd": state.pop("last_news"),
    }
    if pending := tracker["pending"]:
        episodes = [{"episode": _episode(episode)} for episode in pending["episodes"]]
        changes = [{"news": each | {"alarm": _alarm(each["alarm"])}} for each in pending["news"]]
        pending = [*episodes, *changes]
    unchanged = {"_id": tracker["_id"], "memory.last_news": {"$exists": True}}
    mongo.blazar_story.update_one(unchanged, {"$set": {"memory": state, "pending": pending}})


def _episode(old: Document) -> Document:
    causes = {_DETECTOR_OF[stream]: times for stream, times in old["causes"].items()}
    new: dict[str, Any] = old | {key: _alarm(old[key]) for key in ("first", "peak", "latest")}
    new["change_count"] = new.pop("news_count")
    return new | {
        "causes": causes,
        "streams": {detector: _STREAM_OF[detector] for detector in causes},
        "landmarks": list(map(_alarm, old.get("landmarks", ()))),
    }


def _alarm(old: Document) -> Document:
    if old["detector"] == "counts":
        return old | {"stream": "counts"}
    return old | {"stream": "curves", "detector": "anomaly", "method": old["detector"]}


#: By the format that each starts from.
MIGRATIONS: dict[int, Callable[[MongoDatabase[Document]], None]] = {1: _to_format_2}
