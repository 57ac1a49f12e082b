"""The broker calls these on whatever a feed delivers, so no valid data may break them."""

import math
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ampel_blazar import Counts, LightCurve
from ampel_blazar.blocks import (
    Level,
    characteristic_level,
    duty_cycle,
    flare_states,
    latest_flare,
    maximum_likelihood_blocks,
    present_state,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@st.composite
def curves(draw):
    random, size = np.random.default_rng(draw(st.integers(0, 2**32))), draw(st.integers(0, 60))

    def column(*choices):
        return random.choice(draw(st.lists(st.sampled_from(choices), min_size=1, max_size=4)), size)

    start = 58000 + np.cumsum(column(0, 1e-3, 1, 1, 300))
    return LightCurve.of(
        start,
        column(0, 1, 1.5, -3, 20, 1e-14, 1e30),
        column(0, 0.1, 1, 1e-15, 1e30),
        stop=start + column(0, 0.5, 1, 7),
        upper_limit=column(False, False, True),
        unit=draw(st.sampled_from(["", "mag"])),
    )


def check_flare(data):
    if flare := latest_flare(data):
        assert all(map(math.isfinite, astuple(flare)))
        assert data.start.min() <= flare.start_mjd <= flare.stop_mjd <= data.stop.max()
        assert flare.error > 0


@settings(max_examples=150)
@given(curves())
def test_any_light_curve(curve):
    check_flare(curve)
    level = characteristic_level(curve)
    if level:
        assert math.isfinite(level.level)
        assert 0 < level.spread < math.inf
        tolerance = 1e-3 * level.spread + 1e-9 * abs(level.level)
        assert flare_states(curve).level.level == pytest.approx(level.level, abs=tolerance)
    state = present_state(curve, level or Level(1, 1))
    assert state is not None or curve.upper_limit.any() or not len(curve)


@settings(max_examples=10)
@given(curves().filter(characteristic_level))
def test_any_duty_cycle_is_a_share(curve):
    fraction = duty_cycle(flare_states(curve)).fraction
    assert 0 <= fraction[3] <= fraction[1] <= 1


@settings(max_examples=100)
@given(
    st.integers(0, 2**32), st.integers(0, 30), st.integers(1, 3), st.sampled_from([0.1, 0.5, 0.9])
)
def test_any_counts(seed, size, bins, empty):
    random = np.random.default_rng(seed)
    on, off, alpha = (
        random.choice(choices, (size, bins)) * (random.random((size, bins)) > empty)
        for choices in ([1, 40, 1e9], [0.01, 3, 1e9], [1e-3, 0.1, 5])
    )
    time = np.arange(size)
    counts = Counts.of(time, time + 1, on * (alpha > 0), off * (alpha > 0), alpha)
    check_flare(counts)
    blocks = maximum_likelihood_blocks(counts)
    assert sum(block.points for block in blocks) == alpha.any(axis=1).sum()
    assert all(math.isfinite(block.value) and block.error > 0 for block in blocks)
