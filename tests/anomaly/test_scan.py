"""What a scan says, and that it says the same however the data arrive."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ampel_blazar import LightCurve
from ampel_blazar.anomaly import AnomalySettings, alarm_episodes, history_start, is_alarm

RISES = AnomalySettings()
RARE = AnomalySettings(false_alarms_per_year=0.1)


def ragged(seed):
    """Crowded nights, shared times, limits, long gaps and a flare."""
    rng, curves = np.random.default_rng(seed), []
    for band in "ab":
        gaps = rng.choice([0, 0.125, 1, 3, 40, 400], 120, p=[0.05, 0.3, 0.4, 0.2, 0.04, 0.01])
        flux = rng.normal(10, 1, 120) + 9 * (rng.random(120) < 0.05)
        limit = rng.random(120) < 0.1
        curves.append(LightCurve.of(60000 + gaps.cumsum(), flux, 1, upper_limit=limit, band=band))
    return curves


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), position=st.floats(0, 1), count=st.integers(1, 30))
def test_live_equals_replay(either_form, seed, position, count):
    curves = ragged(seed)
    replay = either_form.scan(curves, error_samples=5)
    assert [step.mjd for step in replay] == sorted({*curves[0].stop, *curves[1].stop})
    done = int(position * (len(replay) - 2))
    expected = replay[done + 1 : done + 1 + count]
    at, now = replay[done].mjd, expected[-1].mjd
    kept = [curve.until(now)[history_start(curve.until(at), at, RISES) :] for curve in curves]
    assert either_form.scan(kept, after=at, error_samples=5) == expected


def test_a_flare_is_caught_on_its_rise_and_described(model, blazar):
    steps = model.scan(blazar, after=56950, error_samples=0)
    [alarms] = alarm_episodes(steps, RARE)
    assert 56992 < alarms[0].mjd < 57000
    peak = min(alarms, key=lambda step: step.far_per_year)
    assert (peak.kind, peak.detector) == ("rise", "rise")
    assert set(peak.driving_bands) == {"gamma", "optical"}
    assert 1 <= peak.timescale_days <= 8
    assert peak.flux_ratio > 3


def test_the_bands_share_a_flare_by_their_evidence(either_form, steady):
    def shares(a, b):
        return either_form.scan(steady([a] * 2, [b] * 2), after=60799)[0].band_shares

    assert shares(0, 10)["b"] > 0.85
    assert shares(10, 10) == pytest.approx({"a": 0.5, "b": 0.5}, abs=0.15)
    assert 0 < shares(5, 10)["a"] < shares(10, 10)["a"]
    assert sum(shares(5, 10).values()) == pytest.approx(1, abs=0.002)


def test_flux_is_reported_in_the_band_s_own_units(model, blazar):
    optical = blazar[1].until(57000)
    step = model.scan([optical], after=56990)[-1]
    assert (step.flux_band, step.flux_unit) == ("optical", "mag")
    assert step.flux == pytest.approx(optical.value[-1], abs=1e-3)
    assert step.flux_ratio == pytest.approx(10 ** (0.4 * (step.usual_flux - step.flux)), rel=0.01)


def test_the_timescale_tells_a_jump_from_a_drift(steady_model, steady):
    drift = 3 * np.exp(np.arange(-60, 0) / 16)
    slow, fast = (steady_model.scan(steady(a, a), after=60799)[0] for a in (drift, [6]))
    assert slow.timescale_days >= 8 > 1 >= fast.timescale_days
    assert is_alarm(slow, RARE)
    assert is_alarm(fast, RARE)


def test_a_dip_is_sent_only_on_request(either_form, steady):
    [step] = either_form.scan(steady(a=[-8, -8, -8]), after=60799)
    assert step.kind == "dip"
    assert not is_alarm(step, RISES)
    assert is_alarm(step, AnomalySettings(kinds=["dip"]))
    assert is_alarm(step, AnomalySettings(kinds=["dip"], sigma=step.sigma))
    assert not is_alarm(step, AnomalySettings(kinds=["dip"], sigma=step.sigma + 0.1))


@pytest.mark.parametrize("change", [-8, 30])
@pytest.mark.parametrize("days", [1, 5, 30])
def test_the_return_to_normal_is_neither_a_rise_nor_a_dip(either_form, steady, change, days):
    steps = either_form.scan(steady(a=[change] * days + [0] * 40), after=60760, error_samples=0)
    rare = AnomalySettings(false_alarms_per_year=0.2, kinds=["rise", "dip"])
    assert not alarm_episodes(steps, rare)


def test_an_old_rise_starts_no_episode_when_another_band_reports(steady_model, steady):
    a, b = steady(a=[50] + [0] * 30)
    steps = steady_model.scan([a[:-30], b[np.r_[:760, 785:800]]], after=60750)
    assert [alarms[0].mjd for alarms in alarm_episodes(steps, RARE)] == [60769.5]


def test_nor_does_it_after_a_short_quiet_time(published_model, steady):
    a, b = steady(a=[50] + [0] * 5)
    steps = published_model.scan([a[:-5], b], after=60790, error_samples=0)
    rare = AnomalySettings(false_alarms_per_year=0.1, quiet_days=0.5)
    assert [alarms[0].mjd for alarms in alarm_episodes(steps, rare)] == [60794.5]


@pytest.mark.parametrize(("value", "error"), [(1e3, 1e3), (1e3, 300), (1e30, 1e30), (-500, 500)])
def test_one_wild_point_with_a_huge_error_sends_nothing(either_form, steady, value, error):
    a, b = steady()
    wild = a.stop == 60790.5
    a = LightCurve.of(a.stop, np.where(wild, value, a.value), np.where(wild, error, 1), band="a")
    assert not alarm_episodes(either_form.scan([a, b], after=60790), RISES)


@pytest.mark.parametrize("change", [-5, 5])
def test_one_wild_magnitude_sends_nothing(model, blazar, change):
    optical = blazar[1].until(56900)
    wild = np.arange(len(optical)) == len(optical) - 5
    error = np.where(wild, 4, optical.err_hi)
    optical = replace(optical, value=optical.value + change * wild, err_lo=error, err_hi=error)
    steps = model.scan([optical], after=optical.stop[-6])
    assert min(step.far_per_year for step in steps) > 1


def test_high_upper_limits_are_not_a_flare(either_form, steady):
    curves = [replace(c, upper_limit=c.value > 30) for c in steady([50, 200, 900], [50, 200, 900])]
    assert min(step.far_per_year for step in either_form.scan(curves, after=60797)) > 1


def test_the_first_points_say_that_history_is_short(steady_model, steady):
    first, _, third = steady_model.scan(steady(days=3))
    assert (first.note, first.sigma, first.far_per_year) == ("too little history", None, None)
    assert not is_alarm(first, RISES)
    assert third.note is None
    assert steady_model.scan([]) == []


def test_an_unknown_band_is_skipped_with_a_warning(steady_model, steady, caplog):
    a, b = steady(days=30)
    assert steady_model.scan([a, replace(b, band="radio")]) == steady_model.scan([a])
    assert "band radio is skipped" in caplog.text


def test_units_are_converted_or_the_band_is_skipped(steady_model, steady, caplog):
    a, _ = steady(a=[9], days=30)
    milli = LightCurve.of(a.stop, 1e3 * a.value, 1e3, band="a", unit="mJy")
    assert steady_model.scan([milli], error_samples=0) == steady_model.scan([a], error_samples=0)
    assert steady_model.scan([replace(a, unit="mag")]) == []
    assert "it is in mag, and the model in Jy" in caplog.text
