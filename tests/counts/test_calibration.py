import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ampel_blazar import Counts, InputError
from ampel_blazar.counts import (
    Calibration,
    CountSettings,
    calibrate,
    per_year,
    quick_calibration,
    scan_counts,
    simulate_hawc,
    threshold,
)
from ampel_blazar.counts.calibration.fit import THRESHOLDS, count_alarms, fit_curve
from ampel_blazar.counts.calibration.instrument import Sky
from ampel_blazar.counts.calibration.poisson import draw

SHORT = CountSettings(buffer=30)


@pytest.fixture(scope="module")
def calibration(steady):
    return calibrate(steady(720, 3), SHORT, years=2)


@pytest.mark.parametrize("mean", [0.01, 0.7, 8, 30, 30.5, 400, 3e6])
def test_draws_are_poisson(observed, mean):
    counts = draw(observed([mean], [mean], 1), np.random.default_rng(0), 300_000)
    edges = np.unique(stats.poisson.ppf([1e-4, *np.linspace(0.02, 0.98, 40), 0.9999], mean))
    found = np.bincount(np.searchsorted(edges, counts.n_on[:, 0]), minlength=len(edges) + 1)
    expected = np.diff(stats.poisson.cdf(edges, mean), prepend=0, append=1) * len(counts)
    assert stats.chisquare(found, expected).pvalue > 1e-3
    assert abs(np.corrcoef(counts.n_on[:, 0], counts.n_off[:, 0])[0, 1]) < 0.01


@given(st.lists(st.floats(0, 30), min_size=2, max_size=40), st.integers(0, 130))
def test_an_alarm_is_a_run_above_the_threshold(scores, level):
    marks = "".join("x" if d > THRESHOLDS[level] else " " for d in scores)
    assert count_alarms(np.array(scores))[level] == marks.count(" x")


def test_the_tail_of_a_known_law_is_recovered():
    peaks = np.random.default_rng(0).gamma(4, size=400_000)
    alarms = (peaks[:, None] > THRESHOLDS[:200]).sum(axis=0)
    curve = fit_curve(np.pad(alarms, (0, 2800)), np.zeros(3000), 5.0)
    fitted = Calibration(test="hawc", buffer=2, bins=1, years=1, observations_per_day=1, **curve)
    d = np.array([8.0, 15, 20, 30])
    misses = np.log(fitted.per_year(d) / (400_000 * stats.gamma.sf(d, 4)))
    assert (np.abs(misses) < 3 * fitted.relative_error(d)).all()
    assert np.abs(misses).max() < 0.4
    assert fitted.is_extrapolated(d).tolist() == [False, False, True, True]


@pytest.mark.parametrize("test", ["hawc", "template"])
def test_the_rate_is_that_of_independent_steady_counts(steady, test):
    settings = CountSettings(test=test, buffer=30, baseline=100)
    alpha = np.tile([[0.1], [0.1], [0.3]], (40_000, 1))
    fresh = steady(120_000, 3, background=[30, 1, 0.01], alpha=alpha, seed=5)
    found = calibrate(fresh[:3600], settings, years=1)
    alarms = scan_counts(fresh, settings).alarms(found.threshold(500))
    assert len(alarms) == pytest.approx(500 * 120_000 / 720 / 365.25, rel=0.25)


def test_the_model_has_the_rates_that_an_independent_scan_gave():
    counts = simulate_hawc(dec=22.01, start_mjd=60000, transits=30, seed=0)
    assert len(counts) == 30 * 191
    assert counts.n_on.sum(axis=0)[:3] / 30 == pytest.approx([9921, 1236, 216], rel=0.04)
    found = calibrate(counts, CountSettings(), years=8)
    assert found.per_year(-np.log([1e-5, 1e-6])) == pytest.approx([41, 5.6], rel=0.25)


def test_the_seed_decides_and_the_threads_do_not(steady):
    one, many, other = (
        calibrate(steady(50), SHORT, years=2, seed=seed, threads=threads).version
        for seed, threads in [(1, 1), (1, 3), (2, 3)]
    )
    assert one == many != other


def test_a_steady_source_fills_sparse_bins_and_so_raises_the_rate(steady):
    counts = steady(720, 6, background=0.002, alpha=0.02, rho=40)
    empty, shining = (calibrate(counts, SHORT, years=1, steady=flag) for flag in (False, True))
    assert shining.per_year(8.0) > 3 * empty.per_year(8.0)


@pytest.mark.parametrize(
    ("stops", "per_day"),
    [
        (np.arange(100) / 720, 100),
        (np.arange(1080) / 720, 720),
        ((np.arange(5)[:, None] + np.arange(100) / 720).ravel(), 100),
        (np.arange(10) * 3.0, 1 / 3),
    ],
)
def test_the_cadence_is_the_files(stops, per_day):
    counts = Counts.of(stops - np.diff(stops).min(), stops, np.ones(len(stops)), 10, 0.1)
    assert Sky.observed(counts).observations_per_day == pytest.approx(per_day, rel=1e-3)


@pytest.mark.parametrize("test", ["hawc", "template"])
@pytest.mark.parametrize("n_off", [[0, 0], [50, 0]])
@pytest.mark.parametrize("years", [1e-6, 50])
def test_two_sparse_rows_give_a_usable_curve(observed, test, n_off, years):
    counts = observed(np.zeros((2, 2)), [n_off, n_off], 0.1)
    found = calibrate(counts, CountSettings(test=test), years=years)
    rates = found.per_year(np.linspace(-2, 500, 2000))
    assert (np.diff(rates) < 0).all()
    assert 0 < found.per_year(np.inf) < rates[-1] < rates[0] < np.inf


def test_a_quick_calibration_takes_a_few_rows_to_go_on_all_day(steady):
    found = quick_calibration(steady(2, 10, rho=4), CountSettings())
    assert found.observations_per_day == pytest.approx(720)
    assert np.mean(found.steady_excess) == pytest.approx(3, rel=0.2)
    assert not found.is_extrapolated(found.threshold(100))


@given(st.floats(-12, 2))
def test_threshold_and_rate_are_inverse(calibration, exponent):
    settings = CountSettings(buffer=30, false_alarms_per_year=10**exponent, k=1.2)
    d = threshold(settings, calibration)
    assert d == pytest.approx(calibration.threshold(10**exponent) + 1.2)
    assert per_year(settings, calibration, d) == pytest.approx(10**exponent)


def test_gamma_needs_no_calibration():
    assert threshold(CountSettings(gamma=1.2e-7, k=0.2), None) == pytest.approx(16.136, abs=1e-3)
    with pytest.raises(InputError, match="needs a calibration"):
        threshold(CountSettings(), None)


def test_a_file_gives_back_the_same_calibration(calibration):
    loaded = Calibration.from_bytes(calibration.to_bytes(), source="a.json")
    assert (loaded.version, loaded.per_year(20.0)) == (
        calibration.version,
        calibration.per_year(20.0),
    )


@pytest.mark.parametrize(
    "change",
    [
        {"format_version": 99},
        {"years": 0},
        {"alarms": [1]},
        {"d": "x"},
        {"power": 1e3},
        {"knots": 10**6},
    ],
)
def test_a_damaged_file_is_refused(calibration, change):
    content = json.dumps(json.loads(calibration.to_bytes()) | change).encode()
    with pytest.raises(InputError, match=r"^a\.json"):
        Calibration.from_bytes(content, source="a.json")


def test_a_calibration_serves_only_its_own_test(calibration, steady):
    calibration.check(SHORT, 3)
    for settings, bins, key in [
        (CountSettings(), 3, "buffer"),
        (SHORT, ("a", "b"), "bins"),
        (CountSettings(buffer=30, test="template"), 3, "test"),
    ]:
        with pytest.raises(InputError, match=key):
            calibration.check(settings, bins)
    flat = calibrate(steady(9, 2), CountSettings(test="template"), years=1)
    with pytest.raises(InputError, match="another template"):
        flat.check(CountSettings(test="template", template=[1, 2]), ("0", "1"))
