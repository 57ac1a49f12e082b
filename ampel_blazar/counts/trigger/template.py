"""A cumulative-sum test of one flux across all bins, above a level learnt from earlier counts.

Each observation is compared with the steady level of the `baseline` observations before it.
That gives its log likelihood ratio for a few trial fluxes, at its own alpha. D_max is the
highest sum of these over the flare's start and flux.
"""

import math

import numpy as np
from numba import njit

from ampel_blazar.core import Floats, Ints

#: Trial fluxes, in standard deviations of one average observation. The faintest needs a few
#: hundred observations to trigger, and the brightest one.
_TRIALS = (0.4, 0.8, 1.6, 3.2, 6.4)
#: A bin's level is its own once it holds many more on counts than this. Until then it leans on
#: the steady flux of all bins.
_PRIOR_COUNTS = 10.0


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
    """As `hawc_scores`, for inputs shaped (rows, bins)."""
    oldest = max(0, first + 1 - buffer)
    # Mantel and Haenszel's weights, so that rows with a noisy background count for less.
    weight = 1 / (1 + alpha)
    columns = np.hstack([n_on * weight, alpha * n_off * weight, n_on + n_off])
    past = _sums_before(columns, baseline)[oldest:].reshape(len(n_on) - oldest, 3, -1)
    learnt_from = np.minimum(np.arange(oldest, len(n_on)), baseline)
    ratios = _log_ratios(n_on[oldest:], n_off[oldest:], alpha[oldest:], past, learnt_from, template)
    d_max, start, by_bin = _best_sums(ratios, buffer, first - oldest, floor)
    return d_max, start + oldest, by_bin


@njit(cache=True, nogil=True)
def _sums_before(values: Floats, length: int) -> Floats:
    """The sum of the `length` rows before each row.

    It is built from blocks of 1, 2, 4... rows, and so is rounded the same way wherever the input
    begins.
    """
    blocks, sums = values.copy().ravel(), np.zeros(values.size)
    spare = np.empty_like(blocks)
    reach = width = values.shape[1]
    while length:
        if length & 1:
            into = sums[reach:]
            for i in range(len(into)):
                into[i] += blocks[i]
            reach += width
        spare[:width] = blocks[:width]
        into, later = spare[width:], blocks[width:]
        for i in range(len(into)):
            into[i] = later[i] + blocks[i]
        blocks, spare, width, length = spare, blocks, 2 * width, length >> 1
    return sums.reshape(values.shape)


@njit(cache=True, nogil=True, error_model="numpy")
def _log_ratios(
    n_on: Floats, n_off: Floats, alpha: Floats, past: Floats, learnt_from: Ints, template: Floats
) -> Floats:
    """Log likelihood ratios of flare to steady level, shaped (rows, trial fluxes, bins)."""
    rows, bins = n_on.shape
    ratios, rho = np.zeros((rows, len(_TRIALS), bins)), np.zeros(bins)
    for row in range(rows):
        information = _steady_level(past[row], template, rho)
        if not information > 0:
            continue
        sigma = math.sqrt(learnt_from[row] / information)
        for b in range(bins):
            total = n_on[row, b] + n_off[row, b]
            if total == 0:
                continue
            # A level that rests on few counts widens the scatter about it.
            trust = past[row, 2, b] + _PRIOR_COUNTS
            trust /= trust + total
            on_share = rho[b] * alpha[row, b] / (1 + rho[b] * alpha[row, b])
            for k in range(len(_TRIALS)):
                rise = _TRIALS[k] * sigma * template[b] / rho[b]
                ratio = -total * math.log(1 + on_share * rise)
                if n_on[row, b] > 0:
                    ratio += n_on[row, b] * math.log(1 + rise)
                ratios[row, k, b] = trust * ratio
    return ratios


@njit(inline="always")
def _steady_level(past: Floats, template: Floats, rho: Floats) -> float:
    """Fill in each bin's ratio of on counts to background; return the information on the flux."""
    excess = unit_excess = information = 0.0
    for b in range(len(rho)):
        weight = template[b] / (1 + template[b])
        excess += weight * (past[0, b] - past[1, b])
        unit_excess += weight * template[b] * past[1, b]
    if unit_excess == 0:
        return 0.0
    for b in range(len(rho)):
        on, background, total = past[0, b], past[1, b], past[2, b]
        prior = 1 + template[b] * max(0.0, excess / unit_excess)
        rho[b] = (on + _PRIOR_COUNTS) / (background + _PRIOR_COUNTS / prior)
        if total > 0:
            off_share = max(1 - on / total, 1 / (1 + total))
            information += template[b] ** 2 * background * off_share / rho[b]
    return information


@njit(cache=True, nogil=True)
def _best_sums(
    ratios: Floats, buffer: int, first: int, floor: float
) -> tuple[Floats, Ints, Floats]:
    rows, trials, bins = ratios.shape
    d_max, start = np.zeros(rows - first), np.arange(first, rows)
    by_bin = np.zeros((rows - first, bins))
    summed = ratios.sum(axis=2)
    # Page's recursion looks back without limit, so no sum within the buffer exceeds it.
    ceiling = np.zeros(trials)
    for row in range(rows):
        best, best_trial = floor, -1
        for k in range(trials):
            ceiling[k] = max(0.0, ceiling[k]) + summed[row, k]
            if row < first or ceiling[k] < best - 1e-6 * (1 + best):
                continue
            since = 0.0
            for candidate in range(row, max(-1, row - buffer), -1):
                since += summed[candidate, k]
                if since > best:
                    best, best_trial = since, k
                    start[row - first] = candidate
        if best_trial >= 0:
            d_max[row - first] = best
            for flaring in range(start[row - first], row + 1):
                for b in range(bins):
                    by_bin[row - first, b] += ratios[flaring, best_trial, b]
    return d_max, start, np.maximum(by_bin, 0.0)
