"""The examples on real flares, the demo, and a first channel."""

import json
from itertools import pairwise
from pathlib import Path

import pytest

from ampel_blazar.anomaly import simulate_blazar
from ampel_blazar.channel.loading import load_channel
from ampel_blazar.core.time import to_mjd
from ampel_blazar.service.demo import write_counts, write_curve
from broker_rig import flaring_counts

EXAMPLES = Path(__file__).parents[2] / "examples"


def run_example(site, name, data, assert_valid):
    result = site.command("run", EXAMPLES / name, "--data", data, "--json")
    assert result.exit_code == 0, result.stderr
    notices = json.loads(result.stdout)["notices"]
    for notice in notices:
        assert_valid(notice, (site.out / "notices" / f"{notice['notice_id']}.xml").read_bytes())
    return notices


def test_pks_2155_is_one_episode(site, shared, assert_valid):
    notices = run_example(site, "pks2155-304.yml", shared / "data", assert_valid)
    assert len({notice["id"] for notice in notices}) == 1
    assert to_mjd(notices[0]["trigger_time"]) == pytest.approx(53945.88191, abs=1e-5)
    d_max = [d for result in site.db.t2.find().sort("_id") for d in result["body"][0]["d_max"]]
    expected = [15.0615, 16.4021, 74.7377, 42.3137]
    assert [d_max[row - 1] for row in (20, 21, 76, 210)] == pytest.approx(expected, abs=1e-4)


def test_steady_counts_in_its_place_give_no_notice(site, assert_valid):
    write_counts(site.folder / "hess_pks2155/pks2155_onoff_2min.csv", flaring_counts(210))
    assert run_example(site, "pks2155-304.yml", site.folder, assert_valid) == []
    assert site.db.t2.count_documents({"code": 0}) > 0


def test_bl_lac_has_notices_while_its_known_flares_rise(site, shared, assert_valid):
    notices = run_example(site, "bl-lac.yml", shared / "data", assert_valid)
    alarms = [to_mjd(n["observation_stop"]) for n in notices if n["alert_type"] != "update"]
    for start, peak in (58594, 58608), (59055, 59082), (59108, 59130):
        assert any(start <= mjd <= peak for mjd in alarms), start
    assert {"forecast", "rise"} <= {notice["detector"] for notice in notices}
    trained = {notice["id"] for notice in notices if notice["detector"] != "forecast"}
    assert len(trained) < 30
    starts = sorted({to_mjd(notice["trigger_time"]) for notice in notices})
    assert min(later - earlier for earlier, later in pairwise(starts)) > 10


def test_the_demo_receives_the_flares_that_it_injects(cli_json, tmp_path):
    result = cli_json("demo", "--out", tmp_path)
    assert {notice["alert_tense"] for notice in result["received"]} == {"injection"}
    real = [n for n in result["received"] if n["event_name"] == result["real"]["target"]]
    assert {notice["detector"] for notice in real} == {"forecast"}
    assert (result["real"]["peak_start_mjd"], result["real"]["peak_stop_mjd"]) == (59081, 59084)
    flares = [flare for flare in result["injected"] if flare["start_mjd"]]
    assert len(flares) == 2
    for flare in flares:
        own = [notice for notice in result["received"] if notice["event_name"] == flare["target"]]
        triggers = [to_mjd(notice["trigger_time"]) for notice in own]
        assert any(flare["start_mjd"] <= mjd <= flare["best_before_mjd"] for mjd in triggers)


def test_the_demo_does_not_overwrite_another_run(cli, tmp_path):
    (tmp_path / "mongo").mkdir()
    assert "would overwrite" in cli("demo", "--out", tmp_path).stderr
    assert (tmp_path / "mongo").exists()


def test_init_writes_a_channel_that_runs(site, cli):
    write_counts(site.folder / "on: off.csv", flaring_counts(200, [60]))
    curves = simulate_blazar(start_mjd=59000, days=400, seed=0, bands=["gamma", "xray"])
    files = [site.folder / write_curve(site.folder / f"{c.band}.csv", c) for c in curves]
    site.channel = site.folder / "new" / "channel.yml"
    words = ["init", '3C "279" #1', *files, f"hawc={site.folder / 'on: off.csv'}"]
    words += ["--ra", "12:56:11.2", "--dec", "-05:47:22", "--out", site.channel]
    assert cli(*words, "--train-until", "2030-01-01").exit_code == 0
    (target,) = load_channel(site.channel).targets
    assert (target.name, list(target.feeds)) == ('3C "279" #1', ["gamma", "xray", "hawc"])
    assert (target.ra, target.dec) == pytest.approx((194.0467, -5.7894), abs=1e-4)
    assert site.run()["notices"][0]["event_name"] == target.name
    assert "exists already" in cli(*words).stderr
