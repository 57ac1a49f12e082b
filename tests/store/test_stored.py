"""What earlier releases stored opens whole, and what later ones store is left alone."""

import gzip
import json
from pathlib import Path

import pytest
from bson import json_util

from ampel_blazar.anomaly import Model
from ampel_blazar.counts import Calibration
from ampel_blazar.readers import read_bands
from ampel_blazar.store.database import FORMAT_VERSION
from broker_rig import flaring_counts

SAMPLES = sorted(path.parent for path in Path(__file__).parents[1].glob("stored/*/expected.json"))


@pytest.fixture(params=SAMPLES, ids=lambda path: path.name)
def sample(request):
    return request.param


def test_a_stored_calibration_and_model_give_what_they_gave(sample):
    expected = json.loads((sample / "expected.json").read_text())
    calibration = Calibration.from_bytes((sample / "calibration.json").read_bytes(), source="")
    assert calibration.threshold(1) == pytest.approx(expected["threshold"])
    curves = read_bands([f"gamma={sample / 'gamma.csv'}"])
    steps = Model.load(sample / "model").scan(curves, after=59470, error_samples=0)[:10]
    # Processors round the networks' sums differently.
    assert [step.sigma for step in steps] == pytest.approx(expected["sigma"], abs=0.02)
    rates = [step.far_per_year for step in steps]
    assert rates == pytest.approx(expected["far_per_year"], rel=0.05, abs=0)


def test_a_stored_database_carries_its_episodes_on(sample, site):
    dump = json_util.loads(gzip.decompress((sample / "database.json.gz").read_bytes()))
    for name, documents in dump.items():
        if documents:
            site.db[name].insert_many(documents)
    told = [record["news"]["episode"] for record in dump["blazar_notice"] if "notice" in record]
    assert site.command("report").exit_code == 0
    assert all(episode in (site.out / "report.html").read_text() for episode in told)

    site.channel = sample / "channel.yml"
    notices = site.run()["notices"]
    assert {n["id"] for n in notices if n["reason"] == "end"} == set(told)
    assert len(set(told)) == 2
    for episode in set(told):
        numbers = [notice["record_number"] for notice in notices if notice["id"] == episode]
        assert numbers[0] == told.count(episode) + 1


def test_a_model_that_knows_none_of_the_feeds_is_an_error(sample, site):
    feeds = {"A": {"renamed": str(sample / "gamma.csv")}}
    site.configure(feeds, anomaly={"model": str(sample / "model")})
    (problem,) = site.run(exit_code=1)["problems"]
    assert "knows the bands gamma, and the feeds give renamed" in problem


def test_a_newer_database_is_refused_untouched(site):
    site.run(flaring_counts(10))
    site.db.blazar_format.update_one({}, {"$set": {"version": FORMAT_VERSION + 1}})

    def fingerprint():
        names = (f"{site.prefix}_{name}" for name in ("data", "var", "ext"))
        return [site.client[name].command("dbHash")["md5"] for name in names]

    before = fingerprint()
    for words in ["run", site.channel], ["status"], ["retract", "any"]:
        result = site.command(*words)
        assert result.exit_code == 1
        assert f"format version {FORMAT_VERSION + 1}" in result.stderr
    assert fingerprint() == before
