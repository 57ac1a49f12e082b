import numpy as np
from astropy.coordinates import GCRS, SkyCoord, get_sun
from astropy.time import Time
from hypothesis import given
from hypothesis import strategies as st

from ampel_blazar.sky import sun_distance


def test_the_distance_agrees_with_astropy():
    rng = np.random.default_rng(0)
    ra, dec, mjd = rng.uniform([0, -90, 42000], [360, 90, 60500], (200, 3)).T
    sun = get_sun(Time(mjd, format="mjd", scale="tt"))
    expected = sun.separation(SkyCoord(ra, dec, unit="deg", frame=GCRS(obstime=sun.obstime)))
    np.testing.assert_allclose(sun_distance(ra, dec, mjd), expected.deg, atol=0.02)


@given(st.floats(0, 360), st.floats(-90, 90), st.floats(54000, 64000), st.floats(0, 400))
def test_the_closest_approach_is_the_least_distance(ra, dec, start, days):
    least = sun_distance(ra, dec, np.linspace(start, start + days, 4001)).min()
    assert least - 0.06 <= sun_distance(ra, dec, start, start + days) <= least + 1e-5
