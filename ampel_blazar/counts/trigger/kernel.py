"""D_max of `equations.py` at every update, tuned for speed, and for an alpha that may change.

A split gives a 2 x 2 table (on or off, before or after) of observed counts x and of the counts e
that a steady source gives. D_b is the sum of x ln(x / e): equation 10, if alpha is constant.
"""

import math

import numpy as np
from numba import njit

from ampel_blazar.core import Floats, Ints
from ampel_blazar.counts.trigger.bound import LANES, add_bounds, is_sparse, least_bound
from ampel_blazar.counts.trigger.screen import open_splits
from ampel_blazar.counts.trigger.steady import KEPT_POINTS, bracket, constant_since, interpolate
from ampel_blazar.counts.trigger.sums import EXPECTED, ON, TOTAL, Singles, accumulate, between

#: The sums begin anew after this many updates, or a buffer's, so that single precision will do.
_LEAST_UPDATES = 640
#: A split's place in the longest buffer fits into these bits.
_INDEX_BITS = 2**14 - 1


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
    updates = max(buffer, _LEAST_UPDATES)
    shape = bins, EXPECTED + KEPT_POINTS, min(rows, buffer + updates) + LANES
    sums, rounded = np.empty((*shape, 2)), np.empty(shape, np.float32)
    for begin in range(first, rows, updates):
        base, top = max(0, begin + 1 - buffer), min(rows, begin + updates)
        total, alphas = np.empty((bins, top - base)), np.empty((bins, top - base))
        for b in range(bins):
            for row in range(top - base):
                source = np.uint64(base + row)
                total[b, row], alphas[b, row] = n_on[b, source] + n_off[b, source], alpha[b, source]
            accumulate(n_on[b, base:top], sums[b, ON], rounded[b, ON])
            accumulate(total[b], sums[b, TOTAL], rounded[b, TOTAL])
        splits = open_splits(total, alphas, sums, rounded, buffer, floor)
        out = slice(begin - first, top - first)
        results = d_max[out], start[out], by_bin[out]
        _score_last_rows(total, alphas, sums, rounded, splits, buffer, floor, base, results)
    return d_max, start, by_bin


@njit(cache=True, error_model="numpy")
def _score_last_rows(
    total: Floats,
    alpha: Floats,
    sums: Floats,
    rounded: Singles,
    open_ranges: Ints,
    buffer: int,
    floor: float,
    base: int,
    results: tuple[Floats, Ints, Floats],
) -> None:
    """Fill in as many `results` as there is room for. The rows here are counted from `base`."""
    (d_max, start, by_bin), (bins, rows) = results, total.shape
    one_alpha_since = constant_since(total, alpha)
    # A steady source's on counts are the sums at two places, times their weights.
    places, weights = np.zeros((bins, 2), np.int64), np.zeros((bins, 2))
    grid, near = np.full(sums.shape[:2], np.nan), np.zeros(bins)
    bound, terms = np.zeros(buffer + LANES, np.float32), np.zeros(bins)
    for i, end in enumerate(range(rows + 1 - len(d_max), rows + 1)):
        old = max(0, end - buffer)
        splits = old + open_ranges[0, end], old + open_ranges[1, end]
        if splits[0] >= splits[1]:
            continue
        for at in range(splits[1] - splits[0]):
            bound[at] = 0
        for b in range(bins):
            on, both = between(sums, b, ON, old, end), between(sums, b, TOTAL, old, end)
            pair, parts = (TOTAL, TOTAL), (0.0, 0.0)
            if 0 < on < both:
                parts = on / both, 0.0
                if one_alpha_since[b, end - 1] > old:
                    pair, parts = interpolate(sums, grid, b, old, end, on, both, near[b])
                    if math.isnan(parts[0]):
                        near[b] = bracket(total, alpha, sums, rounded, grid, b, old, end, near[b])
                        pair, parts = interpolate(sums, grid, b, old, end, on, both, near[b])
                sparse = is_sparse(on, both, end - old)
                add_bounds(rounded, b, pair, parts, (old, end), splits, sparse, bound)
            places[b, 0], places[b, 1] = pair
            weights[b, 0], weights[b, 1] = parts
        d_max[i], split = _best_split(
            sums, places, weights, (old, end), splits, bound, floor, terms, by_bin, i
        )
        if split:
            start[i] = base + split


@njit(cache=True, error_model="numpy")
def _best_split(
    sums: Floats,
    places: Ints,
    weights: Floats,
    buffer: tuple[int, int],
    splits: tuple[int, int],
    bound: Singles,
    floor: float,
    terms: Floats,
    by_bin: Floats,
    i: int,
) -> tuple[float, int]:
    """The highest D above `floor` and its split, the latest of equals. Its terms go to `by_bin`."""
    best, best_split, needed = floor, 0, least_bound(floor)
    # The highest bound goes first, because a high D rules out the most.
    likeliest = _highest(bound, splits[1] - splits[0])
    for step in range(splits[1] - splits[0] + 1):
        at = step - 1 if step else likeliest
        if bound[np.uint64(at)] > needed and (step == 0 or at != likeliest):
            split = splits[0] + at
            d = _exact(sums, places, weights, buffer[0], split, buffer[1], terms)
            if d > best or (d == best and 0 < best_split < split):
                best, best_split, needed = d, split, least_bound(d)
                for b in range(len(terms)):
                    by_bin[i, b] = terms[b]
    return best if best_split else 0.0, best_split


@njit(cache=True)
def _highest(bound: Singles, size: int) -> int:
    # Floats that are not negative sort as their bits do, and integers are compared in bulk.
    highest = np.int32(0)
    for i in range(size):
        bits = np.float32(bound[i]).view(np.int32)
        highest = np.int32(max(highest, np.int32(bits & ~_INDEX_BITS | i)))
    return int(highest & _INDEX_BITS)


@njit(cache=True, error_model="numpy")
def _exact(
    sums: Floats, places: Ints, weights: Floats, old: int, split: int, end: int, terms: Floats
) -> float:
    """Equation 11 at one split, with each bin's term left in `terms`."""
    d = 0.0
    for b in range(len(terms)):
        before, after = between(sums, b, TOTAL, old, split), between(sums, b, TOTAL, split, end)
        mean_before = mean_after = 0.0
        for k in range(2):
            mean_before += weights[b, k] * between(sums, b, places[b, k], old, split)
            mean_after += weights[b, k] * between(sums, b, places[b, k], split, end)
        seen, term = between(sums, b, ON, split, end), 0.0
        if mean_before > 0 and seen > mean_after:
            term = _cells(between(sums, b, ON, old, split), before, mean_before)
            term = max(0.0, term + _cells(seen, after, mean_after))
        terms[b] = term
        d += term
    return d


@njit(inline="always")
def _cells(on: float, total: float, mean: float) -> float:
    """The terms of the on and the off counts on one side of a split."""
    off, off_mean = total - on, total - mean
    term = on * math.log(on / mean) if on > 0 and mean > 0 else 0.0
    return term + (off * math.log(off / off_mean) if off > 0 and off_mean > 0 else 0.0)
