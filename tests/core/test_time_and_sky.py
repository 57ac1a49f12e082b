import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from ampel_blazar import InputError, SkyEvent
from ampel_blazar.core.stored import dump_versioned, load_versioned
from ampel_blazar.core.time import to_iso, to_mjd
from ampel_blazar.sky.positions import contains, separation, sky_fraction

position = st.tuples(st.floats(0, 360), st.floats(-90, 90))


@pytest.mark.parametrize(
    "time", ["2019-01-01", "2019-01-01T01:00:00+01:00", "58484", 2458484.5, 58484]
)
def test_each_way_of_writing_a_time(time):
    assert to_mjd(time) == Time("2019-01-01").mjd


@pytest.mark.parametrize("time", ["nan", "01/02/2019", True, None, "", 1e30])
def test_what_is_no_time(time):
    with pytest.raises(InputError, match="neither an MJD"):
        to_mjd(time)


def test_iso_times_match_astropy():
    assert to_iso(53945.88191185) == Time(53945.88191185, format="mjd").isot + "000Z"


@given(position, position)
def test_separation_matches_astropy(one, other):
    expected = SkyCoord(*one, unit="deg").separation(SkyCoord(*other, unit="deg")).deg
    assert separation(*one, *other) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("region", [{"radius": 25}, {"box": (30, 10, 5, 40)}])
def test_sky_fraction_is_the_share_of_random_positions_contained(region):
    event = SkyEvent("a", "neutrino", 0, ra=5, dec=30, **region)
    draws = np.random.default_rng(0).uniform(size=(40_000, 2))
    inside = [contains(event, 360 * u, np.degrees(np.arcsin(2 * v - 1))) for u, v in draws]
    assert np.mean(inside) == pytest.approx(sky_fraction(event), rel=0.08)


def test_a_newer_format_is_refused():
    with pytest.raises(InputError, match=r"version 2.*up to 1"):
        load_versioned(dump_versioned("model", 2, {}), "model", 1, source="m")
