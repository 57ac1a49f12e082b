"""What a channel has found, read back from the database for people."""

import json
from collections.abc import Iterator
from pathlib import Path

from pymongo.database import Database as MongoDatabase

from ampel_blazar._measurements import Counts
from ampel_blazar._merging import Measurements
from ampel_blazar._stored import write_atomically
from ampel_blazar.broker._database import Database
from ampel_blazar.broker._health import check_health
from ampel_blazar.broker._history import History
from ampel_blazar.broker._outbox import IN_ORDER
from ampel_blazar.broker._packing import Document
from ampel_blazar.channel._definition import Channel
from ampel_blazar.notices._episode import Episode, News
from ampel_blazar.notices._story import Memory
from ampel_blazar.report._page import Outcome, TargetSummary, render_page

_MOST_PLOTS = 24
_PLOTTED_OBSERVATIONS = 600


def outcomes(db: Database) -> list[Outcome]:
    """Every piece of news, in order, and what became of it."""
    decided = db.ours | {"status": {"$ne": "new"}}
    return [
        Outcome(
            News.model_validate(record["news"]),
            json.loads(record["notice"]["json"]) if "notice" in record else None,
            record.get("why"),
            tuple(record.get("unsent", ())),
        )
        for record in db.notices.find(
            decided, {"notice.xml": 0}, sort=IN_ORDER, allow_disk_use=True
        )
    ]


def episodes(db: Database) -> list[tuple[str, Episode]]:
    """Each episode with its target, oldest first."""
    found = [(e["target"], Episode.model_validate(e["episode"])) for e in db.episodes.find(db.ours)]
    return sorted(found, key=lambda pair: pair[1].first.mjd)


def write_report(mongo: MongoDatabase[Document], channel: Channel) -> Path:
    db = Database(mongo, channel.channel)
    checks = (check for check in check_health(db, channel) if check.problem)
    problems = [f"{check.target or check.kind}, {check.name}: {check.problem}" for check in checks]
    path = channel.out_path("report.html")
    page = render_page(channel, list(_summaries(db, channel)), outcomes(db), problems)
    write_atomically(path, page.encode())
    return path


def _summaries(db: Database, channel: Channel) -> Iterator[TargetSummary]:
    """The targets that flared most recently come first, and only the first few are plotted."""
    flares: dict[str, list[Episode]] = {name: [] for name in channel.by_name}
    for name, episode in episodes(db):
        flares.get(name, []).append(episode)
    memories = {story["target"]: story["memory"] for story in db.stories.find(db.ours)}
    by_recency = sorted(flares, key=lambda name: -flares[name][-1].first.mjd if flares[name] else 0)
    for rank, name in enumerate(by_recency):
        target, shown = channel.by_name[name], Measurements()
        if rank < _MOST_PLOTS:
            history = History(db, target)
            counted = [e.first.mjd for e in flares[name] if e.first.stream == "counts"]
            shown = Measurements(_counts_near(history, counted), history.curves)
        memory = Memory.model_validate(memories.get(name, {}))
        yield TargetSummary(target, flares[name], memory, shown)


def _counts_near(history: History, triggers: list[float]) -> Counts | None:
    """The observations around the last trigger, or else the newest."""
    centre, half = (triggers or [history.last_count])[-1], _PLOTTED_OBSERVATIONS // 2
    if not (rows := history.counts_around(centre, centre, half, lambda rows: rows)):
        return None
    middle = len(rows.until(centre))
    return rows[max(0, middle - half) : middle + half]
