import numpy as np
import pytest

from ampel_blazar import Counts, LightCurve
from ampel_blazar.blocks import BlockSettings, latest_flare

SETTINGS = BlockSettings()


def steps(*levels, error=0.1, **options):
    """Ten daily bins at each level."""
    time = np.arange(10 * len(levels))
    return LightCurve.of(time, np.repeat(levels, 10), error, stop=time + 1, **options)


@pytest.mark.parametrize(
    ("levels", "start", "stop", "value"),
    [
        pytest.param((1, 1, 5), 20, 30, 5, id="going on"),
        pytest.param((1, 1, 5, 1), 20, 30, 5, id="over"),
        pytest.param((1, 1, 1, 3, 7, 2, 1), 30, 60, 4, id="rise and decay"),
        pytest.param((1, 1, 9, 1, 1, 3), 50, 60, 3, id="the later of two"),
        pytest.param((1, 1, 1, 1, 6, 4, 8), 40, 70, 6, id="two peaks"),
        pytest.param((1, 1, 9, 1.3), 20, 30, 9, id="a new baseline"),
        pytest.param((9, 9, 9, 1, 4), 40, 50, 4, id="out of a dip"),
    ],
)
def test_the_flare_is_the_blocks_around_the_last_rise(levels, start, stop, value):
    flare = latest_flare(steps(*levels), SETTINGS)
    assert (flare.start_mjd, flare.stop_mjd, flare.value) == pytest.approx((start, stop, value))
    assert flare.error == pytest.approx(0.1 / np.sqrt(stop - start))


@pytest.mark.parametrize(
    "data",
    [
        steps(1, 1),
        steps(5, 3, 1),
        steps(14, 15, unit="mag"),
        steps(1, 9, upper_limit=True),
        steps(1, 9, upper_limit=np.arange(20) >= 10),
        LightCurve.of(1, 1, 1),
        LightCurve.of([], [], []),
        Counts.of([], [], [], [], []),
        Counts.of(range(20), range(1, 21), np.repeat([90, 10], 10), 100, 0.1),
    ],
)
def test_without_a_rise_there_is_no_flare(data):
    assert latest_flare(data, SETTINGS) is None


def test_a_brighter_magnitude_is_a_flare():
    flare = latest_flare(steps(15, 15, 14, unit="mag"), SETTINGS)
    assert (flare.start_mjd, flare.value) == (20, 14)


@pytest.mark.parametrize(("limit", "value", "unit"), [(1, 6, ""), (19, 17, "mag")])
def test_a_rise_out_of_upper_limits_is_a_flare(limit, value, unit):
    curve = steps(limit, limit, value, unit=unit, upper_limit=np.arange(30) < 20)
    flare = latest_flare(curve, SETTINGS)
    assert (flare.start_mjd, flare.stop_mjd, flare.value) == (20, 30, value)


def test_counts_give_the_relative_excess():
    flare = latest_flare(Counts.of(range(50), range(1, 51), np.repeat([10, 40], [45, 5]), 100, 0.1))
    assert (flare.start_mjd, flare.stop_mjd, flare.value) == pytest.approx((45, 50, 3))


def test_a_flare_in_a_sparse_bin_is_not_lost_in_a_crowded_bins_noise():
    on = np.repeat([[10_000, 0.1], [9_990, 5]], [90, 10], axis=0)
    flare = latest_flare(Counts.of(range(100), range(1, 101), on, [100_000, 1], 0.1))
    assert flare.start_mjd == 90
