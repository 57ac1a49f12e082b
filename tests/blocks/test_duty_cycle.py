import json
from dataclasses import asdict

import numpy as np
import pytest
from scipy.stats import norm

from ampel_blazar import InputError, LightCurve
from ampel_blazar.blocks import (
    BlockSettings,
    Level,
    characteristic_level,
    duty_cycle,
    flare_states,
    instrumental_share,
    present_state,
)


def daily(levels, days, error=0.01, **options):
    flux = np.repeat(levels, days)
    time = np.arange(len(flux))
    return LightCurve.of(time, flux, error, stop=time + 1, **options)


def test_a_gaussian_source_gives_its_mean_width_and_tails():
    levels = np.random.default_rng(0).normal(10, 2, 4000)
    states = flare_states(daily(levels, 1))
    duty = duty_cycle(states)
    assert abs(states.level.level - 10) < 3 * duty.level_error < 0.6
    assert abs(states.level.spread - 2) < 3 * duty.spread_error < 0.3
    assert abs(duty.fraction[1] - norm.sf(1)) < 3 * duty.fraction_error[1] < 0.08
    assert duty.fraction[3] < 0.004


def test_the_level_is_the_mode_and_not_the_median():
    level = characteristic_level(daily(np.random.default_rng(1).lognormal(0, 0.6, 5000), 1))
    assert level.level == pytest.approx(np.exp(-0.36), abs=0.1)


def test_blocks_weigh_by_their_time_and_not_their_points():
    start = np.r_[np.arange(0, 90, 10), np.arange(90, 100, 0.1)]
    curve = LightCurve.of(start, np.where(start < 90, 1, 5), 0.1, stop=np.r_[start[1:], 100])
    states = flare_states(curve)
    assert states.level.level == pytest.approx(1)
    assert duty_cycle(states).fraction == pytest.approx({1: 0.1, 3: 0.1})


def test_flares_for_most_of_the_time_do_not_move_the_level():
    states = flare_states(daily([1, 3, 1, 5, 7, 1, 9, 4, 1, 6], 10))
    assert states.level.level == pytest.approx(1)
    assert duty_cycle(states).fraction[3] == pytest.approx(0.6)


def test_asm_like_noise_with_negative_rates():
    random = np.random.default_rng(2)
    truth = np.where(random.random(150) < 0.2, random.uniform(2.5, 5, 150), 0.5).repeat(200)
    error = random.uniform(0.7, 2.5, len(truth))
    curve = LightCurve.of(np.arange(len(truth)) / 10, random.normal(truth, error), error)
    assert np.mean(curve.value < 0) > 0.25
    states = flare_states(curve)
    assert states.level.level == pytest.approx(0.5, abs=0.05)
    assert duty_cycle(states).fraction[3] == pytest.approx(np.mean(truth > 1), abs=0.015)


@pytest.mark.parametrize("width", [0, 1])
def test_a_gap_is_no_time_in_a_state(width):
    time = np.r_[0:45, 45:50, 1000:1005, 1005:1050]
    curve = LightCurve.of(time, np.repeat([1, 9, 1], [45, 10, 45]), 0.1, stop=time + width)
    assert duty_cycle(flare_states(curve)).fraction[3] == pytest.approx(10 / (99 + width))


def test_a_deep_limit_is_quiet_time_and_a_shallow_one_is_a_gap():
    limit = np.repeat([False, False, True, True], [40, 10, 50, 30])
    states = flare_states(daily([1, 9, 0.5, 99], [40, 10, 50, 30], upper_limit=limit))
    assert duty_cycle(states).fraction[3] == pytest.approx(0.1)


def test_in_magnitudes_brighter_is_above():
    states = flare_states(daily([15, 14, 15, 16], [40, 10, 20, 30], unit="mag"))
    assert duty_cycle(states).fraction[3] == pytest.approx(0.1)


def test_a_steady_source_never_flares():
    states = flare_states(daily(np.random.default_rng(3).normal(4, 1, 400), 1, error=1))
    duty = duty_cycle(states)
    assert duty.fraction == {1: 0, 3: 0}
    assert duty.level_error == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("negative_days", "share", "matched_by"),
    [(2, 0.05, "negative flux"), (0, 0.25, "covered time")],
)
def test_the_instruments_share_follows_equation_2(negative_days, share, matched_by):
    target = flare_states(daily([1, 9, -3], [80 - negative_days, 20, negative_days]))
    faint = flare_states(daily([0.1, 4, -3], [170, 10, 20]))
    result = instrumental_share(target, faint)
    assert (result.fraction[3], result.matched_by) == (pytest.approx(share), matched_by)


def test_a_reference_in_another_unit_is_refused():
    with pytest.raises(InputError, match="one instrument"):
        instrumental_share(*(flare_states(daily([1], 20, unit=unit)) for unit in ("mag", "Jy")))


@pytest.mark.parametrize(
    "curve",
    [
        daily([], 1),
        daily([1], 1),
        daily([1], 9),
        daily([1], 50, upper_limit=True),
        LightCurve.of([5] * 20, 1, 1),
    ],
)
def test_too_little_history_gives_no_level(curve):
    assert characteristic_level(curve) is None
    with pytest.raises(InputError, match="too little history"):
        flare_states(curve)


def test_instants_that_may_bridge_nothing_cover_no_time():
    curve, settings = LightCurve.of(range(20), 1, 1), BlockSettings(max_gap_days=0)
    assert characteristic_level(curve, settings) is None
    with pytest.raises(InputError, match="cover no time"):
        flare_states(curve, settings)


def test_a_level_survives_json():
    level = characteristic_level(daily([1, 2, 1], 10))
    assert Level(**json.loads(json.dumps(asdict(level)))) == level


@pytest.mark.parametrize(("unit", "sign"), [("", 1), ("mag", -1)])
@pytest.mark.parametrize(
    ("excesses", "last_is_limit", "state"),
    [
        ([5, 0.9], False, "characteristic"),
        ([0, -5], False, "characteristic"),
        ([0, 1.1], False, "active"),
        ([0, 3.1], False, "very high"),
        ([5, 0.5], True, "characteristic"),
        ([5, 2], True, None),
        ([5, 8], True, "very high"),
        ([0, 8], True, "characteristic"),
        ([8], True, None),
    ],
)
def test_the_present_state(excesses, last_is_limit, state, unit, sign):
    limit = np.repeat([False] * (len(excesses) - 1) + [last_is_limit], 5)
    curve = daily(15 + sign * np.array(excesses), 5, unit=unit, upper_limit=limit)
    assert present_state(curve, Level(15, 1), BlockSettings()) == state


def test_one_noisy_point_is_no_high_state():
    assert present_state(LightCurve.of(0, 20, 4), Level(15, 1)) == "characteristic"
    assert present_state(daily([], 1), Level(15, 1)) is None
