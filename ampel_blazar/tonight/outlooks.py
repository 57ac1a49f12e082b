"""Each target's forecast straight from its feeds, without a broker or a database."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from ampel_blazar.channel import Channel
from ampel_blazar.core import SECONDS_PER_DAY, LightCurve, Progress, combine, no_progress, now_mjd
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


def read_outlooks(
    channel: Channel, mjd: float, progress: Progress = no_progress
) -> tuple[dict[str, Outlook], bool]:
    """From what was known at a time, by target; and whether every feed failed."""
    curves, has_failed = _read_curves(channel, mjd, progress)
    forecasters: dict[str | None, Forecaster] = {}
    outlooks = {}
    for number, (name, bands) in enumerate(curves.items()):
        progress("Forecasting", number / len(curves))
        model = channel.by_name[name].forecast.model
        if model not in forecasters:
            forecasters[model] = Forecaster.load(channel.data_path(model) if model else None)
        if outlook := outlook_at(mjd, bands, forecasters[model]):
            outlooks[name] = outlook
    return outlooks, has_failed


def outlook_at(mjd: float, curves: Sequence[LightCurve], forecaster: Forecaster) -> Outlook | None:
    """The leading band's last forecast that was known at a time."""
    known = {curve.band: past for curve in curves if len(past := curve.until(mjd))}
    if (band := leading_band(known.values())) is None:
        return None
    just_before = math.nextafter(known[band].stop[-1], -math.inf)
    return Outlook.at(forecast_scores(forecaster.forecast(known[band], after=just_before)))


def _read_curves(
    channel: Channel, mjd: float, progress: Progress
) -> tuple[dict[str, Sequence[LightCurve]], bool]:
    # For a past evening, any answer that was saved well after it will do.
    seconds_since = (now_mjd() - mjd - HORIZON_DAYS) * SECONDS_PER_DAY
    fresh_seconds = max(USUAL_POLL_SECONDS, seconds_since)
    with (
        TemporaryDirectory() as rejected,
        Collector(
            [Source(each.name, each.ra, each.dec, each.feeds) for each in channel.targets],
            _streams_of_files(channel.streams),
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
        has_failed = not found and any(feed.error for feed in collector.health())
    return {name: each.curves for name, each in found.items()}, has_failed


def _streams_of_files(streams: StreamSettings) -> StreamSettings:
    """Reading a Kafka topic would take its partitions from the running channel."""
    unread = [name for name, stream in streams if stream and not stream.path and name != "gcn"]
    if unread:
        advice = "the page of a running channel has them"
        _log.warning(f"The Kafka topics of {' and '.join(unread)} are not read; {advice}.")
    return streams.model_copy(update=dict.fromkeys([*unread, "gcn"]))
