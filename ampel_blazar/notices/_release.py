"""Whether news goes out, and as what notice."""

import json
from dataclasses import dataclass

from ampel_blazar.channel._definition import Channel
from ampel_blazar.channel._publishing import PublishSettings
from ampel_blazar.notices._episode import News
from ampel_blazar.notices._gcn_json import gcn_notice
from ampel_blazar.notices._visibility import NoWindow, window_tonight
from ampel_blazar.notices._voevent import voevent

#: Whoever heard of a flare must hear these, whatever the caps and the weather.
_ALWAYS_FOLLOWS = ("end", "retraction", "neutrino_withdrawn")


@dataclass(frozen=True)
class Notice:
    """A notice as it is stored and sent: every outlet and every resend gets these bytes."""

    name: str
    episode: str
    tense: str
    json: bytes
    xml: bytes


@dataclass(frozen=True)
class HeldBack:
    reason: str


@dataclass(frozen=True)
class Precedents:
    """How many notices have gone out: of this episode, and in the day of data before this news."""

    of_episode: int
    of_target_today: int
    of_channel_today: int
    #: Whether any of this episode's was `current`.
    was_current: bool = False


def release(channel: Channel, news: News, sent: Precedents, now: float) -> Notice | HeldBack | None:
    """None, if subscribers know all that this news would tell them."""
    publish = channel.publish
    if news.target not in channel.by_name:
        return HeldBack("the target is no longer in the channel")
    tense = _tense(publish, news, sent, now)
    if news.reason == "ongoing" and sent.of_episode and (sent.was_current or tense != "current"):
        return None
    windows = []
    if news.reason in _ALWAYS_FOLLOWS:
        if not sent.of_episode:
            return HeldBack("the episode was never announced")
    else:
        tonight = now if tense == "current" else news.mjd
        target = channel.by_name[news.target]
        windows = [window_tonight(site, target, tonight) for site in channel.sites]
        closed = [f"{w.site}: {w.reason}" for w in windows if isinstance(w, NoWindow)]
        if publish.only_observable and len(closed) == len(windows):
            return HeldBack(f"not observable ({'; '.join(closed)})")
        if sent.of_target_today >= publish.max_per_target_per_day:
            return HeldBack(f"over max_per_target_per_day ({publish.max_per_target_per_day})")
        if sent.of_channel_today >= publish.max_per_day:
            return HeldBack(f"over max_per_day ({publish.max_per_day})")
    keys = gcn_notice(
        channel, news, record_number=sent.of_episode + 1, tense=tense, now=now, windows=windows
    )
    text = json.dumps(keys, indent=2, allow_nan=False).encode() + b"\n"
    return Notice(keys["notice_id"], news.episode, tense, text, voevent(keys, publish.ivorn))


def _tense(publish: PublishSettings, news: News, sent: Precedents, now: float) -> str:
    if publish.data != "real":
        return publish.data
    if news.reason == "retraction" and sent.was_current:
        return "current"  # whoever acts on current notices alone must hear of it
    is_fast = news.alarm.stream == "counts" and not news.reason.startswith("neutrino")
    is_fresh = publish.is_fresh(news.mjd, now, counts=is_fast)
    follows_archival = news.reason in _ALWAYS_FOLLOWS and not sent.was_current
    return "current" if is_fresh and not follows_archival else "archival"
