"""Each target's forecast and alerts straight from its feeds, without a broker or a database."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from ampel_blazar.channel import Channel
from ampel_blazar.core import (
    SECONDS_PER_DAY,
    LightCurve,
    Measurements,
    Progress,
    SkyEvent,
    combine,
    no_progress,
    now_mjd,
)
from ampel_blazar.detectors import Outlook, forecast_scores
from ampel_blazar.feeds import (
    DOWNLOADS_FOLDER,
    USUAL_POLL_SECONDS,
    Collector,
    SavedAnswers,
    Source,
    StreamSettings,
)
from ampel_blazar.forecast import HORIZON_DAYS, Forecaster, leading_band

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FeedDigest:
    """What tonight's list needs of a channel's feeds, by target."""

    outlooks: Mapping[str, Outlook]
    alerts: Mapping[str, Sequence[SkyEvent]]
    #: Whether feeds failed, and none gave anything.
    has_failed: bool


def read_feeds(channel: Channel, mjd: float, progress: Progress = no_progress) -> FeedDigest:
    """The forecasts rest on what was known at a time."""
    found, has_failed = _collect(channel, mjd, progress)
    models = {target.forecast.model for target in channel.targets}
    forecasters = {m: Forecaster.load(channel.data_path(m) if m else None) for m in models}
    outlooks = {}
    for number, (name, measurements) in enumerate(found.items()):
        progress("Forecasting", number / len(found))
        forecaster = forecasters[channel.by_name[name].forecast.model]
        if outlook := outlook_at(mjd, measurements.curves, forecaster):
            outlooks[name] = outlook
    return FeedDigest(outlooks, {name: each.events for name, each in found.items()}, has_failed)


def outlook_at(mjd: float, curves: Sequence[LightCurve], forecaster: Forecaster) -> Outlook | None:
    """The leading band's last forecast that was known at a time."""
    known = {curve.band: past for curve in curves if len(past := curve.until(mjd))}
    if (band := leading_band(known.values())) is None:
        return None
    just_before = math.nextafter(known[band].stop[-1], -math.inf)
    return Outlook.at(forecast_scores(forecaster.forecast(known[band], after=just_before)))


def _collect(
    channel: Channel, mjd: float, progress: Progress
) -> tuple[dict[str, Measurements], bool]:
    # For a past evening, any answer that was saved well after it will do.
    seconds_since = (now_mjd() - mjd - HORIZON_DAYS) * SECONDS_PER_DAY
    fresh_seconds = max(USUAL_POLL_SECONDS, seconds_since)
    with (
        TemporaryDirectory() as rejected,
        Collector(
            [Source(each.name, each.ra, each.dec, each.feeds) for each in channel.targets],
            _readable(channel.streams),
            channel=channel.channel,
            data_dir=channel.data_path("."),
            rejected_dir=Path(rejected),
            follow=False,
            saved=SavedAnswers(channel.out_path(DOWNLOADS_FOLDER), fresh_seconds, True),
            progress=progress,
        ) as collector,
    ):
        found = collector.poll()
        while collector.has_more:
            for name, more in collector.poll().items():
                found[name] = combine([found[name], more]) if name in found else more
        return found, not found and any(feed.error for feed in collector.health())


def _readable(streams: StreamSettings) -> StreamSettings:
    """A survey's topics hold millions of alerts. The others are read without moving any place."""
    surveys = [name for name in ("ztf", "rubin") if getattr(getattr(streams, name), "topics", ())]
    if surveys:
        advice = "the page of a running channel has their light curves"
        _log.warning(f"The Kafka topics of {' and '.join(surveys)} are not read; {advice}.")
    return streams.model_copy(update=dict.fromkeys(surveys)).from_the_start()
