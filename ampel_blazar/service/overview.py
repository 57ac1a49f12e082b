"""What a channel has found, read back from the database for its page."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from ampel_blazar.channel import Channel, Target
from ampel_blazar.core import now_mjd, write_atomically
from ampel_blazar.episodes import Episode, TrackerState
from ampel_blazar.notices import outlet_names
from ampel_blazar.report.page import ChannelSummary, EpisodeSummary, TargetSummary, render_page
from ampel_blazar.service.excerpts import excerpts
from ampel_blazar.service.health import Check, check_health
from ampel_blazar.store import Database, outcomes

_Key = TypeVar("_Key")
_Item = TypeVar("_Item")

#: The targets share these, so that a phone can open the page. Each gets at least and at most:
_ROWS, _ROWS_EACH = 150_000, (100, 30_000)
_EPISODES, _EPISODES_EACH = 600, (2, 100)


def write_report(db: Database, channel: Channel) -> Path:
    path = channel.out_path("report.html")
    write_atomically(path, render_page(_summary(db, channel)).encode())
    return path


def _summary(db: Database, channel: Channel) -> ChannelSummary:
    # Injected data bears made-up dates.
    may_be_silent = channel.publish.data == "injection"
    checks = _grouped((check.target, check) for check in check_health(db, channel))
    states = {tracker["target"]: tracker["memory"] for tracker in db.trackers.find(db.ours)}
    rows = _share(_ROWS, len(channel.targets), *_ROWS_EACH)
    episodes = _share(_EPISODES, len(db.episodes.distinct("target", db.ours)), *_EPISODES_EACH)

    def failing(checks: Iterable[Check]) -> list[Check]:
        excused = (c for c in checks if not (may_be_silent and c.is_silence and c.kind == "feed"))
        return [check for check in excused if check.problem]

    def of_target(target: Target) -> TargetSummary:
        told, left_out = _newest_episodes(db, target.name, episodes, outlet_names(channel))
        problems = failing(checks[target.name])
        return TargetSummary(
            target,
            TrackerState.model_validate(states.get(target.name, {})),
            told,
            left_out,
            excerpts(db, target, [each.episode for each in told], rows),
            list(map(_describe, problems)),
            _is_blind(checks[target.name], problems),
        )

    return ChannelSummary(
        channel,
        now_mjd(),
        list(map(of_target, channel.targets)),
        list(map(_describe, failing(checks[None]))),
        notices=db.notices.count_documents(db.ours | {"status": "released"}),
        held_back=db.notices.count_documents(db.ours | {"status": "held"}),
    )


def _newest_episodes(
    db: Database, target: str, most: int, outlets: Sequence[str]
) -> tuple[list[EpisodeSummary], int]:
    """Each with its notices, and how many older ones there are."""
    ours = db.ours | {"target": target}
    found = db.episodes.find(ours, sort=[("episode.first.mjd", -1)], limit=most)
    if not (episodes := [Episode.model_validate(stored["episode"]) for stored in found]):
        return [], 0
    theirs = {"news.episode": {"$in": [episode.id for episode in episodes]}}
    told = _grouped((o.change.episode, o.waiting_only_for(outlets)) for o in outcomes(db, theirs))
    summaries = [EpisodeSummary(episode, told[episode.id]) for episode in episodes]
    return summaries, db.episodes.count_documents(ours) - len(episodes)


def _is_blind(checks: Sequence[Check], failing: Sequence[Check]) -> bool:
    feeds = [check for check in checks if check.kind == "feed"]
    return all(feed in failing for feed in feeds) or any(c.kind == "backlog" for c in failing)


def _describe(check: Check) -> str:
    return f"{check.kind.capitalize()} {check.name}: {check.problem}"


def _share(total: int, among: int, least: int, most: int) -> int:
    return min(max(total // max(among, 1), least), most)


def _grouped(pairs: Iterable[tuple[_Key, _Item]]) -> defaultdict[_Key, list[_Item]]:
    groups = defaultdict(list)
    for key, item in pairs:
        groups[key].append(item)
    return groups
