"""A cumulative-sum test of one flux across all bins, above a level learnt from earlier counts.

Each observation is compared with the steady level of the `baseline` observations before it.
That gives its log likelihood ratio for a few trial fluxes, at its own alpha. D_max is the
highest sum of these over the flare's start and flux.
"""

import math

import numpy as np
from numba import njit

from ampel_blazar.core import Floats, Ints
from ampel_blazar.counts.trigger.sums import accumulate, between

#: Trial fluxes, in standard deviations of one average observation. The faintest needs a few
#: hundred observations to trigger, and the brightest one.
_TRIALS = (0.4, 0.8, 1.6, 3.2, 6.4)
#: A bin's level is its own once it holds many more on counts than this. Until then it leans on
#: the steady flux of all bins.
_PRIOR_COUNTS = 10.0
#: Updates are scored this many at a time, so that their arrays stay in the cache.
_LEAST_UPDATES = 2048
_BITS_OF_ROOT_HALF = int(np.float64(0.5**0.5).view(np.int64))


@njit(cache=True, nogil=True, error_model="numpy")
def template_scores(
    n_on: Floats,
    n_off: Floats,
    alpha: Floats,
    template: Floats,
    buffer: int,
    baseline: int,
    first: int,
    floor: float,
) -> tuple[Floats, Ints, Floats]:
    """As `hawc_scores`."""
    bins, rows = n_on.shape
    d_max, start = np.zeros(rows - first), np.arange(first, rows)
    by_bin = np.zeros((rows - first, bins))
    updates = max(_LEAST_UPDATES, 2 * (buffer + baseline))
    for begin in range(first, rows, updates):
        oldest, top = max(0, begin + 1 - buffer), min(rows, begin + updates)
        past = _sums_before(n_on, n_off, alpha, baseline, oldest, top)
        rho, information = _steady_level(past, template)
        learnt_from = np.minimum(np.arange(oldest, top), baseline)
        sigma = np.where(information > 0, np.sqrt(learnt_from / information), 0.0)
        ratios = np.empty((bins, len(_TRIALS), top - oldest))
        for b in range(bins):
            counts = n_on[b, oldest:top], n_off[b, oldest:top], alpha[b, oldest:top]
            _log_ratios(*counts, past[b, 2], rho[b], sigma * template[b], ratios[b])
        out = slice(begin - first, top - first)
        _best_sums(ratios, buffer, floor, oldest, d_max[out], start[out], by_bin[out])
    return d_max, start, by_bin


@njit(cache=True, error_model="numpy")
def _sums_before(
    n_on: Floats, n_off: Floats, alpha: Floats, length: int, first: int, stop: int
) -> Floats:
    """Each bin's on counts, background and all counts, in the `length` rows before each row.

    The rows are those from `first` to `stop`.
    """
    base = max(0, first - length)
    past, values = np.empty((len(n_on), 3, stop - first)), np.empty((3, stop - base))
    sums, rounded = np.empty((1, 1, stop - base + 1, 2)), np.empty(stop - base + 1, np.float32)
    for b in range(len(n_on)):
        on, off, ratio = n_on[b, base:stop], n_off[b, base:stop], alpha[b, base:stop]
        for i in range(stop - base):
            # Mantel and Haenszel's weights, so that rows with a noisy background count for less.
            weight = 1 / (1 + ratio[i])
            values[0, i], values[1, i] = on[i] * weight, ratio[i] * off[i] * weight
            values[2, i] = on[i] + off[i]
        for k in range(3):
            accumulate(values[k], sums[0, 0], rounded)
            for i in range(stop - first):
                end = i + first - base
                past[b, k, i] = between(sums, 0, 0, max(0, end - length), end)
    return past


@njit(cache=True, error_model="numpy")
def _steady_level(past: Floats, template: Floats) -> tuple[Floats, Floats]:
    """By row, each bin's ratio of on counts to background, and the information on the flux."""
    bins, _, rows = past.shape
    excess, unit_excess, information = np.zeros(rows), np.zeros(rows), np.zeros(rows)
    for b, unit in enumerate(template):
        weight = unit / (1 + unit)
        for row in range(rows):
            excess[row] += weight * (past[b, 0, row] - past[b, 1, row])
            unit_excess[row] += weight * unit * past[b, 1, row]
    flux = np.where(unit_excess > 0, np.maximum(0.0, excess / unit_excess), 0.0)
    rho = np.empty((bins, rows))
    for b, unit in enumerate(template):
        for row in range(rows):
            on, background, total = past[b, 0, row], past[b, 1, row], past[b, 2, row]
            level = (on + _PRIOR_COUNTS) / (background + _PRIOR_COUNTS / (1 + unit * flux[row]))
            off_share = max(1 - on / total, 1 / (1 + total))
            information[row] += unit**2 * background * off_share / level if total > 0 else 0.0
            rho[b, row] = level
    return rho, information


@njit(cache=True, error_model="numpy")
def _log_ratios(
    n_on: Floats,
    n_off: Floats,
    alpha: Floats,
    past_total: Floats,
    rho: Floats,
    unit_rise: Floats,
    ratios: Floats,
) -> None:
    """Fill in one bin's log likelihood ratios of flare to steady level, for each trial flux."""
    total, rise = n_on + n_off, unit_rise / rho
    on_share = rho * alpha / (1 + rho * alpha)
    # A level that rests on few counts widens the scatter about it.
    trust = (past_total + _PRIOR_COUNTS) / (past_total + _PRIOR_COUNTS + total)
    for k, trial in enumerate(_TRIALS):
        for row in range(len(total)):
            gain = n_on[row] * _log(1 + trial * rise[row])
            loss = total[row] * _log(1 + on_share[row] * trial * rise[row])
            ratios[k, row] = trust[row] * (gain - loss)


@njit(inline="always")
def _log(x: float) -> float:
    """`math.log` for x >= 1, good to 1e-13, in a form that the compiler can vectorise."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _BITS_OF_ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    # ln m = 2 artanh s
    s = (mantissa - 1) / (mantissa + 1)
    z = s * s
    high = 1 / 9 + z * (1 / 11 + z * (1 / 13 + z * (1 / 15)))
    series = 1 + z * (1 / 3 + z * (1 / 5 + z * (1 / 7 + z * high)))
    return np.int32(exponent) * math.log(2) + 2 * s * series


@njit(cache=True)
def _best_sums(
    ratios: Floats, buffer: int, floor: float, base: int, d_max: Floats, start: Ints, by_bin: Floats
) -> None:
    """Fill in the results of as many last rows as there is room for. Rows count from `base`."""
    bins, trials, rows = ratios.shape
    summed, first = np.zeros((trials, rows)), rows - len(d_max)
    for b in range(bins):
        summed += ratios[b]
    # Page's recursion looks back without limit, so no sum within the buffer exceeds it.
    ceiling = np.zeros(trials)
    for row in range(rows):
        best, best_trial, best_start = floor, -1, row
        for k in range(trials):
            ceiling[k] = max(0.0, ceiling[k]) + summed[k, row]
            if row < first or ceiling[k] < best - 1e-6 * (1 + best):
                continue
            since = 0.0
            for candidate in range(row, max(-1, row - buffer), -1):
                since += summed[k, np.uint64(candidate)]
                if since > best:
                    best, best_trial, best_start = since, k, candidate
        if best_trial >= 0:
            d_max[row - first], start[row - first] = best, base + best_start
            for b in range(bins):
                by_bin[row - first, b] = max(0.0, ratios[b, best_trial, best_start : row + 1].sum())
