"""Maximum likelihood blocks, and what both methods must do with awkward data."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chi2, norm

from ampel_blazar import Counts, LightCurve
from ampel_blazar.blocks import BlockSettings, bayesian_blocks, maximum_likelihood_blocks

seeds = st.integers(0, 2**32)
both_methods = pytest.mark.parametrize("divide", [maximum_likelihood_blocks, bayesian_blocks])


def spans(blocks):
    return [(block.start_mjd, block.stop_mjd) for block in blocks]


def plain_block_sizes(flux, error, sigma):
    """Section 2.1 of Resconi et al., word for word."""

    def misfit(rows):
        mean = np.average(flux[rows], weights=error[rows] ** -2)
        return np.sum(((flux[rows] - mean) / error[rows]) ** 2)

    if len(flux) == 1 or chi2.sf(misfit(slice(None)), len(flux) - 1) >= 2 * norm.sf(sigma):
        return [len(flux)]
    split = min(range(1, len(flux)), key=lambda j: misfit(slice(j)) + misfit(slice(j, None)))
    halves = slice(split), slice(split, None)
    return [size for rows in halves for size in plain_block_sizes(flux[rows], error[rows], sigma)]


@given(seeds, st.integers(1, 50), st.floats(1, 5))
def test_maximum_likelihood_blocks_follow_the_paper(seed, size, sigma):
    random = np.random.default_rng(seed)
    error = random.uniform(0.3, 3, size)
    flux = random.normal(np.cumsum(random.normal(size=size)), error)
    curve = LightCurve.of(range(size), flux, error)
    blocks = maximum_likelihood_blocks(curve, BlockSettings(confidence_sigma=sigma))
    assert [block.points for block in blocks] == plain_block_sizes(flux, error, sigma)


def test_a_split_takes_exactly_the_stated_confidence():
    under, over = (LightCurve.of([0, 1], [0, z * 2**0.5], 1) for z in (2.99, 3.01))
    assert [len(maximum_likelihood_blocks(curve)) for curve in (under, over)] == [1, 2]


def test_splits_may_nest_deeper_than_pythons_stack():
    curve = LightCurve.of(range(1500), np.tile([0, 100], 750), 1)
    assert len(maximum_likelihood_blocks(curve)) == 1500


@both_methods
@given(seeds, st.sampled_from([1e-40, 1e-12, 1e30]))
def test_order_and_unit_do_not_matter(divide, seed, scale):
    random = np.random.default_rng(seed)
    time, error = random.integers(0, 40, 60), random.uniform(0.5, 2, 60)
    flux, order = random.normal(1e6 + 6 * (time > 20), error), random.permutation(60)
    plain = divide(LightCurve.of(time, flux, error))
    other = divide(LightCurve.of(time[order], scale * flux[order], scale * error[order]))
    assert spans(other) == spans(plain)
    assert [block.value / scale for block in other] == pytest.approx([b.value for b in plain])


@both_methods
@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 9), st.integers(0, 30)), min_size=1))
def test_blocks_never_overlap_or_leave_the_data(divide, rows):
    start, width, flux = np.array(rows).T
    blocks = divide(LightCurve.of(start, flux, 1, stop=start + width))
    edges = list(itertools.chain(*spans(blocks)))
    assert edges == sorted(edges)
    assert start.min() <= edges[0] <= edges[-1] <= (start + width).max()
    assert all(0 <= b.covered_days <= b.stop_mjd - b.start_mjd + 1e-9 for b in blocks)


@both_methods
def test_flat_counts_are_one_block_with_the_true_outer_edges(divide):
    (block,) = divide(
        Counts.of([0, 10, 11, 12], [10, 11, 12, 20], [300, 30, 30, 240], [1000, 100, 100, 800], 0.1)
    )
    assert (block.start_mjd, block.stop_mjd, block.value) == (0, 20, pytest.approx(2))
    assert block.error == pytest.approx(3 * np.sqrt(1 / 600 + 1 / 2000))


@both_methods
def test_a_spike_among_bins_without_on_counts_is_found(divide):
    on = np.zeros(21)
    on[10] = 50
    blocks = divide(Counts.of(range(21), range(1, 22), on, 10, 0.1))
    assert spans(blocks) == [(0, 10), (10, 11), (11, 21)]
    assert [block.value for block in blocks] == pytest.approx([-1, 49, -1])


@both_methods
@pytest.mark.parametrize(("on", "value"), [([0, 0, 0], 0), ([0, 5, 0], 49)])
def test_no_off_counts_give_one_finite_block(divide, on, value):
    (block,) = divide(Counts.of([0, 1, 2], [1, 2, 3], on, 0, 0.1))
    assert block.value == pytest.approx(value)
    assert 0 < block.error < np.inf


@both_methods
@pytest.mark.parametrize("odd", [0, 8])
def test_eight_equal_values_and_one_other_keep_both_outer_edges(divide, odd):
    flux = np.ones(9)
    flux[odd] = 9
    change = abs(odd - 0.5)
    assert spans(divide(LightCurve.of(range(9), flux, 0.1))) == [(0, change), (change, 8)]


@both_methods
def test_points_at_one_time_are_averaged_and_never_parted(divide):
    (block,) = divide(LightCurve.of([5, 5], [0, 100], [1, 2]))
    assert (block.value, block.error, block.points) == pytest.approx((20, 1.25**-0.5, 1))


@both_methods
def test_a_zero_error_takes_the_median_error_with_a_warning(divide, caplog):
    (block,) = divide(LightCurve.of(range(4), [1, 1, 1, 2], [1, 1, 1, 0], band="r"))
    assert block.value == pytest.approx(1.25)
    assert "band r: 1 of 4 points have no error" in caplog.text


@both_methods
def test_without_errors_the_scatter_stands_in(divide):
    flux = np.random.default_rng(0).normal(np.repeat([0, 5], 200), 0.5)
    blocks = divide(LightCurve.of(range(400), flux, 0))
    assert spans(blocks) == [(0, 199.5), (199.5, 399)]
    assert blocks[0].error == pytest.approx(0.5 / 200**0.5, rel=0.15)


@both_methods
@pytest.mark.parametrize("extreme", [1e-200, 1e200])
def test_one_extreme_error_does_not_hide_a_change(divide, extreme):
    error = np.ones(20)
    error[3] = extreme
    assert spans(divide(LightCurve.of(range(20), np.repeat([1, 9], 10), error))) == [
        (0, 9.5),
        (9.5, 19),
    ]


@both_methods
def test_one_point_is_one_block_and_no_detection_is_none(divide):
    assert spans(divide(LightCurve.of(3, 7, 1, stop=6))) == [(3, 6)]
    assert divide(LightCurve.of([], [], [])) == []
    assert divide(Counts.of([], [], [], [], [])) == []
    assert divide(LightCurve.of(range(5), 7, 0, upper_limit=True)) == []


@both_methods
def test_an_upper_limit_is_no_detection(divide):
    (block,) = divide(LightCurve.of(range(5), [1, 1, 99, 1, 1], 0.1, upper_limit=[0, 0, 1, 0, 0]))
    assert (block.value, block.points, block.covered_days) == (1, 4, 3)


@both_methods
def test_blocks_do_not_reach_across_a_gap(divide):
    curve = LightCurve.of([*range(20), *range(200, 220)], np.repeat([1, 9], 20), 1)
    assert spans(divide(curve)) == [(0, 19.5), (199.5, 219)]
    assert spans(divide(curve, BlockSettings(max_gap_days=200))) == [(0, 109.5), (109.5, 219)]


def test_several_frames_a_night_cover_the_days_between():
    time = (np.arange(30)[:, None] + [0, 0.01, 0.02, 0.03]).ravel()
    (block,) = maximum_likelihood_blocks(LightCurve.of(time, 1, 1))
    assert block.covered_days == pytest.approx(29.03)
