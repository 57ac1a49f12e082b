"""A notice's plot, from the measurements that were known when it was made."""

import logging
from collections.abc import Mapping
from io import BytesIO
from typing import Any

from pymongo.errors import PyMongoError

from ampel_blazar.channel import Channel
from ampel_blazar.core import SECONDS_PER_DAY, Measurements, describe_failure, to_mjd
from ampel_blazar.store import Database, History

log = logging.getLogger(__name__)

#: How far before the episode it begins.
_CURVE_DAYS, _COUNT_DAYS = 365, 0.25
_MOST_BANDS = 4


def notice_plot(db: Database, channel: Channel, notice: Mapping[str, Any]) -> bytes | None:
    """As PNG. No trouble with a plot may hold up its notice."""
    try:
        return _draw(db, channel, notice)
    except PyMongoError:
        raise
    except Exception as error:
        log.warning(f"{notice['notice_id']} goes without a plot: {describe_failure(error)}")
        return None


def _draw(db: Database, channel: Channel, notice: Mapping[str, Any]) -> bytes | None:
    from ampel_blazar.report.plots import plot_notice  # matplotlib is slow to load

    if (target := channel.by_name.get(notice["event_name"])) is None:
        return None
    history, trigger = History(db, target), to_mjd(notice["trigger_time"])
    start, stop = (to_mjd(notice[f"observation_{end}"]) for end in ("start", "stop"))
    until = stop + 1 / SECONDS_PER_DAY  # The notice's times are rounded.
    if bands := notice.get("bands", [])[:_MOST_BANDS]:
        curves = tuple(curve for curve in history.curves if curve.band in bands)
        rows = Measurements(curves=curves).between(min(start, trigger) - _CURVE_DAYS, until)
    else:
        rows = Measurements(history.load_counts(min(start, trigger) - _COUNT_DAYS, until))
    if not rows:
        return None
    plot_notice(png := BytesIO(), rows, target.name, trigger, stop)
    return png.getvalue()
