"""Other observatories' alerts that matched a target."""

from collections import defaultdict

from ampel_blazar.core import SkyEvent
from ampel_blazar.store.database import Database
from ampel_blazar.store.packing import unpack


def stored_alerts(db: Database) -> dict[str, list[SkyEvent]]:
    """By target, every revision of each alert that has ever held its position."""
    alerts: dict[str, list[SkyEvent]] = defaultdict(list)
    for entry in db.measurements.find(db.ours | {"stream": "events"}, ["target", "data"]):
        alerts[entry["target"]] += unpack(entry["data"]).events
    return dict(alerts)
