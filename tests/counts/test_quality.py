"""The quality cuts, and counts made from simulated events."""

import numpy as np
import pytest
from astropy import units
from astropy.coordinates import AltAz, EarthLocation, SkyCoord
from astropy.table import Table
from astropy.time import Time
from astropy.utils import iers
from hypothesis import given
from hypothesis import strategies as st

from ampel_blazar import InputError
from ampel_blazar.counts import CountSettings, pauses, scan_counts, usable
from ampel_blazar.counts.events.event_list import Events, unstable_intervals
from ampel_blazar.counts.events.integration import DirectIntegration
from ampel_blazar.readers import read_counts

START, HOUR, LATITUDE, LONGITUDE = 58000.0, 1 / 24, 19.0, -97.3
THRESHOLD = -np.log(1.2e-7)


def sidereal_time(mjd):
    return 280.46062 + 360.98564736629 * (mjd - 51544.5) + LONGITUDE


# It culminates 5 hours after the events begin.
RA, DEC = sidereal_time(START + 5 * HOUR) % 360, 22.0


def showers(generator, begin, end, per_second, *, power=7):
    """Events whose rate per solid angle follows a power of the cosine of the zenith angle."""
    size = generator.poisson((end - begin) * 3600 * per_second)
    mjd = START + generator.uniform(begin, end, size) * HOUR
    up, azimuth = generator.random(size) ** (1 / (power + 1)), generator.uniform(0, 2 * np.pi, size)
    north, east = np.sqrt(1 - up**2) * [np.cos(azimuth), np.sin(azimuth)]
    sin, cos = np.sin(np.radians(LATITUDE)), np.cos(np.radians(LATITUDE))
    ra = (sidereal_time(mjd) + np.degrees(np.arctan2(east, up * cos - north * sin))) % 360
    return np.array([mjd, ra, np.degrees(np.arcsin(up * sin + north * cos))])


def photons(generator, begin, end, size):
    mjd = START + generator.uniform(begin, end, size) * HOUR
    return np.array([mjd, generator.normal(RA, 0.5, size), generator.normal(DEC, 0.5, size)])


def event_table(*parts):
    mjd, ra, dec = np.hstack(parts)
    return Table({"mjd": mjd, "ra": ra, "dec": dec, "bin": np.arange(len(mjd)) % 2})


def accumulated(table):
    events = Events.of(table, latitude=LATITUDE, longitude=LONGITUDE)
    counts = DirectIntegration(events, np.array([2.0, 1.5])).counts(RA, DEC)
    return counts, unstable_intervals(events)


def highest(counts):
    return scan_counts(counts, CountSettings()).d_max.max()


@pytest.fixture(scope="module")
def quiet():
    return showers(np.random.default_rng(0), 0, 9, 20)


def test_a_stable_detector_gives_poisson_counts_and_no_pause(quiet):
    counts, paused = accumulated(event_table(quiet))
    background = counts.alpha * counts.n_off
    assert paused == []
    assert len(counts) == pytest.approx(191, abs=1)
    assert counts.n_on.sum() == pytest.approx(background.sum(), rel=0.05)
    variance = counts.alpha * (counts.n_on + counts.n_off)
    assert ((counts.n_on - background) / np.sqrt(variance)).std() == pytest.approx(1, abs=0.12)
    assert highest(counts) < 9


def test_a_flare_survives_the_cuts(quiet):
    counts, paused = accumulated(event_table(quiet, photons(np.random.default_rng(1), 5, 5.5, 400)))
    scan = scan_counts(usable(counts, paused), CountSettings())
    assert scan.start_mjd[scan.d_max.argmax()] == pytest.approx(START + 5 * HOUR, abs=0.003)
    assert scan.d_max.max() > THRESHOLD
    assert (counts.n_on - counts.alpha * counts.n_off).sum() == pytest.approx(400, abs=150)


@pytest.mark.parametrize("kind", ["shift of response", "spike"])
def test_a_glitch_triggers_without_the_cuts_and_not_with_them(quiet, kind):
    generator = np.random.default_rng(2)
    if kind == "spike":
        table = event_table(quiet, showers(generator, 5, 5.05, 20, power=100))
    else:
        table = event_table(
            quiet[:, quiet[0] < START + 5 * HOUR], showers(generator, 5, 9, 20, power=14)
        )
    counts, paused = accumulated(table)
    ((start, stop),) = paused
    assert START + 4.6 * HOUR < start <= START + 5 * HOUR
    assert START + 7 * HOUR <= stop < START + 7.4 * HOUR
    assert highest(counts) > THRESHOLD > highest(usable(counts, paused))


def test_a_change_of_rate_alone_pauses_and_fakes_nothing(quiet):
    counts, paused = accumulated(event_table(quiet, showers(np.random.default_rng(3), 5, 9, 4)))
    assert len(paused) == 1
    assert highest(counts) < 9


def test_zenith_angles_are_astropys(quiet):
    mjd, ra, dec = quiet[:, quiet[0].argsort()[::50_000]]
    events = Events.of({"mjd": mjd, "ra": ra, "dec": dec}, latitude=LATITUDE, longitude=LONGITUDE)
    site = EarthLocation(lon=LONGITUDE * units.deg, lat=LATITUDE * units.deg)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        frame = AltAz(obstime=Time(mjd, format="mjd"), location=site)
        expected = SkyCoord(ra, dec, unit="deg").transform_to(frame).zen.deg
    zenith, _ = events.horizontal(events.mjd, events.ra, events.dec)
    assert np.degrees(zenith) == pytest.approx(expected, abs=0.02)


@pytest.fixture
def accumulate(tmp_path):
    """The words of a command that accumulates these events."""
    targets = tmp_path / "targets.yml"
    targets.write_text(
        f"targets:\n- {{name: ../A $b, ra: {RA}, dec: {DEC}}}\n"
        f"- {{name: south, ra: {RA}, dec: '-60:00:00', feeds: {{counts: s.csv}}}}\n"
        "- {name: pole, ra: 0, dec: 89.9}\n"
    )

    def words(table):
        table.write(tmp_path / "events.fits", overwrite=True)
        return "accumulate", tmp_path / "events.fits", "--targets", targets, "--out", tmp_path

    return words


def test_the_command_writes_counts_that_later_lists_add_to(
    cli, cli_json, accumulate, quiet, tmp_path
):
    table = event_table(quiet[:, ::10])
    early = cli_json(*accumulate(table[table["mjd"] < START + 5 * HOUR]))
    assert [row["file"] for row in early["targets"]] == [str(tmp_path / "counts/A_b.csv"), None]
    later = accumulate(table[table["mjd"] > START + 4 * HOUR])
    bad = START + 6.01 * HOUR, START + 6.99 * HOUR
    result = cli(*later, "--bad-interval", *bad, "--plot", tmp_path / "a.png")
    assert "Skipped pole" in result.stderr
    assert "Paused from MJD" in result.stdout
    assert (tmp_path / "a.png").stat().st_size
    counts = read_counts(tmp_path / "counts/A_b.csv")
    assert len(counts) == pytest.approx(191 - 30, abs=1)
    assert counts.bins == ("0", "1")
    cli(*accumulate(table), "--radius", 2)
    again = read_counts(tmp_path / "counts/A_b.csv")
    assert len(again) == pytest.approx(191, abs=1)
    assert again.n_on.sum() > 2 * counts.n_on.sum()


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("dec", 91, "row 3: dec lies between"),
        ("mjd", 5e8, "row 3: an MJD"),
        ("bin", 12, "bin 12"),
        ("bin", -1, "row 3: a bin's name"),
    ],
)
def test_bad_events_are_refused(refused, accumulate, quiet, column, value, cause):
    table = event_table(quiet[:, :10])
    table[column][2] = value
    assert cause in refused(*accumulate(table))


def test_monitoring_data_is_cut_as_in_the_paper():
    monitoring = {
        "mjd": START + np.arange(8)[::-1],
        "rate": [100, 100, 104.9, 100, 100, np.nan, 110, 100][::-1],
        "ks_zenith": [1, 1e-5, 0.5, np.nan, 9e-6, 1, 1, 1][::-1],
    }
    expected = [(START + day, START + day + 2 * HOUR) for day in (4, 6, 7)]
    assert pauses(monitoring) == expected


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"mjd": [START]}, "no column rate"),
        ({"rate": [1]}, "no column mjd"),
        ({"mjd": [START], "rate": ["high"]}, "column rate"),
        ({"mjd": [START], "ks": [2]}, "row 1: ks cannot be 2"),
    ],
)
def test_bad_monitoring_data_is_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        pauses(table)


@given(st.lists(st.tuples(st.floats(-0.01, 0.05), st.floats(0, 0.01)), max_size=5))
def test_exactly_the_overlapping_observations_are_dropped(steady, spans):
    counts, bad = steady(30), [(60000 + start, 60000 + start + days) for start, days in spans]
    rows = zip(counts.start, counts.stop, strict=True)
    kept = [stop for start, stop in rows if not any(a < stop and start < b for a, b in bad)]
    assert usable(counts, bad).stop.tolist() == kept
