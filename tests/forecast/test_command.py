"""`forecast`, on the demo's real table and on simulated ones."""

from importlib.resources import files

import numpy as np
import pytest
from numpy.testing import assert_allclose

BL_LAC = files("ampel_blazar.service") / "data/bl_lac_lat.csv"
NUMBERS = ("usual_flux", "p_high", "p_peak", "flux_10", "flux_50", "flux_90")


def test_the_steps_are_the_librarys_in_the_files_own_unit(cli_json, forecaster, blazar, write):
    curve = blazar(bins=80)
    found = cli_json("forecast", write("source.csv", curve), "--unit", "mJy")
    expected = forecaster.forecast(curve)
    assert (found["unit"], found["calibrated"]) == ("mJy", True)
    assert [step["mjd"] for step in found["steps"]] == list(curve.stop)
    assert {step[name] for step in found["steps"][:19] for name in NUMBERS} == {None}
    for name in NUMBERS:
        assert_allclose([step[name] for step in found["steps"][19:]], getattr(expected, name)[19:])


def test_after_and_until_cut_the_steps_and_change_none(cli_json):
    whole = cli_json("forecast", BL_LAC)["steps"]
    part = cli_json("forecast", BL_LAC, "--after", "2020-07-01", "--until", 59100)["steps"]
    assert part == [step for step in whole if 59031 < step["mjd"] <= 59100]


def test_lat_leads_and_other_bands_are_said_to_be_uncalibrated(cli, cli_json, blazar, write):
    both = write("optical.csv", blazar(band="r")), write("gamma.csv", blazar(bins=50))
    found = cli_json("forecast", *both)
    assert (found["band"], found["caveat"]) == ("lat", None)
    assert [(band["band"], band["calibrated"]) for band in found["other_bands"]] == [("r", False)]
    result = cli("forecast", *both)
    assert result.stdout.count("uncalibrated") == 1
    assert "band r are uncalibrated" in result.stderr


def test_each_file_is_a_target_in_the_order_given(cli, cli_json, blazar, write, tmp_path):
    paths = [write("b.csv", blazar(1)), write("a.csv", blazar(2)), write("c.csv", blazar()[:5])]
    found = cli_json("forecast", "--each", *paths, "--min-probability", 0.12)
    assert [target["file"] for target in found["targets"]] == list(map(str, paths))
    assert found["targets"][1]["steps"] == cli_json("forecast", paths[1])["steps"]
    chosen = next(row for row in found["thresholds"] if row["threshold"] == 0.12)
    assert chosen["targets"] == 2
    assert 0 < chosen["caught"] <= chosen["flares"]
    table = cli("forecast", "--each", tmp_path, "--min-probability", 0.12).stdout
    row = next(line for line in table.splitlines() if "in use" in line)
    assert f"({chosen['caught']} of {chosen['flares']})" in row
    assert f"({chosen['worth_it']} of {chosen['alerts']})" in row
    assert "needs 20 bins" in table


@pytest.mark.parametrize("bins", [1, 25, 300])
def test_the_plot_is_drawn(cli, blazar, write, tmp_path, bins):
    result = cli(
        "forecast", write("$.csv", blazar(bins=bins, lost=0)), "--plot", tmp_path / "f.svg"
    )
    assert result.exit_code == 0
    assert "p_peak" in (tmp_path / "f.svg").read_text()


def test_bad_input_is_named_and_nothing_is_printed(cli, tmp_path):
    (tmp_path / "empty").mkdir()
    counts = tmp_path / "counts.csv"
    counts.write_text("mjd_start,mjd_stop,n_on,n_off,alpha\n60000,60001,1,9,0.1\n")
    for words, message in [
        (["--each", BL_LAC, counts], "counts.csv: holds on and off counts"),
        (["--each", tmp_path / "empty"], "empty: the folder holds no files"),
        ([BL_LAC, "--model", counts], "counts.csv: not a forecaster"),
        ([BL_LAC, "--min-probability", np.nan], "--min-probability"),
    ]:
        result = cli("forecast", *words, "--json")
        assert (result.exit_code != 0, result.stdout) == (True, "")
        assert message in result.stderr
