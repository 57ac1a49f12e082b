"""From event lists on disk to notices."""

import json
from pathlib import Path

import erfa
import numpy as np
import pytest
import yaml

from ampel_blazar import Counts
from ampel_blazar.core import merge_counts, to_mjd
from ampel_blazar.counts import CountSettings, calibrate
from ampel_blazar.store.packing import unpack
from events_rig import (
    LAT_EPOCH,
    TARGET,
    joined,
    lat_sky,
    lat_source,
    run_events,
    write_photons,
    write_run,
)

DAY = 86400


def calibration_file(site, bins, buffer):
    """It spares the channel its own simulations."""
    path = site.folder / "calibration.json"
    quiet = Counts.of(range(50), range(1, 51), np.ones((50, bins)), 12, 1 / 12)
    made = calibrate(quiet, CountSettings(buffer=buffer), years=100, threads=1)
    path.write_bytes(made.to_bytes())
    return str(path)


def watch_folder(site, bins, **counts):
    site.configure(
        targets=[{"name": "A", "ra": TARGET[0], "dec": TARGET[1], "feeds": {"events": "events"}}],
        counts=site.counts | {"calibration": calibration_file(site, bins, 50)} | counts,
        publish={"counts_quiet_days": 1},
    )
    return site.folder / "events"


def test_a_new_zenith_angle_is_no_flare_and_a_flare_in_a_growing_run_is_one(site):
    runs = watch_folder(site, bins=3, crab_excess=[5, 5, 5])
    write_run(runs / "low.fits", run_events(0, 1200), [0, 1200], ALT_PNT=40.0)
    write_run(runs / "high.fits", run_events(2000, 3200, source_rate=0.5), [2000, 3200])
    flare = run_events(4000, 4600, source_rate=5)
    write_run(runs / "flare.fits", flare, [4000, 4001])
    assert site.run()["notices"] == []
    write_run(runs / "flare.fits", flare, [4000, 4600])
    for _ in range(2):
        site.run()
    assert site.reasons[0] == "detection"
    assert site.notices[0]["flux_crab"] > 10
    stored = [unpack(entry["data"]).counts for entry in site.db.blazar_measurement.find()]
    counts = merge_counts([part for part in stored if part])
    assert (counts.stop - counts.start).sum() * DAY == pytest.approx(3000, abs=0.1)


def test_each_photon_above_10_gev_of_an_episode_is_reported(site, assert_valid):
    rng, start = np.random.default_rng(0), 7000 * DAY
    span, flaring = (start, start + 20 * DAY), (start + 10 * DAY, start + 13 * DAY)
    flare = lat_source(rng, 3000, flaring)
    photons = joined(lat_sky(rng, 40_000, span), lat_source(rng, 300, span), flare)
    write_photons(watch_folder(site, bins=5) / "photons.fits", photons, span)
    site.run()
    assert (site.reasons[0], site.reasons[-1]) == ("detection", "end")
    last = site.notices[-1]
    file = site.out / f"notices/{last['notice_id']}.json"
    assert_valid(json.loads(file.read_text()), file.with_suffix(".xml").read_bytes())
    for notice in site.notices:
        assert all(p["time"] <= notice["observation_stop"] for p in notice.get("photons", ()))
    told = {round(photon["energy"] * 1000, -1): photon for photon in last["photons"]}
    near = erfa.seps(*np.radians(TARGET), *np.radians([flare["RA"], flare["DEC"]])) < np.radians(
        0.3
    )
    hard = np.flatnonzero(near & (flare["ENERGY"] > 10_000))
    assert len(hard) > 10
    for photon in hard:
        own = told[round(flare["ENERGY"][photon], -1)]
        mjd = LAT_EPOCH + flare["TIME"][photon] / DAY
        assert to_mjd(own["time"]) == pytest.approx(mjd, abs=1e-4)
        assert own["background_probability"] < 0.2
    assert f"{max(told) / 1000:.0f} GeV" in (site.out / "report.html").read_text()


def test_the_example_finds_the_flare_of_pks_2155_and_none_of_the_crab(site, shared):
    example = Path(__file__).parents[2] / "examples/pks2155-304-dl3.yml"
    channel = yaml.safe_load(example.read_text())
    channel["counts"]["calibration"] = calibration_file(site, 3, 300)
    site.channel.write_text(yaml.safe_dump(channel))
    result = site.command("run", site.channel, "--data", shared / "data", "--json")
    assert result.exit_code == 0, result.stderr
    notices = json.loads(result.stdout)["notices"]
    assert {(notice["event_name"], notice["id"]) for notice in notices} == {
        ("PKS 2155-304", notices[0]["id"])
    }
    assert 53945.871 < to_mjd(notices[0]["trigger_time"]) < 53945.891  # in the second run
