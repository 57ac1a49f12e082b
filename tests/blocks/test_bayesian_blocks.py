import itertools

import numpy as np
import pytest
from astropy.stats import bayesian_blocks as astropy_blocks
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar
from scipy.special import xlogy
from scipy.stats import binom, chi2

from ampel_blazar import Counts, InputError, LightCurve
from ampel_blazar.blocks import BlockSettings, bayesian_blocks, bayesian_prior

seeds = st.integers(0, 2**32)


def counts_of(on, off, alpha=0.1):
    time = np.arange(len(on))
    return Counts.of(time, time + 1, on, off, alpha)


def starts(blocks):
    return [block.start_mjd for block in blocks]


def equation_6(on, off):
    both = np.maximum(on + off, 1e-300)
    return (xlogy(on, on / both) + xlogy(off, off / both)).sum(axis=-1)


def score(on, off, edges, prior):
    pieces = [slice(int(a), int(b)) for a, b in itertools.pairwise(edges)]
    return sum(equation_6(on[piece].sum(0), off[piece].sum(0)) - prior for piece in pieces)


@given(seeds, st.integers(2, 300), st.floats(0.3, 12), st.sampled_from([0, 0.1, 1, 30]))
def test_gaussian_edges_are_astropys(seed, size, prior, wander):
    random = np.random.default_rng(seed)
    time, error = np.cumsum(random.uniform(1, 2, size)), 10 ** random.uniform(-1, 1, size)
    flux = random.normal(np.cumsum(random.normal(0, wander, size)), error)
    blocks = bayesian_blocks(LightCurve.of(time, flux, error), prior=prior)
    expected = astropy_blocks(time, flux, error, fitness="measures", ncp_prior=prior)
    # Where every point is a block, astropy drops the first change.
    if len(blocks) < size:
        assert [*starts(blocks), blocks[-1].stop_mjd] == pytest.approx(expected, abs=1e-9)
    else:
        assert starts(blocks)[2:] == pytest.approx(expected[1:-1], abs=1e-9)


@given(seeds, st.integers(1, 150), st.floats(0.5, 15), st.sampled_from([0.02, 1, 300]))
def test_counts_score_as_high_as_by_trying_every_start(seed, size, prior, rate):
    random = np.random.default_rng(seed)
    flux = random.choice([1, 1, 1.3, 4], (size // 10 + 1, 3)).repeat(10, axis=0)[:size]
    on, off = random.poisson(rate * flux), random.gamma(10 * rate, size=(size, 3))
    best = [0.0]
    for stop in range(1, size + 1):
        tails = (column[:stop][::-1].cumsum(axis=0)[::-1] for column in (on, off))
        best.append(np.max(best + equation_6(*tails)) - prior)
    edges = [*starts(bayesian_blocks(counts_of(on, off), prior=prior)), size]
    assert score(on, off, edges, prior) == pytest.approx(best[-1], rel=1e-12, abs=1e-8)


def test_the_partition_is_the_best_of_all():
    on, off = np.array([[3, 9, 30, 28, 2, 0, 12, 11]]).T, np.full((8, 1), 40)
    partitions = [
        [0, *inner, 8] for size in range(8) for inner in itertools.combinations(range(1, 8), size)
    ]
    best = max(partitions, key=lambda edges: score(on, off, edges, 2))
    assert starts(bayesian_blocks(counts_of(on, off), prior=2)) == best[:-1]


def test_a_search_carries_on_between_progress_reports():
    random, reports = np.random.default_rng(1), []
    flux = random.normal(np.repeat([0, 20, 0], [4000, 4500, 500]))
    blocks = bayesian_blocks(
        LightCurve.of(range(9000), flux, 1), prior=12, progress=lambda _, done: reports.append(done)
    )
    assert starts(blocks) == [0, 3999.5, 8499.5]
    assert len(reports) > 1


def test_bins_that_cancel_in_the_sum_still_make_a_change():
    on = np.repeat([[100, 200], [200, 100]], 10, axis=0)
    assert starts(bayesian_blocks(counts_of(on, 1000))) == [0, 10]


@pytest.mark.parametrize("ratio", [1, 5])
def test_a_changing_alpha_makes_no_block(ratio):
    random = np.random.default_rng(2)
    alpha = np.tile(np.repeat([1 / 9, 1 / 3, 1], 20), 3)
    trials = [
        counts_of(random.poisson(ratio * 20, 180), random.poisson(20 / alpha), alpha)
        for _ in range(300)
    ]
    divided = sum(len(bayesian_blocks(counts)) > 1 for counts in trials)
    assert 5 <= divided <= 27


def test_a_changing_alpha_leaves_the_likelihood_ratio_nearly_exact():
    alpha = np.tile([1 / 9, 1 / 3], 20)
    off = 9 / alpha
    on = np.repeat([9, 13], 20)

    def profile(rows):
        def cost(ratio):
            odds = ratio * alpha[rows]
            return -binom.logpmf(on[rows], on[rows] + off[rows].round(), odds / (1 + odds)).sum()

        return -minimize_scalar(cost, bounds=(0.1, 10)).fun

    exact = profile(slice(20)) + profile(slice(20, 40)) - profile(slice(40))
    counts = counts_of(on, off, alpha)
    assert starts(bayesian_blocks(counts, prior=0.99 * exact)) == [0, 20]
    assert starts(bayesian_blocks(counts, prior=1.01 * exact)) == [0]


def test_a_missing_bin_makes_no_block():
    present = np.ones((40, 2))
    present[10:25, 0] = present[30] = 0
    (block,) = bayesian_blocks(counts_of(present * [300, 10], present * 100, present * 0.1))
    assert block.points == 39


@pytest.mark.parametrize("probability", [0.05, 0.01])
@pytest.mark.parametrize(("size", "bins"), [(20, 0), (300, 0), (60, 1), (40, 10)])
def test_steady_data_is_divided_as_often_as_stated(size, bins, probability):
    random, trials = np.random.default_rng(size), 1200
    settings = BlockSettings(false_change_probability=probability)

    def steady():
        if bins:
            return counts_of(random.poisson(20, (size, bins)), random.poisson(200, (size, bins)))
        error = random.uniform(1, 2, size)
        return LightCurve.of(range(size), random.normal(5, error), error)

    divided = sum(len(bayesian_blocks(steady(), settings)) > 1 for _ in range(trials))
    low, high = binom.interval(0.999, trials, probability)
    assert low <= divided <= high


def test_the_simulated_prior_of_two_points_is_half_a_chi_square():
    prior = bayesian_prior(LightCurve.of([0, 1], [3, 90], [1, 5]), simulations=4000)
    assert prior == pytest.approx(chi2.isf(0.05, 1) / 2, rel=0.08)


def test_the_simulated_prior_ignores_a_flare_and_repeats_with_its_seed():
    counts = counts_of(np.repeat([[20, 5], [90, 40]], 25, axis=0), 200)
    first, again, other = (bayesian_prior(counts, simulations=500, seed=s) for s in (1, 1, 2))
    assert first == again != other
    assert first == pytest.approx(bayesian_prior(counts), abs=0.5)


def test_too_few_simulations_and_impossible_priors_are_refused():
    curve = LightCurve.of(range(5), 1, 1)
    with pytest.raises(InputError, match="at least 100 simulations"):
        bayesian_prior(curve, simulations=99)
    for prior in (0, -1, np.nan, np.inf):
        with pytest.raises(InputError, match="positive"):
            bayesian_blocks(curve, prior=prior)
