"""AMPEL's records of its passes."""

from datetime import UTC, datetime

from bson import ObjectId

from ampel_blazar.broker.housekeeping import forget_runs


def test_a_pass_that_is_under_way_keeps_its_record_however_long_it_takes(site):
    ids = [ObjectId.from_datetime(datetime(2020, 1, day, tzinfo=UTC)) for day in (1, 2)]
    site.db.event.insert_many(
        [{"_id": ids[0], "process": "score", "duration": 1}, {"_id": ids[1], "process": "score"}]
    )
    forget_runs(site.db.event, ["score"], minutes=60)
    assert site.db.event.distinct("_id") == ids[1:]
