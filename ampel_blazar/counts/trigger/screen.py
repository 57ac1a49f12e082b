"""Ruling out whole groups of splits, for many updates at once.

A simulation needs only the few scores above a floor. Away from the buffer's ends, neighbouring
splits score nearly alike, so one bound serves for a group of them. docs/methods/count-trigger.md
has the proof.
"""

import numpy as np
from numba import njit

from ampel_blazar.core import Floats, Ints
from ampel_blazar.counts.trigger.bound import (
    FAST_MATH,
    SUM_SLACK,
    is_sparse,
    least_bound,
    table_bound,
)
from ampel_blazar.counts.trigger.sums import ON, TOTAL, Singles, between

#: A group lies at least this many times its width from both ends of the buffer.
_WIDTHS_FROM_THE_ENDS = 4
_HUGE = 1e15


@njit(cache=True, error_model="numpy")
def open_splits(
    total: Floats, alpha: Floats, sums: Floats, rounded: Singles, buffer: int, floor: float
) -> Ints:
    """For the buffer that ends before each row, the range of splits that may score above `floor`.

    The first split and the one after the last are counted from the buffer's start.
    """
    bins, rows = total.shape
    ranges = np.ones((2, rows + 1), np.int64)
    for end in range(rows + 1):
        ranges[1, end] = min(buffer, end)
    if floor <= 0 or rows < buffer:
        return ranges
    groups, needed = _split_groups(buffer), least_bound(floor)
    bounds = np.zeros((len(groups), rows + 1 - buffer), np.float32)
    for b in range(bins):
        _add_group_bounds(total[b], alpha[b], sums, rounded, b, buffer, groups, bounds)
    first, stop = ranges[0, buffer:], ranges[1, buffer:]
    first[:], stop[:] = buffer, 0
    for group, (begin, power) in enumerate(groups):
        for i in range(len(first)):
            is_open = bounds[group, i] > needed
            first[i] = min(first[i], begin) if is_open else first[i]
            stop[i] = max(stop[i], begin + (1 << power)) if is_open else stop[i]
    return ranges


@njit(cache=True)
def _split_groups(buffer: int) -> list[tuple[int, int]]:
    """Each group's first split, counted from the buffer's start, and its width as a power of 2."""
    groups, distance, power = [], 1, 0
    while distance <= buffer // 2:
        power += distance >= _WIDTHS_FROM_THE_ENDS << (power + 1)
        groups.append((distance, power))
        groups.append((buffer + 1 - distance - (1 << power), power))
        distance += 1 << power
    return groups


@njit(cache=True, error_model="numpy", fastmath=FAST_MATH)
def _add_group_bounds(
    total: Floats,
    alpha: Floats,
    sums: Floats,
    rounded: Singles,
    b: int,
    buffer: int,
    groups: list[tuple[int, int]],
    bounds: Singles,
) -> None:
    """Add one bin's bound for each group, at each update that has a full buffer in these rows."""
    rows = len(total)
    all_on, all_counts = between(sums, b, ON, 0, rows), between(sums, b, TOTAL, 0, rows)
    if not 0 < all_on < all_counts:
        return
    sparse = is_sparse(all_on, all_counts, rows)
    on, both = rounded[b, ON, : rows + 1], rounded[b, TOTAL, : rows + 1]
    mean, variance, spread = _reference(total, alpha, all_on, all_counts)
    ends = _buffer_ends(sums, b, on, both, mean, variance, spread, buffer)
    least, power = on - mean, 0
    for group, (begin, group_power) in enumerate(groups):
        if group_power > power:
            least, power = np.minimum(least[: -(1 << power)], least[1 << power :]), power + 1
        first, last = np.uint64(begin), np.uint64(begin + (1 << power) - 1)
        for old in range(ends.shape[1]):
            early, late, rise = first + np.uint64(old), last + np.uint64(old), ends[0, old]
            early_rise, late_rise = rise * variance[early], rise * variance[late]
            early_mean, late_mean = mean[early] + early_rise, mean[late] + late_rise
            bounds[group, old] += table_bound(
                ends[1, old] - least[early] + max(early_rise, late_rise),
                early_mean - ends[2, old],
                ends[3, old] - late_mean,
                both[early] - early_mean - ends[4, old],
                ends[5, old] - both[late] + late_mean,
                sparse,
            )


@njit(cache=True, error_model="numpy", fastmath=FAST_MATH | {"reassoc"})
def _reference(
    total: Floats, alpha: Floats, on: float, both: float
) -> tuple[Singles, Singles, float]:
    """A steady source that fits all rows roughly.

    Returns running sums of its on counts' mean and variance, and the range of its on share.
    """
    weighted, lowest, highest = 0.0, np.inf, 0.0
    for row in range(len(total)):
        weighted += total[row] * alpha[row]
        lowest = min(lowest, alpha[row] if total[row] > 0 else np.inf)
        highest = max(highest, alpha[row])
    per_rho = (both - on) / on * weighted / both
    share = alpha / (alpha + per_rho)
    means, variances = np.empty(len(total) + 1, np.float32), np.empty(len(total) + 1, np.float32)
    mean = variance = means[0] = variances[0] = 0.0
    for row in range(len(total)):
        mean += total[row] * share[row]
        variance += total[row] * share[row] * (1 - share[row])
        means[np.uint64(row + 1)], variances[np.uint64(row + 1)] = mean, variance
    return means, variances, highest / (highest + per_rho) - lowest / (lowest + per_rho)


@njit(cache=True, error_model="numpy", fastmath=FAST_MATH)
def _buffer_ends(
    sums: Floats,
    b: int,
    on: Singles,
    both: Singles,
    mean: Singles,
    variance: Singles,
    spread: float,
    buffer: int,
) -> Singles:
    """For each update, the fit mean + rise * variance, and its sums at the buffer's ends.

    The rows are: the rise; the excess at the end; on counts at the beginning and at the end; and
    off counts at both. They are moved by the most that rounding and a changing alpha can do.
    """
    ends = np.empty((6, len(on) - buffer), np.float32)
    for old in range(ends.shape[1]):
        end = np.uint64(old + buffer)
        seen, counts = between(sums, b, ON, old, end), between(sums, b, TOTAL, old, end)
        in_buffer = max(1 / _HUGE, variance[end] - variance[old])
        rise = (seen - (mean[end] - mean[old])) / in_buffer
        bend = abs(rise) * spread
        slack = in_buffer / 2 * abs(rise) * bend / max(1 / _HUGE, 1 - bend)
        slack += 2 * SUM_SLACK * (on[end] + mean[end] + abs(rise) * variance[end])
        off_slack = slack + 2 * SUM_SLACK * both[end]
        mean_begin, mean_end = mean[old] + rise * variance[old], mean[end] + rise * variance[end]
        ends[0, old] = rise
        ends[1, old] = on[end] - mean_end + slack if 0 < seen < counts else -_HUGE
        ends[2, old], ends[3, old] = mean_begin + slack, mean_end - slack
        ends[4, old] = both[old] - mean_begin + off_slack
        ends[5, old] = both[end] - mean_end - off_slack
    return ends
