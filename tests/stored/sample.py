"""Writes a sample of the present stored formats: `python tests/stored/sample.py FOLDER`.

A released sample never changes. A new version of any format gets a new folder.
"""

import gzip
import json
import sys
import tempfile
from pathlib import Path

from bson import json_util

from ampel_blazar.anomaly import AnomalySettings, simulate_blazar, train
from ampel_blazar.channel.loading import load_channel
from ampel_blazar.core.types import no_progress
from ampel_blazar.counts import Calibration
from ampel_blazar.readers import read_bands
from ampel_blazar.service.demo import write_counts, write_curve
from ampel_blazar.service.running import run_channel
from ampel_blazar.store.connection import data_database

sys.path.append(str(Path(__file__).parents[2] / "benchmarks"))
from broker_rig import flaring_counts, running_mongod, write_calibration, write_channel

#: The database is stored in the middle of both flares, and the files go on to their ends.
STORED_ROWS, STORED_UNTIL = 64, 59478


def write_sample(folder):
    counts = flaring_counts(120, [60])
    flares = [(59480, 15, 3)]
    (curve,) = simulate_blazar(start_mjd=59000, days=540, seed=0, flares=flares, bands=["gamma"])
    settings = AnomalySettings(train_until=59440, effort="quick", hidden_units=4)
    model = train([curve], settings)
    model.save(folder / "model")
    for plot in (folder / "model").glob("*.png"):
        plot.unlink()
    calibration = Path(write_calibration(folder / "calibration.json", counts[:50], buffer=20))
    channel = write_channel(
        folder / "channel.yml",
        {"A": {"counts": "counts.csv"}, "B": {"gamma": "gamma.csv"}},
        counts={"gamma": 1e-9, "buffer": 20, "calibration": calibration.name},
        anomaly={"model": "model", "train_until": 59440, "error_samples": 5},
        publish={"counts_quiet_days": 0.02},
    )
    write_counts(folder / "counts.csv", counts[:STORED_ROWS])
    write_curve(folder / "gamma.csv", curve.until(STORED_UNTIL))
    with tempfile.TemporaryDirectory() as out, running_mongod(Path(out, "mongo")) as mongod:
        run_channel(
            load_channel(channel, out_dir=Path(out)), mongod.uri, follow=False, progress=no_progress
        )
        with data_database(mongod.uri) as db:
            dump = {name: list(db[name].find()) for name in sorted(db.list_collection_names())}
        text = json_util.dumps(dump, json_options=json_util.CANONICAL_JSON_OPTIONS)
    text = text.replace(str(folder.resolve()), ".").replace(out, ".")
    (folder / "database.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))
    write_counts(folder / "counts.csv", counts)
    write_curve(folder / "gamma.csv", curve)
    steps = model.scan(read_bands([f"gamma={folder / 'gamma.csv'}"]), after=59470, error_samples=0)[
        :10
    ]
    expected = {
        "threshold": Calibration.from_bytes(calibration.read_bytes(), source="").threshold(1),
        "sigma": [step.sigma for step in steps],
        "far_per_year": [step.far_per_year for step in steps],
    }
    (folder / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    write_sample(Path(sys.argv[1]))
