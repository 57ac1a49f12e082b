"""trigger, calibrate and sensitivity, as users call them."""

import numpy as np
import pytest

from ampel_blazar.counts import Calibration, Flare
from ampel_blazar.counts.calibration.instrument import Sky
from ampel_blazar.counts.calibration.sensitivity import _observed_starts


@pytest.fixture(autouse=True)
def brief_simulations(monkeypatch):
    monkeypatch.setattr("ampel_blazar.counts.calibration.simulation._QUICK_CELLS", 100_000)


@pytest.fixture
def flaring(steady, write_counts):
    return write_counts(steady(150, 2, rho=np.where(np.arange(150)[:, None] >= 100, [1, 4], 1)))


def test_the_flare_of_pks_2155(cli_json, shared):
    path = shared / "data/hess_pks2155/pks2155_onoff_2min.csv"
    result = cli_json("trigger", path, "--gamma", 1.2e-7)
    scores = [result["updates"][row - 1]["d_max"] for row in (20, 21, 76, 210)]
    assert scores == pytest.approx([15.0615, 16.4021, 74.7377, 42.3137], abs=1e-4)
    (trigger,) = result["triggers"]
    assert trigger["mjd"] == pytest.approx(53945.88191, abs=1e-5)
    assert trigger["peak"]["d_max"] == scores[2]


@pytest.mark.parametrize("test", ["hawc", "template"])
def test_trigger_describes_a_flare(cli_json, flaring, test):
    result = cli_json("trigger", flaring, "--test", test, "--crab-excess", "0=0.001,1=1.5")
    (trigger,) = result["triggers"]
    assert len(result["updates"]) == 150
    assert result["false_alarms_per_year"] == pytest.approx(1)
    assert trigger["start_mjd"] == pytest.approx(60000 + 100 / 720)
    assert trigger["peak"]["far_per_year"] < trigger["far_per_year"] < 1
    assert trigger["peak"]["flux_crab"] == pytest.approx(
        2, abs=3 * trigger["peak"]["flux_crab_err"]
    )
    assert trigger["peak"]["shares"]["1"] > 0.99


def test_trigger_prints_and_plots(cli, flaring, tmp_path):
    assert "1: 100%" in cli("trigger", flaring, "--plot", tmp_path / "t.png").stdout
    assert (tmp_path / "t.png").stat().st_size
    assert "No trigger" in cli("trigger", flaring, "--gamma", 1e-7, "--k", 1e4).stdout


def test_bad_intervals_and_monitoring_remove_a_glitch(cli_json, flaring, tmp_path):
    (tmp_path / "rates.csv").write_text("mjd,rate\n60000.1,100\n60000.138,120\n")
    for option in ("--bad-interval", 60000.138, 60001), ("--monitoring", tmp_path / "rates.csv"):
        result = cli_json("trigger", flaring, *option)
        assert (len(result["updates"]), result["triggers"]) == (99, [])


def test_a_stored_calibration_sets_the_threshold(cli, cli_json, refused, flaring, tmp_path):
    file = tmp_path / "new/calibration.json"
    curve = cli_json("calibrate", flaring, "--years", 3, "--out", file)["curve"]
    assert (curve[0]["gamma"], curve[0]["extrapolated"]) == (1e-4, False)
    assert curve[0]["per_year"] == pytest.approx(curve[0]["alarms"] / 3, rel=0.3)
    assert (curve[-1]["alarms"], curve[-1]["extrapolated"]) == (0, True)
    words = "trigger", flaring, "--calibration", file
    result = cli_json(*words, "--false-alarms-per-year", curve[30]["per_year"])
    assert result["threshold"] == pytest.approx(-np.log(1e-7))
    assert f"{file}: the calibration was made with buffer = 300" in refused(*words, "--buffer", 50)


def test_calibrate_derives_the_corrections(cli, cli_json, tmp_path):
    crab, far = cli_json("calibrate", "--years", 2, "--dec", 22, "--dec", 59)["declinations"]
    assert crab["correction"] == 1
    assert far["correction"] > 5
    file, plot = tmp_path / "c.json", tmp_path / "c.png"
    table = cli("calibrate", "--years", 2, "--steady", "--out", file, "--plot", plot).stdout
    assert 0.3 < float(table.split()[-1]) < 2
    assert Calibration.from_bytes(file.read_bytes(), source=file).steady_excess
    assert plot.stat().st_size


def test_sensitivity_is_the_papers(cli_json):
    result = cli_json("sensitivity", "--gamma", 4.2e-9, "--flux", 3, "--flux", 5.5, "--flares", 400)
    faint, bright = result["points"]
    assert faint["probability"] == pytest.approx(0.10, abs=0.05)
    assert bright["probability"] == pytest.approx(0.50, abs=0.07)
    assert bright["minutes_lo"] < bright["minutes"] < faint["minutes"] < 60


def test_the_template_test_sees_more_at_the_same_rate(cli_json):
    words = "sensitivity", "--flux", 4, "--flares", 200, "--years", 2, "--test"
    hawc, template = (cli_json(*words, test)["points"][0] for test in ("hawc", "template"))
    assert template["probability"] > hawc["probability"] + 0.1


def test_sensitivity_of_a_users_counts(cli, flaring, tmp_path):
    words = "sensitivity", flaring, "--gamma", 1e-9, "--flux", 0, "--flux", 1000, "--flares", 20
    lines = cli(*words, "--plot", tmp_path / "s.png").stdout.splitlines()
    assert "flux (background)" in lines[0]
    assert " 0.0%" in lines[2]
    assert "100.0%" in lines[3]
    assert (tmp_path / "s.png").stat().st_size


def test_flares_start_uniformly_wherever_some_of_them_is_seen():
    sky = Sky.hawc(22)
    starts = _observed_starts(sky, 0.1, np.random.default_rng(0), 20_000)
    expected = np.linspace(-0.1, sky.means.stop[-1], 11)
    assert np.quantile(starts, np.linspace(0, 1, 11)) == pytest.approx(expected, abs=0.004)


@pytest.mark.parametrize(
    ("shape", "peak", "at"), [("square", 1, None), ("linear", 2, 0.5), ("exponential", 3.157, 0.2)]
)
def test_every_shape_has_the_same_fluence(shape, peak, at):
    edges = np.linspace(-1, 2, 30_001)
    flux = Flare(0, 24, 5, shape).flux(edges[:-1], edges[1:])
    assert (flux.mean() * 3, flux.max()) == pytest.approx((5, 5 * peak), rel=1e-3)
    assert at is None or edges[flux.argmax()] == pytest.approx(at, abs=1e-3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["trigger", "--gamma", 1e-7, "--false-alarms-per-year", 1], "not both"),
        (["trigger", "--gamma", 2], "--gamma"),
        (["trigger", "--buffer", 1], "--buffer"),
        (["trigger", "--crab-excess", "1,x"], "--crab-excess"),
        (["trigger", "--crab-excess", "1,2,3"], "counts.csv: crab_excess has 3 values"),
        (["trigger", "--bad-interval", 5e4, 7e4], "every observation lies in a bad interval"),
        (["calibrate", "--years", "nan"], "--years"),
        (["calibrate", "--dec", 20], "takes the place of COUNTS"),
    ],
)
def test_bad_options_are_refused(refused, flaring, words, cause):
    assert cause in refused(*words, flaring)


def test_bad_input_is_refused(refused, tmp_path):
    path = tmp_path / "bad.csv"
    path.write_text(
        "mjd_start,mjd_stop,n_on,n_off,alpha\n6e4,60000.1,1,2,1\n60001,60001.1,-1,2,1\n"
    )
    assert "negative" in refused("trigger", path, "--gamma", 1e-7)
    assert "never rises" in refused("calibrate", "--dec", -60)
