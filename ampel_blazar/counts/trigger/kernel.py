"""The test of Abeysekara et al. (2017), equations 10 and 11, for an alpha that may change.

Of an observation's on and off counts together, a steady source puts the share
p = rho alpha / (1 + rho alpha) in the on region. With rho fitted to the whole buffer, a split
gives a 2 x 2 table (on or off, before or after) of observed counts x and expected counts e, and
D_b is the sum of x ln(x / e). That is equation 10 if alpha is constant.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from ampel_blazar.core import Floats, Ints
from ampel_blazar.counts.trigger.alpha import constant_since, expect
from ampel_blazar.counts.trigger.bound import (
    LANES,
    Singles,
    add_bounds,
    add_rough_bounds,
    least_bound,
)

# Fractions of a count are rounded to this, so that their running sums are exact.
_GRAIN = 2.0**-36


class _Sums(NamedTuple):
    """Running sums, shaped (bins, rows + 1), whose differences are exact."""

    whole: Floats
    fraction: Floats
    #: Their sum in single precision, for the bound: two buffers' worth, from a recent row on.
    recent: Singles


class _Buffer(NamedTuple):
    """What a steady source would give in the present buffer."""

    #: Each bin's share of on counts; 0 if the bin has only on or only off counts.
    on_share: Floats
    #: Whether the bin's alpha changes.
    changes: Ints
    #: If so, running sums of its expected on counts.
    expected: Floats
    #: Room to work in.
    variance: Floats
    rounded: Singles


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
    n_total = n_on + n_off
    on, total = _running_sums(n_on, buffer), _running_sums(n_total, buffer)
    one_alpha_since = constant_since(n_total, alpha)
    null = _Buffer(
        np.zeros(bins),
        np.zeros(bins, np.int64),
        np.zeros((bins, buffer + 1)),
        np.zeros(buffer),
        np.zeros(buffer + LANES, np.float32),
    )
    bound, base = np.zeros(buffer + LANES, np.float32), 0
    for i, end in enumerate(range(first + 1, rows + 1)):
        old = max(0, end - buffer)
        if i % buffer == 0:
            base = old
            _restart(on, base)
            _restart(total, base)
        _fit_and_bound(on, total, n_total, alpha, one_alpha_since, base, old, end, null, bound)
        split = _best_split(on, total, null, old, end, bound, floor)
        if split:
            d_max[i], start[i] = _exact(on, total, null, old, split, end, by_bin[i]), split
    return d_max, start, by_bin


@njit(cache=True)
def _running_sums(counts: Floats, buffer: int) -> _Sums:
    shape = counts.shape[0], counts.shape[1] + 1
    sums = _Sums(
        np.zeros(shape), np.zeros(shape), np.zeros((len(counts), 2 * buffer + LANES), np.float32)
    )
    for b in range(len(counts)):
        whole = fraction = 0.0
        for row, count in enumerate(counts[b]):
            whole += np.floor(count)
            fraction += np.rint((count - np.floor(count)) / _GRAIN) * _GRAIN
            sums.whole[b, row + 1], sums.fraction[b, row + 1] = whole, fraction
    return sums


@njit(cache=True)
def _restart(sums: _Sums, base: int) -> None:
    for b in range(len(sums.whole)):
        for i in range(min(sums.recent.shape[1], sums.whole.shape[1] - base)):
            sums.recent[b, i] = _between(sums, b, base, base + i)


@njit(inline="always")
def _between(sums: _Sums, b: int, begin: int, end: int) -> float:
    whole = sums.whole[b, end] - sums.whole[b, begin]
    return whole + (sums.fraction[b, end] - sums.fraction[b, begin])


# These allocate nothing, and counting references to their arrays would take a third of the time.
@njit(cache=True, error_model="numpy", _nrt=False)
def _fit_and_bound(
    on: _Sums,
    total: _Sums,
    n_total: Floats,
    alpha: Floats,
    one_alpha_since: Ints,
    base: int,
    old: int,
    end: int,
    null: _Buffer,
    bound: Singles,
) -> None:
    """Fit a steady source to the rows from `old` to `end`, and bound D at each split."""
    bound[:] = 0
    for b in range(len(alpha)):
        seen, both = _between(on, b, old, end), _between(total, b, old, end)
        null.on_share[b] = seen / both if 0 < seen < both else 0.0
        null.changes[b] = one_alpha_since[b, end - 1] > old
        if null.on_share[b] == 0:
            continue
        on_sums, total_sums = on.recent[b, old - base :], total.recent[b, old - base :]
        if null.changes[b]:
            expected = null.expected[b]
            expect(n_total[b, old:end], alpha[b, old:end], seen, both, expected, null.variance)
            for i in range(len(expected)):
                null.rounded[i] = expected[i]
            add_bounds(on_sums, total_sums, null.rounded, np.float32(1), end - old, bound)
        elif min(seen, both - seen) > (end - old) / 2:
            add_rough_bounds(on_sums, total_sums, seen / both, end - old, bound)
        else:
            add_bounds(on_sums, total_sums, total_sums, np.float32(seen / both), end - old, bound)


@njit(cache=True, error_model="numpy", _nrt=False)
def _best_split(
    on: _Sums, total: _Sums, null: _Buffer, old: int, end: int, bound: Singles, floor: float
) -> int:
    """The row at which D is highest, the latest of equals; 0 if it never exceeds `floor`."""
    # Floats that are not negative sort as their bits do, and integers are compared in bulk.
    bits, highest = bound.view(np.int32), np.int32(0)
    for i in range(1, end - old):
        highest = np.int32(max(highest, bits[i]))
    if np.int32(highest).view(np.float32) <= least_bound(floor):
        return 0
    likeliest = 1
    while bits[likeliest] != highest:
        likeliest += 1
    # The highest bound goes first, because a high D rules out the most.
    best, best_split, needed = floor, 0, least_bound(floor)
    for step in range(end - old):
        i = step or likeliest
        if bound[i] > needed and (step == 0 or i != likeliest):
            d = _exact(on, total, null, old, old + i, end, None)
            if d > best or (d == best and 0 < best_split < old + i):
                best, best_split, needed = d, old + i, least_bound(d)
    return best_split


@njit(cache=True, error_model="numpy", _nrt=False)
def _exact(
    on: _Sums, total: _Sums, null: _Buffer, old: int, split: int, end: int, terms: Floats | None
) -> float:
    """Equation 11 at one split, with each bin's term left in `terms`."""
    d = 0.0
    for b, share in enumerate(null.on_share):
        before, after = _between(total, b, old, split), _between(total, b, split, end)
        mean_before, mean_after = share * before, share * after
        if null.changes[b]:
            mean_before = null.expected[b, split - old]
            mean_after = null.expected[b, end - old] - mean_before
        seen = _between(on, b, split, end)
        if share > 0 and before > 0 and seen > mean_after:
            term = _cells(_between(on, b, old, split), before, mean_before)
            term = max(0.0, term + _cells(seen, after, mean_after))
            d += term
            if terms is not None:
                terms[b] = term
    return d


@njit(inline="always")
def _cells(on: float, total: float, mean: float) -> float:
    """The terms of the on and the off counts on one side of a split."""
    off, off_mean = total - on, total - mean
    term = on * math.log(on / mean) if on > 0 and mean > 0 else 0.0
    return term + (off * math.log(off / off_mean) if off > 0 and off_mean > 0 else 0.0)
