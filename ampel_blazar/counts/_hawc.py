"""The test of Abeysekara et al. (2017), equations 10 and 11, for an alpha that may change.

Of an observation's on and off counts together, a steady source puts the share
p = rho alpha / (1 + rho alpha) in the on region. With rho fitted to the whole buffer, a split
gives a 2 x 2 table (on or off, before or after) of observed counts x and expected counts e, and
D_b is the sum of x ln(x / e). That is equation 10 if alpha is constant.

Logarithms are slow, so every split first gets a cheap upper bound on D. docs/counts.md proves it.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ampel_blazar._types import Floats, Ints

# Room for the rounding of single precision: thousands of times what it needs.
_RELATIVE_SLACK, _ABSOLUTE_SLACK = 1.001, 1e-3
# A float's bits, read as an integer, follow its logarithm to within 0.0597.
_LOG_PER_BIT, _LOG_ERROR = math.log(2) / 2**23, 0.06


@njit(cache=True, nogil=True, error_model="numpy")
def hawc_scores(
    n_on: Floats, n_off: Floats, alpha: Floats, buffer: int, first: int, floor: float
) -> tuple[Floats, Ints, Floats]:
    """D_max, the row that starts the flare and each bin's D_b, for the rows from `first` on.

    Inputs are shaped (bins, rows). A D_max at or below `floor` is given as 0.
    """
    bins, rows = n_on.shape
    d_max, start = np.zeros(rows - first), np.arange(first, rows)
    by_bin = np.zeros((rows - first, bins))
    total = n_on + n_off
    # Sums from each row to the newest. Unlike differences of running sums, they are rounded the
    # same way wherever the input begins.
    on_since, total_since = np.zeros((bins, rows)), np.zeros((bins, rows))
    expected_since = np.zeros((bins, buffer))
    steady_since = _steady_since(total, alpha)
    bound, scratch = np.zeros(buffer, np.float32), np.zeros(buffer)
    terms = np.zeros(bins)

    for row in range(rows):
        old, end = max(0, row + 1 - buffer), row + 1
        bound[:] = 0
        for b in range(bins):
            on, both = on_since[b, old:end], total_since[b, old:end]
            if total[b, row] > 0:
                _add(on, n_on[b, row])
                _add(both, total[b, row])
            if row < first:
                continue
            expected = expected_since[b]
            if not 0 < on[0] < both[0]:
                expected[0] = 0
                continue
            if steady_since[b, row] <= old:
                _scale(both, on[0] / both[0], expected)
            else:
                _expect(total[b, old:end], alpha[b, old:end], on[0], both[0], expected, scratch)
            _add_bounds(on, both, expected, bound)
        if row < first:
            continue

        best, best_split = floor, 0
        if not _count_above(bound, _needed(best)):
            continue
        # The highest bound goes first, because a high D rules out the most.
        likeliest = np.argmax(bound)
        for step in range(end - old):
            split = step or likeliest
            if bound[split] > _needed(best) and (step == 0 or split != likeliest):
                d = _exact(on_since, total_since, expected_since, old, split, terms)
                if d > best or (d == best and 0 < best_split < split):
                    best, best_split = d, split
                    d_max[row - first], start[row - first] = d, old + split
                    for b in range(bins):
                        by_bin[row - first, b] = terms[b]
    return d_max, start, by_bin


@njit(inline="always")
def _needed(d: float) -> float:
    """The least computed bound of a split that scores `d`."""
    return max(0.0, d / _RELATIVE_SLACK - _ABSOLUTE_SLACK)


@njit(inline="always")
def _add(sums: Floats, count: float) -> None:
    for i in range(len(sums)):
        sums[i] += count


@njit(inline="always")
def _scale(values: Floats, factor: float, out: Floats) -> None:
    for i in range(len(values)):
        out[i] = values[i] * factor


@njit(inline="always")
def _count_above(values: NDArray[np.float32], level: float) -> int:
    count, limit = 0, np.float32(level)
    for i in range(len(values)):
        count += values[i] > limit
    return count


@njit(cache=True)
def _steady_since(total: Floats, alpha: Floats) -> Ints:
    """For each row, the earliest row from which all counts share one alpha."""
    since = np.zeros(total.shape, np.int64)
    for b in range(len(total)):
        earliest, previous = 0, -1
        for row in range(total.shape[1]):
            if total[b, row] > 0:
                if previous >= 0 and alpha[b, row] != alpha[b, previous]:
                    earliest = previous + 1
                previous = row
            since[b, row] = earliest
    return since


@njit(cache=True, error_model="numpy", fastmath={"reassoc"})
def _newton_terms(total: Floats, alpha: Floats, rho: float, mean: Floats, variance: Floats) -> None:
    for i in range(len(total)):
        off_share = 1 / (1 + rho * alpha[i])
        mean[i] = total[i] * rho * alpha[i] * off_share
        variance[i] = mean[i] * off_share


@njit(cache=True, fastmath={"reassoc"})
def _sum(values: Floats, length: int) -> float:
    result = 0.0
    for i in range(length):
        result += values[i]
    return result


@njit(cache=True, fastmath={"reassoc"})
def _dot(left: Floats, right: Floats) -> float:
    result = 0.0
    for i in range(len(left)):
        result += left[i] * right[i]
    return result


@njit(cache=True, error_model="numpy")
def _expect(
    total: Floats, alpha: Floats, on: float, both: float, expected: Floats, variance: Floats
) -> None:
    """Fit rho by Newton's method, and fill in the on counts expected from each row to the last."""
    rho, step = on / (both - on) * both / _dot(total, alpha), 0.0
    for _ in range(100):
        _newton_terms(total, alpha, rho, expected, variance)
        step = (on - _sum(expected, len(total))) / _sum(variance, len(total))
        if abs(step) < 1e-3:
            break
        rho *= math.exp(min(1.0, max(-1.0, step)))
    since = 0.0
    for i in range(len(total) - 1, -1, -1):
        since += expected[i] + step * variance[i]
        expected[i] = since


@njit(inline="always")
def _exact(
    on_since: Floats, total_since: Floats, expected: Floats, old: int, split: int, terms: Floats
) -> float:
    """Equation 11 at one split, with each bin's term left in `terms`."""
    d = 0.0
    for b in range(len(terms)):
        on, both = on_since[b, old + split], total_since[b, old + split]
        on_before, both_before = on_since[b, old] - on, total_since[b, old] - both
        mean, mean_before = expected[b, split], expected[b, 0] - expected[b, split]
        terms[b] = 0.0
        if expected[b, 0] > 0 and on > mean and both_before > 0:
            after = _cell(on, mean) + _cell(both - on, both - mean)
            before = _cell(on_before, mean_before)
            before += _cell(both_before - on_before, both_before - mean_before)
            terms[b] = max(0.0, before + after)
        d += terms[b]
    return d


@njit(inline="always")
def _cell(seen: float, expected: float) -> float:
    return seen * math.log(seen / expected) if seen > 0 and expected > 0 else 0.0


@njit(cache=True, error_model="numpy", fastmath=True)
def _add_bounds(on: Floats, both: Floats, expected: Floats, bound: NDArray[np.float32]) -> None:
    """Add one bin's upper bound on D_b to every split. The compiler vectorises this loop."""
    on_all, off_all = expected[0], both[0] - expected[0]
    zero, half, one, tiny = np.float32(0), np.float32(0.5), np.float32(1), np.float32(1e-30)
    for i in range(len(on)):
        excess = max(zero, np.float32(on[i] - expected[i]))
        off = both[i] - expected[i]
        on_after, off_after = np.float32(expected[i]), np.float32(off)
        on_before, off_before = np.float32(on_all - expected[i]), np.float32(off_all - off)
        after = excess / max(tiny, on_after * off_after)
        before = excess / max(tiny, on_before * off_before)
        seen = np.float32(on_after + excess)
        bits = np.int32(seen.view(np.int32) - on_after.view(np.int32))
        log_ratio = np.float32(bits) * np.float32(_LOG_PER_BIT) + np.float32(_LOG_ERROR)
        rise = min(half * excess * after * off_after, seen * log_ratio - excess)
        others = _fall(min(one, after * on_after)) + _fall(min(one, before * off_before))
        bound[i] += rise + half * excess * (others + before * on_before)


@njit(inline="always")
def _fall(share: float) -> float:
    """Times half the deficit, this bounds a cell that lacks `share` of its expected counts."""
    return share * (np.float32(1) + share * (np.float32(1 / 3) + share * np.float32(2 / 3)))
