"""A channel's page: one file, with no script and nothing fetched."""

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Any

from lxml import html
from lxml.html import builder as tag

from ampel_blazar._merging import Measurements
from ampel_blazar._text import printable
from ampel_blazar._time import now_mjd, to_datetime
from ampel_blazar.channel._definition import Channel, Target
from ampel_blazar.notices._episode import Episode, News
from ampel_blazar.notices._story import Memory
from ampel_blazar.report._figure import panels
from ampel_blazar.report._measurements import draw_counts, draw_curve

_MOST_NOTICES = 500
_MOST_BANDS = 8
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; width: 100%; margin-bottom: 1rem }
th, td { text-align: left; vertical-align: top; padding: .3rem .6rem; border-top: 1px solid #ddd }
td:nth-child(-n+2) { white-space: nowrap }
img { max-width: 100% }
ul { background: #fdecea; padding: .6rem 2rem }
"""


@dataclass(frozen=True)
class Outcome:
    """A piece of news, and either its notice or why it was held back."""

    news: News
    notice: dict[str, Any] | None
    held_because: str | None
    unsent: tuple[str, ...]

    @property
    def fate(self) -> str:
        if self.notice is None:
            return f"held back: {self.held_because}"
        waiting = f", waits for {' and '.join(self.unsent)}" if self.unsent else ""
        return f"{self.notice['alert_type']}, {self.notice['alert_tense']}{waiting}"


@dataclass(frozen=True)
class TargetSummary:
    target: Target
    episodes: Sequence[Episode]
    memory: Memory
    measurements: Measurements


def render_page(
    channel: Channel,
    targets: Sequence[TargetSummary],
    outcomes: Sequence[Outcome],
    problems: Sequence[str],
) -> str:
    episodes = sum(len(summary.episodes) for summary in targets)
    held = sum(outcome.notice is None for outcome in outcomes)
    totals = (
        f"Targets: {len(targets)}. Episodes: {episodes}. Notices: {len(outcomes) - held}. "
        f"Held back: {held}. Written {_time(now_mjd())} UTC."
    )
    body = [tag.H1(channel.channel), tag.P(totals)]
    if problems:
        body.append(tag.UL(*(tag.LI(printable(problem)) for problem in problems)))
    header = ["Target", "Position (°)", "Scored until (UTC)", "Episodes", "State"]
    body.append(_table(header, map(_target_row, targets)))
    for summary in targets:
        if summary.episodes or summary.measurements:
            body += [tag.H2(summary.target.name), *_figures(summary), *_episode_table(summary)]
    if outcomes:
        newest = map(_notice_row, outcomes[::-1][:_MOST_NOTICES])
        header = ["Known at (UTC)", "Target", "News", "Notice", "Text"]
        body += [tag.H2("Notices, newest first"), _table(header, newest)]
    head = tag.HEAD(tag.META(charset="utf-8"), tag.TITLE(channel.channel), tag.STYLE(_STYLE))
    page = tag.HTML(head, tag.BODY(*body), lang="en")
    return str(html.tostring(page, doctype="<!DOCTYPE html>", encoding="unicode"))


def _target_row(summary: TargetSummary) -> list[str]:
    target, memory = summary.target, summary.memory
    states = [f"{s.band}: {s.state} on {_time(s.mjd)[:10]}" for s in memory.states if s.state]
    is_open = any(episode.status == "open" for episode in summary.episodes)
    return [
        target.name,
        f"{target.ra:.4f}, {target.dec:+.4f}",
        _time(max(memory.scored_until.values())) if memory.scored_until else "not yet",
        str(len(summary.episodes)),
        "; ".join(["in an episode"] * is_open + states),
    ]


def _episode_table(summary: TargetSummary) -> list[Any]:
    header = ["Episode", "Trigger (MJD)", "Last alarm", "Lowest rate a year", "Bands", "Status"]
    rows = [
        [
            episode.id,
            f"{episode.first.mjd:.5f}",
            f"{episode.latest.mjd:.5f}",
            f"{episode.peak.far_per_year:.2g}",
            ", ".join(episode.peak.bands) or "counts",
            "retracted" if episode.status == "dismissed" else episode.status,
        ]
        for episode in reversed(summary.episodes)
    ]
    return [_table(header, rows)] if rows else []


def _notice_row(outcome: Outcome) -> list[str]:
    news = outcome.news
    text = outcome.notice["additional_info"] if outcome.notice else ""
    return [_time(news.mjd), news.target, news.reason.replace("_", " "), outcome.fate, text]


def _figures(summary: TargetSummary) -> list[Any]:
    figures = []
    standing = [episode for episode in summary.episodes if episode.stands]
    if counts := summary.measurements.counts:
        with panels(picture := BytesIO()) as axes:
            draw_counts(axes[0], counts)
            _mark(axes, standing)
        figures.append(_image(picture, "Excess counts"))
    if curves := summary.measurements.curves[:_MOST_BANDS]:
        with panels(picture := BytesIO(), len(curves)) as axes:
            for panel, curve in zip(axes, curves, strict=True):
                draw_curve(panel, curve)
            _mark(axes, standing)
        figures.append(_image(picture, "Light curves"))
    return figures


def _mark(axes: Sequence[Any], episodes: Sequence[Episode]) -> None:
    """A line at each trigger, and shade to the last alarm."""
    for panel in axes:
        limits = panel.get_xlim()
        for episode in episodes:
            panel.axvspan(episode.first.mjd, episode.latest.mjd, color="C1", alpha=0.2, linewidth=0)
            panel.axvline(episode.first.mjd, color="C3", linewidth=0.7, zorder=0)
        panel.set_xlim(limits)
    axes[-1].set_xlabel("MJD (red: trigger; shaded: until the last alarm)")


def _image(picture: BytesIO, description: str) -> Any:
    data = base64.b64encode(picture.getvalue()).decode()
    return tag.IMG(src=f"data:image/png;base64,{data}", alt=description)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Any:
    body = (tag.TR(*(tag.TD(printable(cell)) for cell in row)) for row in rows)
    return tag.TABLE(tag.TR(*map(tag.TH, header)), *body)


def _time(mjd: float) -> str:
    return f"{to_datetime(mjd):%Y-%m-%d %H:%M}"
