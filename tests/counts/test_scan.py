"""Both tests against plain, slow versions, and the rules that every score obeys."""

from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar
from scipy.special import rel_entr, xlogy
from scipy.stats import chi2_contingency

from ampel_blazar import InputError
from ampel_blazar.counts import HAWC_CRAB_EXCESS, CountSettings, Flare, scan_counts, simulate_hawc
from ampel_blazar.counts.trigger import equations
from ampel_blazar.counts.trigger.bound import LANES, add_bounds, least_bound
from ampel_blazar.counts.trigger.scan import score
from ampel_blazar.counts.trigger.sums import TOTAL

THRESHOLD = -np.log(1.2e-7)
BOTH_TESTS = pytest.mark.parametrize("test", ["hawc", "template"])
SEEDS = st.integers(0, 10**6)


def plain_scan(counts, buffer):
    windows = (counts[max(0, end - buffer) : end] for end in range(1, len(counts) + 1))
    return np.array([equations.d_max(w.n_on, w.n_off) for w in windows])


def expected_on(n, total, alpha):
    """Each row's on counts from the steady source that fits best."""

    def mean(log_rho):
        return total * alpha / (alpha + np.exp(-log_rho))

    return mean(brentq(lambda log_rho: (n - mean(log_rho)).sum(), -30, 30))


def untidy(observed, seed, rows, *, changing):
    """Bins from empty to huge, faint to bright, with holes, fractions and a step in flux."""
    generator = np.random.default_rng(seed)
    bins = generator.integers(1, 6)
    means = 10 ** generator.uniform(-2.5, 6, bins) * generator.uniform(0.1, 1, (rows, 1))
    alpha = 10 ** generator.uniform(-2.5, 0.5, bins) * np.ones((rows, 1))
    if changing:
        alpha = alpha * generator.choice([1, 1, 1.02, 3], (rows, bins))
    rho = generator.choice([1, 1, 50]) * np.where(np.arange(rows) > seed % (2 * rows), 1.3, 1)
    present = generator.random((rows, bins)) > 0.1
    n_on = generator.poisson(means * rho[:, None])
    n_off = generator.poisson(means / alpha) * generator.choice([1, 0.937])
    return observed(n_on * present, n_off * present, alpha * present)


def test_equation_10_is_the_g_test_of_a_table_of_counts():
    table = np.array([[12.0, 30], [100, 90]])
    g = chi2_contingency(table, correction=False, lambda_="log-likelihood").statistic
    assert equations.bin_statistic(*table.T.flat) == pytest.approx(g / 2)
    assert equations.d_max(table[0, :, None], table[1, :, None]) == pytest.approx(g / 2)
    assert equations.d_max(table[0, ::-1, None], table[1, ::-1, None]) == 0


@given(SEEDS, st.booleans())
def test_the_relative_excess_is_equation_13(observed, seed, changing):
    counts = untidy(observed, seed, 40, changing=changing)
    scan = scan_counts(counts, CountSettings())
    flare = counts[counts.start >= scan.start_mjd[-1]]
    assume(flare.n_off.any())
    expected = equations.relative_excess(flare.n_on, flare.n_off, flare.alpha)
    assert scan.relative_excess[-1] == pytest.approx(expected)


@given(SEEDS, st.integers(2, 70))
def test_equals_the_papers_equations(observed, seed, buffer):
    counts = untidy(observed, seed, 150, changing=False)
    found = scan_counts(counts, CountSettings(buffer=buffer)).d_max
    rounding = 1e-14 * (counts.n_on + counts.n_off).sum() + 1e-8
    np.testing.assert_allclose(found, plain_scan(counts, buffer), rtol=1e-8, atol=rounding)


@given(SEEDS)
def test_no_split_is_missed_when_alpha_changes(observed, seed):
    counts = untidy(observed, seed, 60, changing=True)
    d = np.zeros(59)
    for n, m, a in zip(counts.n_on.T, counts.n_off.T, counts.alpha.T, strict=True):
        if n.any() and m.any():
            mean = expected_on(n, n + m, a)
            seen, expected = np.array([n, m]), np.array([mean, n + m - mean])
            before = seen.cumsum(axis=1)[:, :-1], expected.cumsum(axis=1)[:, :-1]
            after = [x[:, ::-1].cumsum(axis=1)[:, -2::-1] for x in (seen, expected)]
            terms = (rel_entr(*before) + rel_entr(*after)).sum(axis=0)
            d += np.where(after[0][0] > after[1][0], terms, 0)
    assert scan_counts(counts, CountSettings()).d_max[-1] == pytest.approx(d.max(), rel=1e-3)


@pytest.mark.parametrize("floor", [4.0, 9.2, 15.9])
def test_the_short_cut_keeps_exactly_the_updates_that_pass(floor):
    flares = [Flare(60002.1, 1, 5)]
    counts = simulate_hawc(dec=22, start_mjd=60000, transits=5, seed=2, flares=flares)
    plain, fast = plain_scan(counts, 300), score(counts, CountSettings(), first=0, floor=floor)[0]
    assert 0 < (plain > floor).sum() < len(plain)
    np.testing.assert_allclose(fast, np.where(plain > floor, plain, 0), atol=1e-7)


@given(SEEDS)
def test_no_split_scores_above_its_bound(observed, seed):
    counts = untidy(observed, seed, 128, changing=False)
    for n, m in zip(counts.n_on.T, counts.n_off.T, strict=True):
        if not (n[64:].any() and m[64:].any()):
            continue
        # As in a scan, the sums are rounded from an earlier row on.
        sums = np.pad(np.array([[n, n + m]]).cumsum(axis=2), [(0, 0), (0, 0), (1, LANES)])
        steady = (TOTAL, TOTAL), (n[64:].sum() / (n + m)[64:].sum(), 0.0)
        terms = equations.rise_statistics(n[64:], m[64:])
        for sparse in True, False:
            bound = np.zeros(64 + LANES, "f4")
            add_bounds(sums.astype("f4"), 0, *steady, (64, 128), (65, 128), sparse, bound)
            assert (bound[:63] >= list(map(least_bound, terms))).all()


@BOTH_TESTS
@given(seed=SEEDS, buffer=st.integers(2, 300), changing=st.booleans(), share=st.floats(0.3, 1))
def test_a_floor_loses_no_score_above_it(observed, test, seed, buffer, changing, share):
    counts = untidy(observed, seed, 900, changing=changing)
    settings = CountSettings(test=test, buffer=buffer, baseline=50)
    every = score(counts, settings, first=0)[0]
    floor = 0.999 * np.quantile(every, share)
    high = score(counts, settings, first=0, floor=floor)[0]
    np.testing.assert_array_equal(high, np.where(every > floor, every, 0))


@BOTH_TESTS
@given(seed=SEEDS, changing=st.booleans(), row=st.integers(0, 119))
def test_a_score_is_the_same_from_its_history_alone(observed, test, seed, changing, row):
    counts = untidy(observed, seed, 120, changing=changing)
    crab = [0.1 * (b + 1) for b in range(len(counts.bins))]
    settings = CountSettings(test=test, buffer=37, baseline=23, crab_excess=crab)
    recent = counts[max(0, row - settings.history) : row + 1]
    whole, live = (
        scan_counts(counts, settings),
        scan_counts(recent, settings, after=recent.start[-1]),
    )
    assert np.isfinite(whole.d_max).all()
    for field in fields(live):
        expected = getattr(whole, field.name)[row : row + 1]
        np.testing.assert_array_equal(getattr(live, field.name), expected, field.name)


@BOTH_TESTS
def test_a_long_archive_has_no_seams(steady, test):
    counts, settings = steady(9000, 2), CountSettings(test=test)
    late = scan_counts(counts, settings, after=counts.stop[7999])
    np.testing.assert_array_equal(late.d_max, scan_counts(counts, settings).d_max[8000:])


@BOTH_TESTS
def test_a_bin_that_never_reports_changes_nothing(observed, steady, test):
    counts = steady(80, 9)
    columns = (np.insert(x, 2, 0, axis=1) for x in (counts.n_on, counts.n_off, counts.alpha))
    narrow, wide = (scan_counts(c, CountSettings(test=test)) for c in (counts, observed(*columns)))
    np.testing.assert_array_equal(wide.d_max, narrow.d_max)
    np.testing.assert_array_equal(np.delete(wide.shares, 2, axis=1), narrow.shares)


@BOTH_TESTS
def test_nothing_scores_zero(observed, test):
    counts, settings = observed(np.zeros(5), np.zeros(5), 0.1), CountSettings(test=test)
    scan = scan_counts(counts, settings)
    assert not scan.d_max.any()
    assert not scan.shares.any()
    assert len(scan_counts(counts[:0], settings)) == 0


@BOTH_TESTS
@pytest.mark.parametrize("rho", [1, 30])
@pytest.mark.parametrize("background", [5, 1e5])
def test_a_changing_alpha_fakes_no_flare(steady, test, rho, background):
    alpha = np.where(np.arange(900) // 14 % 2, 1 / 3, 1 / 9)[:, None]
    counts = steady(900, alpha=alpha, rho=rho, background=background)
    assert plain_scan(counts[:60], 300).max() > THRESHOLD
    assert scan_counts(counts, CountSettings(test=test)).d_max.max() < 10


@BOTH_TESTS
def test_a_changing_alpha_hides_no_flare(steady, test):
    late = (np.arange(120) >= 100)[:, None]
    counts = steady(120, alpha=np.where(late, 1 / 9, 1 / 3), rho=np.where(late, 3, 1))
    assert plain_scan(counts, 300).max() < THRESHOLD
    scan = scan_counts(counts, CountSettings(test=test))
    assert scan.alarms(THRESHOLD)[0].start in (100, 101)
    assert scan.start_mjd[105] == counts.start[100]


@pytest.mark.parametrize("rho", [1, 20])
def test_with_a_changing_alpha_d_is_just_under_the_exact_likelihood_ratio(steady, rho):
    alpha = np.random.default_rng(1).choice([1 / 9, 1 / 5, 1 / 3], (60, 1))
    counts = steady(60, alpha=alpha, rho=rho * np.where(np.arange(60) >= 45, 1.5, 1)[:, None])

    def likelihood(part):
        total = part.n_on + part.n_off
        share = expected_on(part.n_on, total, part.alpha) / total
        return (xlogy(part.n_on, share) + xlogy(part.n_off, 1 - share)).sum()

    split = max(likelihood(counts[:c]) + likelihood(counts[c:]) for c in range(1, 60))
    exact = split - likelihood(counts)
    assert 0.95 * exact < scan_counts(counts, CountSettings()).d_max[-1] <= exact


@BOTH_TESTS
def test_a_fall_is_no_flare(steady, test):
    counts = steady(200, rho=np.where(np.arange(200) < 100, 5, 1)[:, None])
    assert scan_counts(counts, CountSettings(test=test)).d_max.max() < 8


def test_a_flare_is_described(observed):
    rho = np.where(np.arange(50)[:, None] >= 40, [1.4, 3.0], [1.1, 1.5])
    counts = observed(rho * 100, np.full((50, 2), 1000), 0.1, bins=["low", "high"])
    scan = scan_counts(counts, CountSettings(crab_excess={"high": 1.0, "low": 0.2}))
    terms = equations.rise_statistics(counts.n_on, counts.n_off)[39]
    assert scan.start_mjd[-1] == counts.start[40]
    assert scan.shares[-1] == pytest.approx(terms / terms.sum())
    assert (scan.relative_excess[-1], scan.usual_relative_excess[-1]) == pytest.approx((1.2, 0.3))
    assert scan.flux_crab[-1] == pytest.approx(2)
    assert np.isnan(scan_counts(counts, CountSettings()).flux_crab).all()


def test_the_flux_and_its_error_are_those_of_the_likelihood():
    flares = [Flare(60001.1, 2, 12)]
    counts = simulate_hawc(dec=22, start_mjd=60000, transits=2, seed=0, flares=flares)
    counts = counts.until(60001.18)
    scan = scan_counts(counts, CountSettings(crab_excess=HAWC_CRAB_EXCESS))
    flare = counts[counts.start >= scan.start_mjd[-1]]

    def cost(flux):
        odds = (1 + flux * np.array(HAWC_CRAB_EXCESS)) * flare.alpha
        return ((flare.n_on + flare.n_off) * np.log1p(odds) - flare.n_on * np.log(odds)).sum()

    flux, error = scan.flux_crab[-1], scan.flux_crab_err[-1]
    assert flux == pytest.approx(minimize_scalar(cost, bounds=(0, 50)).x, rel=1e-3)
    assert (cost(flux - error) + cost(flux + error)) / 2 - cost(flux) == pytest.approx(0.5, rel=0.2)
    assert abs(flux - 12) < 3 * error


@given(SEEDS)
def test_the_template_test_equals_a_plain_version(observed, seed):
    counts = untidy(observed, seed, 40, changing=True)
    n, m, alpha = counts.n_on, counts.n_off, counts.alpha
    unit = 0.3 * np.arange(1, len(counts.bins) + 1)
    ratios = np.zeros((40, 5))
    for row in range(1, 40):
        past = slice(max(0, row - 15), row)
        on, background = ((x / (1 + alpha))[past].sum(axis=0) for x in (n, alpha * m))
        total, weight = (n + m)[past].sum(axis=0), unit / (1 + unit)
        if background.any():
            flux = max(0, weight @ (on - background) / (weight @ (unit * background)))
            rho = (on + 10) / (background + 10 / (1 + unit * flux))
            off_share = np.maximum(1 - on / np.maximum(total, 1e-9), 1 / (1 + total))
            sigma = (min(row, 15) / (unit**2 @ (background * off_share / rho))) ** 0.5
            trials = rho + 0.4 * 2 ** np.arange(5)[:, None] * sigma * unit
            both, odds = n[row] + m[row], (1 + trials * alpha[row]) / (1 + rho * alpha[row])
            terms = n[row] * np.log(trials / rho) - both * np.log(odds)
            ratios[row] = terms @ ((total + 10) / (total + 10 + both))
    plain = [ratios[row::-1][:12].cumsum(axis=0).max(initial=0) for row in range(40)]
    settings = CountSettings(test="template", template=list(unit), buffer=12, baseline=15)
    np.testing.assert_allclose(scan_counts(counts, settings).d_max, plain, rtol=1e-6, atol=1e-6)


def test_the_template_test_nears_the_likelihood_ratio_of_a_known_level(observed):
    crab, rho = np.array([0.1, 0.4]), np.array([1.3, 1.1])
    rise = np.where(np.arange(1520)[:, None] >= 1500, 1 + crab / rho, 1)
    counts = observed(50 * rho * rise, np.full((1520, 2), 500), 0.1)
    scan = scan_counts(counts, CountSettings(test="template", template=list(crab)))
    on, steady_odds = counts.n_on[-1], 0.1 * rho
    known = on * np.log(rise[-1]) - (on + 500) * np.log(
        (1 + steady_odds * rise[-1]) / (1 + steady_odds)
    )
    # Trial fluxes a factor of 2 apart lose up to a ninth.
    assert 0.87 < scan.d_max[-1] / (20 * known.sum()) <= 1
    assert scan.start_mjd[-1] == counts.start[1500]
    assert scan.d_max[:1500].max() < 0.01


def test_the_template_test_ignores_a_bin_outside_its_template(steady):
    counts = steady(200, 2)
    hot = replace(counts, n_on=counts.n_on * np.where(np.arange(200)[:, None] > 150, [3, 1], 1))
    assert scan_counts(hot, CountSettings()).d_max.max() > 100
    assert scan_counts(hot, CountSettings(test="template", template=[0, 1])).d_max.max() < 8


@pytest.mark.parametrize(
    ("crab", "cause"), [([1], "1 values"), ({0: 1, 7: 1}, "no value for bin 1")]
)
def test_the_crab_excess_must_cover_the_bins(steady, crab, cause):
    with pytest.raises(InputError, match=cause):
        scan_counts(steady(3, 2), CountSettings(crab_excess=crab))
