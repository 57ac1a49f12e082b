"""The rise detector and `usual_flux` follow a source that fades or brightens after training."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ampel_blazar import LightCurve
from ampel_blazar.anomaly import AnomalySettings, alarm_episodes, history_start

RISES = AnomalySettings()
DAY = 60000.5 + np.arange(2400)
PEAKS = DAY[300::210]


def changed(factor, *, peaks=(), error=0.1):
    """The steady source, `factor` times as bright after 200 days, and with threefold flares."""
    flux = np.where(DAY > 60200, 10 * factor, 10)
    flux = flux * (1 + 2 * np.exp(-np.abs(DAY[:, None] - np.array(peaks)) / 2).sum(axis=1))
    noise = np.random.default_rng(2).standard_normal(len(DAY))
    return LightCurve.of(DAY, flux * (1 + error * noise), error * flux, band="a", unit="Jy")


@pytest.mark.parametrize("factor", [0.01, 0.1, 0.4, 10])
def test_threefold_flares_are_caught_at_any_level(steady_model, factor):
    curve = changed(factor, peaks=PEAKS, error=0.03)
    steps = steady_model.scan([curve], after=60280, error_samples=0)
    episodes = alarm_episodes(steps, AnomalySettings(false_alarms_per_year=0.2))
    assert len(episodes) == len(PEAKS) == 10
    for alarms, peak in zip(episodes, PEAKS, strict=True):
        assert peak - 8 < alarms[0].mjd < peak
        assert max(step.flux_ratio for step in alarms) == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("factor", [0.1, 10])
def test_the_rate_does_not_depend_on_the_level(steady_model, factor):
    def episodes(curve):
        steps = steady_model.scan([curve], after=60400, error_samples=0)
        return len(alarm_episodes(steps, AnomalySettings(false_alarms_per_year=3)))

    assert episodes(changed(factor)) == pytest.approx(episodes(changed(1)), rel=0.3)


@pytest.mark.parametrize("magnitudes", [False, True])
def test_the_usual_flux_is_the_median_of_three_months(model, blazar, magnitudes):
    curve = blazar[magnitudes]
    drift = np.sin(np.maximum(curve.stop - 56000, 0) / 100) + 0.5
    if magnitudes:
        curve = replace(curve, value=curve.value - 2.5 * drift)
    else:
        curve = replace(curve, value=curve.value * 10**drift)
    steps = model.scan([curve], after=56000, error_samples=0)
    assert len(steps) > 400
    for step in steps:
        before = curve.value[(curve.stop >= step.mjd - 90.1) & (curve.stop < step.mjd)]
        if len(before) >= 5:
            median = np.median(before)
            if magnitudes:
                median = -2.5 * np.log10(np.median(10 ** (-0.4 * before)))
            assert step.usual_flux == pytest.approx(median, rel=1e-4)


def test_after_a_gap_the_usual_flux_is_that_of_the_last_five_time_bins(steady_model):
    day = 60000.5 + np.r_[0:100, 300]
    curve = LightCurve.of(day, np.r_[[10] * 95, 1, 2, 3, 4, 5, 9], 0.1, band="a", unit="Jy")
    [step] = steady_model.scan([curve], after=60200, error_samples=0)
    assert (step.usual_flux, step.flux_ratio) == (3, 3)


@settings(max_examples=10)
@given(factor=st.sampled_from([0.1, 10]), row=st.integers(190, 900), every=st.integers(1, 40))
def test_a_changed_source_scores_the_same_live(steady_model, factor, row, every):
    curve = changed(factor)[:1000][::every]
    at = DAY[row]
    kept = curve[history_start(curve, at, RISES) :]
    replay = [step for step in steady_model.scan([curve], error_samples=0) if step.mjd > at]
    assert steady_model.scan([kept], after=at, error_samples=0) == replay
