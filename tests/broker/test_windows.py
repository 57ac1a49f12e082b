"""However much comes at once, the documents stay small and the windows leave nothing out."""

import bson
import numpy as np

from ampel_blazar import LightCurve
from ampel_blazar.broker import score_state
from ampel_blazar.broker.ingest.windows import as_datapoints, curve_windows
from ampel_blazar.store import Database
from detectors.toy.ceiling import Ceiling, CeilingSettings

ROWS = 500_000


class LongMemory(Ceiling):
    history_rows = ROWS


def test_a_window_over_mongodbs_limit_is_spread_over_datapoints(site):
    random = np.random.default_rng(0)
    mjd = 50000 + np.arange(ROWS) / 100
    curve = LightCurve.of(mjd - 0.001, *random.random((2, ROWS)), stop=mjd, band="r")
    detector = LongMemory(CeilingSettings(flux=0.5))
    (window,) = curve_windows(detector, [curve], (mjd[-100], mjd[-1]), None)
    entry = {"_id": "1", "received": 0, "target": "A"}
    datapoints = list(as_datapoints(Database(site.db, "RIG"), [window], entry, {}))

    sizes = [len(bson.encode(datapoint)) for datapoint in datapoints]
    assert max(sizes) < 10e6 < 16.8e6 < sum(sizes)
    (scored,) = score_state(detector, datapoints)["findings"]["scored"]
    assert [alarm["mjd"] for alarm in scored["alarms"]] == list(
        mjd[-100:][curve.value[-100:] > 0.5]
    )


def test_many_steps_are_cut_into_windows_that_follow_each_other():
    curve = LightCurve.of(50000 + np.arange(12_000) / 10, 1, 0.1, band="r")
    windows = list(curve_windows(Ceiling(CeilingSettings()), [curve], (0.5, 60000), None))
    assert [len(window.new) for window in windows] == [5000, 5000, 2000]
    assert [window.after for window in windows[1:]] == [window.until for window in windows[:-1]]
