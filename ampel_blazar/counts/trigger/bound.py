"""An upper bound on D that needs no logarithm, so that few splits must be worked out exactly.

docs/methods/count-trigger.md has the proof. The compiler vectorises it, in single precision.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from ampel_blazar.counts.trigger.sums import ON, TOTAL, Singles

#: Splits are bounded this many at a time, so arrays need as many spare places at their ends.
LANES = 8
#: What the compiler may assume and do in a bound. It may not reorder sums.
FAST_MATH = {"nnan", "nsz", "contract"}
#: Room for rounding, as a share of a running sum.
SUM_SLACK = np.float32(2**-21)
_RELATIVE_SLACK, _ABSOLUTE_SLACK = 1.001, 1e-3
# A float's bits, read as an integer, follow its logarithm to within 0.0597.
_LOG_PER_BIT, _LOG_ERROR = np.float32(math.log(2) / 2**23), np.float32(0.06)
_ZERO, _TINY, _THIRD, _HALF, _ONE = np.array([0, 1e-12, 1 / 3, 0.5, 1], np.float32)


@njit(inline="always")
def least_bound(d: float) -> np.float32:
    """A split that scores `d` or more has a computed bound above this."""
    return np.float32(max(0.0, d / _RELATIVE_SLACK - _ABSOLUTE_SLACK))


@njit(inline="always")
def is_sparse(on: float, total: float, rows: int) -> bool:
    return min(on, total - on) <= rows / 2


@njit(cache=True, error_model="numpy", fastmath=FAST_MATH)
def add_bounds(
    sums: Singles,
    b: int,
    places: tuple[int, int],
    weights: tuple[float, float],
    buffer: tuple[int, int],
    splits: tuple[int, int],
    sparse: bool,
    bound: Singles,
) -> None:
    """Add one bin's bound at a range of `splits` to `bound`, which begins at the first of them.

    The on counts of a steady source are the bin's `sums` at two `places`, times their `weights`.
    """
    (low, high), (old, end) = places, buffer
    low_weight, high_weight = np.float32(weights[0]), np.float32(weights[1])
    mean_begin = low_weight * sums[b, low, old] + high_weight * sums[b, high, old]
    mean_end = low_weight * sums[b, low, end] + high_weight * sums[b, high, end]
    # The bound grows with the excess and shrinks with each expected count, so rounding is
    # covered by moving the ends of the sums.
    slack = SUM_SLACK * (sums[b, ON, end] + mean_end)
    off_slack = SUM_SLACK * sums[b, TOTAL, end] + slack
    off_begin = sums[b, TOTAL, old] - mean_begin + off_slack
    off_end = sums[b, TOTAL, end] - mean_end - off_slack
    excess_end = sums[b, ON, end] - mean_end + slack + slack
    mean_begin, mean_end = mean_begin + slack, mean_end - slack
    for i in range((splits[1] - splits[0] + LANES - 1) // LANES * LANES):
        row = np.uint64(splits[0] + i)
        mean = low_weight * sums[b, low, row] + high_weight * sums[b, high, row]
        off, excess = sums[b, TOTAL, row] - mean, excess_end + mean - sums[b, ON, row]
        bound[i] += table_bound(
            excess, mean - mean_begin, mean_end - mean, off - off_begin, off_end - off, sparse
        )


@njit(inline="always")
def table_bound(
    excess: Any, on_before: Any, on_after: Any, off_before: Any, off_after: Any, sparse: bool
) -> Any:
    """A bound on D_b, from the excess of on counts after a split and four expected counts."""
    excess = max(_ZERO, excess)
    on_before, on_after = max(_TINY, on_before), max(_TINY, on_after)
    off_before, off_after = max(_TINY, off_before), max(_TINY, off_after)
    if sparse:
        return _side(excess, on_after, off_after) + _side(excess, off_before, on_before)
    sides = _rough(excess, on_after, off_after) + _rough(excess, off_before, on_before)
    return _HALF * excess * sides


@njit(inline="always")
def _side(excess: Any, gains: Any, loses: Any) -> Any:
    """One side of a split, where `excess` counts move between cells that expect these counts."""
    per_both = excess / (gains * loses)
    seen = np.float32(gains + excess)
    bits = np.int32(seen.view(np.int32) - np.float32(gains).view(np.int32))
    log_ratio = np.float32(bits) * _LOG_PER_BIT + _LOG_ERROR
    half, lost = _HALF * excess, min(_ONE, per_both * gains)
    rise = min(half * per_both * loses, seen * log_ratio - excess)
    return rise + half * lost * (_ONE + lost * (_THIRD + lost * (_ONE - _THIRD)))


@njit(inline="always")
def _rough(excess: Any, gains: Any, loses: Any) -> Any:
    """`_side` over half the excess, in half the time. It is loose for sparse counts."""
    per_both = excess / (gains * loses)
    lost = per_both * gains
    return per_both * loses + (lost * lost + lost)
