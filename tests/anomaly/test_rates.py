from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ampel_blazar import LightCurve
from ampel_blazar.anomaly import AnomalySettings, alarm_episodes, simulate_blazar, train
from ampel_blazar.anomaly.rates import Rarity, episode_thresholds
from ampel_blazar.anomaly.rise.null import Null


def fit(curves, **settings):
    return Null.fit(curves, AnomalySettings(**settings), np.random.default_rng(0))


def daily_variance(noise):
    fast, slow = noise.fast_spread**2 / noise.fast_days, noise.slow_spread**2 / noise.slow_days
    return 2 * (fast + slow + noise.jitter**2)


@given(
    st.lists(st.tuples(st.integers(1, 14), st.integers(0, 9)), min_size=1, max_size=60),
    st.sampled_from([0.5, 1.0, 10.0, 30.0]),
)
def test_episode_thresholds_match_a_plain_count(steps, quiet_days):
    gaps, scores = np.array(steps, dtype=float).T.copy()
    times, most = np.cumsum(gaps), 0
    thresholds = episode_thresholds(times, scores, quiet_days)
    for level in range(9, -1, -1):
        most = max(most, (np.diff(times[scores >= level], prepend=-99) > quiet_days).sum())
        assert (thresholds >= level).sum() == most


def test_rarity_follows_an_exponential_beyond_the_sample_and_never_stops_rising():
    rarity = Rarity.of_samples(np.random.default_rng(0).exponential(2, 50_000))
    assert rarity(np.array([1.0, 4, 10])) == pytest.approx([0.5, 2, 5], rel=0.03)
    assert rarity(np.array([26.0])) == pytest.approx(13, rel=0.1)
    rates = np.exp(-rarity(np.geomspace(1, 1e12, 100)))
    assert (np.diff(rates) < 0).all()
    assert rates[-1] > 0


@pytest.mark.parametrize("flares", [[], [(peak, 6, 2) for peak in range(55100, 58600, 180)]])
def test_the_fit_finds_the_red_noise_with_or_without_flares(flares):
    null = fit(simulate_blazar(start_mjd=55000, days=3650, seed=2, flares=flares))
    _, optical, xray = null.detector.noises
    assert daily_variance(optical) == pytest.approx(2 * (0.15**2 / 10 + 0.3**2 / 200), rel=0.25)
    assert daily_variance(xray) == pytest.approx(2 * (0.25**2 / 10 + 0.35**2 / 200), rel=0.25)
    assert max(noise.tail for noise in null.detector.noises) < 0.05
    assert null.correlation[np.triu_indices(3, 1)] == pytest.approx([0.5] * 3, abs=0.25)


def test_heavy_tails_on_both_sides_are_noise(steady):
    curve = steady(days=2000)[0]
    noisy = replace(curve, value=20 + np.random.default_rng(0).standard_t(4, 2000))
    assert fit([noisy]).detector.noises[0].tail == pytest.approx(1 / 4, abs=0.1)


def test_an_excluded_interval_plays_no_part(steady):
    wild = steady(a=5 * np.sin(np.arange(300) / 20))[:1]
    assert fit(wild).parts[0].summary.slow_spread > 0.1
    assert fit(wild, exclude=[(60500, 60800)]).parts[0].summary.slow_spread < 0.03


def test_the_null_keeps_a_late_band_on_all_the_time(steady):
    early, late = steady()
    drawn = fit([early, late[-100:]]).draw(10, np.random.default_rng(0))
    assert [len(series) for series in drawn] == pytest.approx([3652, 3652], abs=2)


@pytest.fixture(scope="module")
def flare_free_steps():
    """Forty years after the ten that were trained on, which had three flares."""
    flares = [(peak, 8, 2) for peak in (55500, 56600, 57700)]
    curves = simulate_blazar(
        start_mjd=55000, days=50 * 365.25, seed=3, flares=flares, bands=("gamma", "xray")
    )
    model = train(curves, AnomalySettings(train_until=58652.5, effort="quick"))
    return model.scan(curves, after=model.trained_until, error_samples=0)


@pytest.mark.parametrize("rate", [0.5, 1, 3])
def test_the_stated_rate_is_what_a_channel_sends(flare_free_steps, rate):
    sent = alarm_episodes(flare_free_steps, AnomalySettings(false_alarms_per_year=rate))
    assert 0.5 < len(sent) / 40 / rate < 2


def test_the_rate_counts_episodes_of_the_chosen_quiet_time(published_model, steady):
    steps = published_model.scan(steady(days=3652, seed=5), error_samples=0)
    # More than a quiet time of 10 days could ever give.
    often = AnomalySettings(
        false_alarms_per_year=40, kinds=["rise", "dip", "anomaly"], quiet_days=0.5
    )
    assert len(alarm_episodes(steps, often)) / 10 == pytest.approx(40, rel=0.3)


def test_sigma_is_true_on_red_noise(flare_free_steps):
    assert 0.5 < np.mean([step.sigma > 2 for step in flare_free_steps]) / 0.02275 < 2


def test_a_flux_that_is_gaussian_gets_a_pedestal():
    [curve] = simulate_blazar(start_mjd=55000, days=3650, seed=0, bands=["optical"])
    gaussian = LightCurve.of(curve.stop, curve.value - 13.3, curve.err_hi)
    flux = 10 ** (-0.4 * curve.value)
    log_normal = LightCurve.of(curve.stop, flux, 0.921 * curve.err_hi * flux)
    assert fit([gaussian]).bands[0].pedestal > 0 == fit([log_normal]).bands[0].pedestal


def test_the_past_rate_counts_the_history_s_episodes(model, blazar):
    steps = model.scan([curve.until(56800) for curve in blazar], error_samples=0)
    for step in sorted(steps[5:], key=lambda step: step.far_per_year)[:40:8]:
        settings = AnomalySettings(
            false_alarms_per_year=step.far_per_year, kinds=["rise", "dip", "anomaly"], quiet_days=30
        )
        counted = len(alarm_episodes(steps, settings)) / (1800 / 365.25)
        assert step.past_per_year == pytest.approx(counted, rel=0.01)
