import numpy as np
import pytest
from astropy.table import Table

from ampel_blazar import InputError
from ampel_blazar.readers.archives.icecat import read_event_list

ICECAT_HEADER = (
    "NAME,RUNID,EVENTID,START,EVENTMJD,RA,DEC,"
    "RA_ERR_PLUS,RA_ERR_MINUS,DEC_ERR_PLUS,DEC_ERR_MINUS,FAR,SIGNAL"
)


@pytest.fixture
def write(tmp_path):
    def write(name, *lines):
        (tmp_path / name).write_text("\n".join(lines) + "\n")
        return tmp_path / name

    return write


@pytest.fixture
def daily(write):
    def daily(name, levels, days):
        rows = (f"{58000 + n},{58001 + n},{x},0.1" for n, x in enumerate(np.repeat(levels, days)))
        return write(name, "mjd_start,mjd_stop,flux,flux_err", *rows)

    return daily


@pytest.fixture
def curve(daily):
    """A hundred days, with a flare from MJD 58040 to 58060."""
    return daily("a $\\curve$.csv", [1, 9, 1], [40, 20, 40])


@pytest.fixture
def counts(write):
    rows = (f"{58000 + n},{58001 + n},{10 + 50 * (n >= 15)},100,0.1" for n in range(20))
    return write("counts.csv", "mjd_start,mjd_stop,n_on,n_off,alpha", *rows)


def summary(result):
    return [(b["start_mjd"], b["stop_mjd"], round(b["value"], 6)) for b in result["blocks"]]


@pytest.mark.parametrize("method", ["mlb", "bayesian"])
def test_blocks_of_a_curve_and_of_counts(cli_json, curve, counts, method):
    expected = [(58000, 58040, 1), (58040, 58060, 9), (58060, 58100, 1)]
    assert summary(cli_json("blocks", curve, "--method", method)) == expected
    expected = [(58000, 58015, 0), (58015, 58020, 5)]
    assert summary(cli_json("blocks", counts, "--method", method)) == expected


def test_options_set_the_prior_and_the_period(cli_json, curve):
    strict = cli_json("blocks", curve, "--false-change", 0.01)["prior"]
    assert cli_json("blocks", curve, "--simulate", 400)["prior"] < strict
    assert len(cli_json("blocks", curve, "--prior", 1e9)["blocks"]) == 1
    cut = cli_json("blocks", curve, "--since", 58050, "--until", "2017-11-13")
    assert summary(cut) == [(58050, 58060, 9), (58060, 58070, 1)]


def test_a_messy_file_gives_the_tidy_answer(cli_json, write):
    rows = "58003,9,0.1", "58000,1,0.1", "58001,nan,0.1", "58002,9,0", "58000,1.2,0.1"
    result = cli_json("blocks", write("messy.csv", "mjd,flux,flux_err", *rows))
    assert summary(result) == [(58000, 58001, 1.1), (58001, 58003, 9)]


def test_only_upper_limits_give_no_blocks(cli, cli_json, write, tmp_path):
    path = write("limits.csv", "mjd,flux,flux_err,upper_limit", "58000,1,0,1", "58001,2,0,1")
    result = cli_json("blocks", path, "--plot", tmp_path / "limits.png")
    assert (result["blocks"], result["upper_limits"]) == ([], 2)
    assert "limits.csv: too little history" in cli("duty-cycle", path).stderr


def test_choosing_a_band(cli, cli_json, write):
    rows = "58000,15,0.1,g", "58000,14,0.1,r", "58001,14,0.1,r"
    path = write("two.csv", "mjd,mag,mag_err,band", *rows)
    assert cli_json("blocks", path, "--band", "g")["blocks"][0]["value"] == 15
    assert "using r of g, r" in cli("blocks", path).stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("blocks", "--band", "z"), "no band 'z'"),
        (("blocks", "--since", 59000), "no measurements in this period"),
        (("blocks", "--since", 2, "--until", 1), "before --until"),
        (("blocks", "--confidence", 4), "needs --method mlb"),
        (("blocks", "--prior", 4, "--simulate", 200), "takes the place"),
        (("blocks", "--simulate", 3), "at least 100"),
        (("duty-cycle", "--until", 58001), "too little history"),
    ],
)
def test_mistakes_get_a_message(cli, curve, words, message):
    result = cli(words[0], curve, *words[1:])
    assert result.exit_code
    assert message in result.stderr


def test_a_file_without_rows_is_named(cli, write):
    result = cli("blocks", write("none.csv", "mjd,flux,flux_err"))
    assert result.exit_code
    assert "none.csv" in result.stderr


def test_duty_cycle_with_a_reference(cli_json, curve, daily, tmp_path):
    faint, plot = daily("faint.csv", [0, 3], [95, 5]), tmp_path / "duty.png"
    result = cli_json("duty-cycle", curve, "--reference", faint, "--sigma", 2.5, "--plot", plot)
    assert result["level"] == pytest.approx(1)
    assert result["duty_cycle"] == pytest.approx({"1": 0.2, "2.5": 0.2, "3": 0.2})
    assert result["instrumental_share"]["3"] == pytest.approx(0.25)
    assert result["present_state"] == "characteristic"
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_bayesian_states_resolve_a_weak_flare_that_passes_the_chi_square_test(cli_json, daily):
    weak = daily("weak.csv", [1, 1.15], [90, 10])
    assert cli_json("duty-cycle", weak)["duty_cycle"]["3"] == 0
    assert cli_json("duty-cycle", weak, "--method", "bayesian")["duty_cycle"]["3"] == 0.1


def test_each_command_prints_a_table_and_draws(cli, curve, counts, write, tmp_path):
    events = write("times.txt", "58010", "58045")
    for words, text in [
        (("blocks", counts), "2017-09-19 00:00"),
        (("duty-cycle", counts), "25.0%"),
        (("coincidence", curve, events), "0.36"),
    ]:
        plot = tmp_path / f"{words[0]}.svg"
        assert text in cli(*words, "--plot", plot).stdout
        assert "<svg" in plot.read_text()


def test_icecat_is_matched_by_its_box_within_its_own_years(cli, cli_json, curve, write):
    events = write(
        "icecat.csv",
        ICECAT_HEADER,
        "IC1,1,1,2017-10-04 00:00:00,58030,200,0,1,1,1,1,1.3,0.5",
        "IC2,2,2,2017-10-19 00:00:00,58045,97,12,4,1,1,3,1.3,0.5",
        "IC3,3,3,2017-11-23 00:00:00,58080,97,12,1,4,3,1,1.3,0.5",
    )
    result = cli_json("coincidence", curve, events, "--ra", 100, "--dec", 10, "--targets", 2)
    assert [(match["id"], match["state"]) for match in result["matches"]] == [("IC2", "flaring")]
    assert (result["p_value"], result["p_value_corrected"]) == pytest.approx((0.4, 0.64))
    assert "give --ra and --dec" in cli("coincidence", curve, events).stderr


@pytest.mark.parametrize(
    "lines",
    [
        ("58045.5", "58010"),
        ("mjd", "58010", "58045.5", "58010"),
        ("# two events", "2017-10-19T12:00:00", "2017-09-14T00:00:00"),
        ("name,time", "a,2017-10-19 12:00", "a,2017-09-14"),
        ("mjd,ra,dec,radius", "58010,,,", "58045.5,10,20,1"),
    ],
)
def test_plain_lists_of_events(write, lines):
    listed = read_event_list(write("events.txt", *lines))
    assert [event.mjd for event in listed.events] == [58010, 58045.5]
    assert listed.since is None


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (("",), "empty"),
        (("a,b", "1,2"), "no column mjd"),
        (("name,mjd", "a,58000", "b,"), "line 3: the event has no time"),
        (("mjd,ra", "58000,10"), "line 2: a position needs both"),
        (("mjd,ra,dec", "58000,10,20"), "needs the column radius"),
        (("mjd,ra,dec,radius", "58000,10,200,1"), "not in degrees"),
        (("mjd,ra,dec,radius", "58000,10,20,-1"), "between 0 and 180"),
        (("mjd,ra,dec,ra_err_plus", "58000,10,20,1"), "error box needs"),
    ],
)
def test_bad_lists_of_events(write, lines, message):
    with pytest.raises(InputError, match=message):
        read_event_list(write("events.csv", *lines))


def test_the_real_icecat_holds_the_neutrino_of_txs_0506(shared, cli_json, curve):
    path = shared / "data/catalogs/IceCube_Gold_Bronze_Tracks.csv"
    table, events = Table.read(path), read_event_list(path).events
    assert sorted(event.id for event in events) == sorted(table["NAME"])
    assert len(events) == 348
    result = cli_json("coincidence", curve, path, "--ra", 77.358, "--dec", 5.693)
    assert {"IC170922A": "quiet"}.items() <= {
        m["id"]: m["state"] for m in result["matches"]
    }.items()


def test_the_real_flare_of_pks_2155_rises_and_falls(shared, cli_json):
    result = cli_json("blocks", shared / "data/hess_pks2155/pks2155_onoff_2min.csv")
    values = [block["value"] for block in result["blocks"]]
    assert max(values) > 5 * max(values[0], values[-1])
    assert sum(block["points"] for block in result["blocks"]) == 210
