"""Whatever is done to the rows and the settings, subscribers hear a consistent story.

The real intake, store, episodes and outbox run here, on toy detectors whose verdict on a row
depends on that row alone. So the test knows which rows each episode rests on.
"""

import uuid
from collections import defaultdict
from itertools import pairwise

from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    precondition,
    rule,
    run_state_machine_as_test,
)

from ampel_blazar import Counts, LightCurve
from ampel_blazar.broker import score_state
from ampel_blazar.broker.ingest.intake import Intake
from ampel_blazar.channel import Channel
from ampel_blazar.core import Measurements, now_mjd, to_mjd
from ampel_blazar.store import Database, EpisodeStore, History, Outbox, outcomes
from detectors.toy.ceiling import Ceiling, CeilingSettings, CountCeiling
from episode_rig import T0, channel_of

BIN_DAYS = {"lat": 3, "r": 0.25, "counts": 0.25}
CLOSING = ("end", "retraction")
bands = st.sampled_from(list(BIN_DAYS))
values = st.sampled_from([1, 2, 8, 20, 21])


def row(band, stop, value):
    start = stop - BIN_DAYS[band]
    if band == "counts":
        return Measurements(Counts.of([start], [stop], [[value]], [[5]], 0.2))
    return Measurements(curves=(LightCurve.of(start, value, 0.1, stop=stop, band=band),))


class Operations(RuleBasedStateMachine):
    def __init__(self, mongo, out):
        super().__init__()
        self.db, self.out = Database(mongo, f"C{uuid.uuid4().hex}"), out
        self.rows, self.today, self.notices = {}, T0, []
        self.ceiling, self.is_watched = 5, True
        self.restart()

    @rule()
    def restart(self):
        own = CeilingSettings(flux=self.ceiling)
        self.detectors = {kind.name: kind(own) for kind in (Ceiling, CountCeiling)}
        detectors = list(self.detectors.values())

        class ToyChannel(Channel):
            def detectors(self, target):
                return detectors

        caps = {"max_per_target_per_day": 999, "max_per_day": 999}
        name = "A" if self.is_watched else "B"
        plain = channel_of(name, channel=self.db.channel, publish=caps, out_dir=str(self.out))
        self.channel = ToyChannel.model_validate(plain.to_plain())
        self.intake, self.episodes = (
            Intake(self.db, self.channel),
            EpisodeStore(self.db, self.channel),
        )
        self.episodes.end_unwatched()
        self.deliver(Measurements())

    @rule(ceiling=st.sampled_from([1.5, 5, 10, 50]))
    def change_the_threshold(self, ceiling):
        self.ceiling = ceiling
        before = list(self.notices)
        self.restart()
        assert self.notices == before

    @rule()
    def drop_the_target_for_a_while(self):
        for self.is_watched in False, True:
            self.restart()
        assert all(told[-1]["reason"] in CLOSING for told in self.by_episode().values())

    @rule(band=bands, days=st.sampled_from([3, 3, 6, 12]), value=values)
    def measure(self, band, days, value):
        self.today += days
        self.put(band, self.today, value)
        if value > self.ceiling:
            assert any(told[-1]["reason"] not in CLOSING for told in self.by_episode().values())

    @rule(band=bands, bins_ago=st.integers(0, 8), value=values)
    def measure_late_or_revise(self, band, bins_ago, value):
        self.put(band, self.today - 3 * bins_ago, value)

    @precondition(lambda self: self.rows)
    @rule(data=st.data(), value=values)
    def revise(self, data, value):
        self.put(*data.draw(st.sampled_from(sorted(self.rows))), value)

    @precondition(lambda self: self.rows)
    @rule(data=st.data())
    def repeat(self, data):
        (band, stop), value = data.draw(st.sampled_from(sorted(self.rows.items())))
        assert self.deliver(row(band, stop, value)) == []

    @precondition(lambda self: self.rows)
    @rule(data=st.data())
    def withdraw(self, data):
        band, stop = data.draw(st.sampled_from(sorted(self.rows)))
        gone = row(band, stop, self.rows.pop((band, stop)))
        History(self.db, self.channel.by_name["A"]).withdraw(gone)
        self.deliver(Measurements(), changed=stop)
        assert self.deliver(gone) == []

    @rule(band=bands, value=values)
    def misdate(self, band, value):
        assert self.deliver(row(band, now_mjd() + 100, value)) == []

    def put(self, band, stop, value):
        changed = stop if self.rows.get((band, stop)) != value else None
        self.deliver(row(band, stop, value), changed)
        stored = History(self.db, self.channel.by_name["A"]).everything()
        if len(stored) > len(self.rows) or (band, stop) in self.rows:  # else it is withdrawn
            self.rows[band, stop] = value

    def deliver(self, measurements, changed=None):
        """Pass it through the tiers, and return the new notices."""
        results = []
        for datapoint in self.intake.take("A", measurements) if self.is_watched else ():
            detector = self.detectors[datapoint["body"]["window"]["detector"]]
            body = [score_state(detector, [datapoint])]
            results.append(
                {"_id": uuid.uuid4().hex, "unit": "", "link": datapoint["id"], "body": body}
            )
        assert not self.intake.failing
        self.episodes.advance([("A", results)])
        Outbox(self.db, self.channel, lambda name: None).release_changes()
        known = {notice["notice_id"] for notice in self.notices}
        self.notices = [outcome.notice for outcome in outcomes(self.db, {}) if outcome.notice]
        new = [notice for notice in self.notices if notice["notice_id"] not in known]
        for notice in new:
            if notice["reason"] == "retraction":
                assert changed is not None
                assert changed >= to_mjd(notice["trigger_time"]) - 10
        return new

    def by_episode(self):
        found = defaultdict(list)
        for notice in self.notices:
            found[notice["id"]].append(notice)
        return found

    def teardown(self):
        for band in BIN_DAYS:
            self.deliver(row(band, self.today + 30, 0))
        for told in self.by_episode().values():
            reasons = [notice["reason"] for notice in told]
            assert [notice["record_number"] for notice in told] == list(range(1, len(told) + 1))
            assert reasons[0] not in CLOSING
            assert reasons[-1] in CLOSING
            # An episode that has ended can still be retracted, and nothing else closes twice.
            closings = [pair for pair in pairwise(reasons) if set(pair) <= set(CLOSING)]
            assert set(closings) <= {("end", "retraction")}


def test_every_episode_closes_once_and_only_changed_data_retracts(site):
    Database(site.db, "RIG").register(channel_of())
    run_state_machine_as_test(
        lambda: Operations(site.db, site.out),
        settings=settings(max_examples=25, stateful_step_count=20, phases=[Phase.generate]),
    )
