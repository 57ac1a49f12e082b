"""An upper bound on D that needs no logarithm, so that few splits must be worked out exactly.

docs/methods/count-trigger.md has the proof. The compiler vectorises the loop, in single precision.
"""

import math
from typing import Any, TypeAlias

import numpy as np
from numba import njit
from numpy.typing import NDArray

Singles: TypeAlias = NDArray[np.float32]

#: Splits are bounded this many at a time, so arrays need as many spare places at their ends.
LANES = 16
# Room for rounding, in the running sums and in the bound itself.
_SUM_SLACK, _RELATIVE_SLACK, _ABSOLUTE_SLACK = np.float32(2**-21), 1.001, 1e-3
# A float's bits, read as an integer, follow its logarithm to within 0.0597.
_LOG_PER_BIT, _LOG_ERROR = np.float32(math.log(2) / 2**23), np.float32(0.06)
_ZERO, _TINY, _THIRD, _HALF, _ONE = np.array([0, 1e-12, 1 / 3, 0.5, 1], np.float32)


@njit(inline="always")
def least_bound(d: float) -> np.float32:
    """A split that scores `d` or more has a computed bound above this."""
    return np.float32(max(0.0, d / _RELATIVE_SLACK - _ABSOLUTE_SLACK))


@njit(cache=True, error_model="numpy", fastmath={"nnan", "nsz", "contract"}, _nrt=False)
def add_bounds(
    on: Singles, total: Singles, expected: Singles, scale: np.float32, rows: int, bound: Singles
) -> None:
    """Add one bin's bound to each split of a buffer of `rows`.

    The arrays are running sums, from the buffer's first edge on: of on counts, of all counts, and
    (times `scale`) of the on counts that a steady source gives.
    """
    # The bound grows with the excess and shrinks with each expected count, so rounding is
    # covered by moving the ends of the sums.
    slack, total_slack = _SUM_SLACK * (on[rows] + scale * expected[rows]), _SUM_SLACK * total[rows]
    on_end = on[rows] + slack
    mean_begin, mean_end = scale * expected[0] + slack, scale * expected[rows] - slack
    total_begin = total[0] + total_slack + slack + slack
    total_end = total[rows] - total_slack - slack - slack
    for i in range((rows + LANES - 1) // LANES * LANES):
        mean = scale * expected[i]
        after, before = mean_end - mean, mean - mean_begin
        excess = max(_ZERO, on_end - on[i] - after)
        bound[i] += _side(excess, after, total_end - total[i] - after) + _side(
            excess, total[i] - total_begin - before, before
        )


@njit(cache=True, error_model="numpy", fastmath={"nnan", "nsz", "contract"}, _nrt=False)
def add_rough_bounds(on: Singles, total: Singles, share: float, rows: int, bound: Singles) -> None:
    """`add_bounds` for a constant alpha, in a third of the time. It is loose for sparse counts."""
    p, q, both = np.float32(share), np.float32(1 - share), total[rows]
    on_end = on[rows] + _SUM_SLACK * (on[rows] + p * both)
    total_begin, total_end = total[0] + _SUM_SLACK * both, both - _SUM_SLACK * both
    per_on, per_off = _ONE / p, _ONE / q
    for i in range((rows + LANES - 1) // LANES * LANES):
        after, before = max(_TINY, total_end - total[i]), max(_TINY, total[i] - total_begin)
        excess = max(_ZERO, on_end - on[i] - p * after)
        per_both = excess / (after * before)
        off_lost, on_lost = per_both * before * per_off, per_both * after * per_on
        bound[i] += (
            _HALF * excess * (off_lost * (per_on + off_lost) + on_lost * (per_off + on_lost))
        )


@njit(inline="always")
def _side(excess: Any, gains: Any, loses: Any) -> Any:
    """One side of a split, where `excess` counts are moved between cells that expect `loses`
    and `gains`.
    """
    gains, loses = np.float32(max(_TINY, gains)), max(_TINY, loses)
    per_both = excess / (gains * loses)
    seen = np.float32(gains + excess)
    bits = np.int32(seen.view(np.int32) - gains.view(np.int32))
    log_ratio = np.float32(bits) * _LOG_PER_BIT + _LOG_ERROR
    half, lost = _HALF * excess, min(_ONE, per_both * gains)
    rise = min(half * per_both * loses, seen * log_ratio - excess)
    return rise + half * lost * (_ONE + lost * (_THIRD + lost * (_ONE - _THIRD)))
