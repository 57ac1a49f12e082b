"""How bright a flare is: its relative excess (equation 13) and its flux in Crab units."""

import math

import numpy as np
from numba import njit

from ampel_blazar.core import Floats, Ints
from ampel_blazar.counts.trigger.sums import accumulate, between


@njit(cache=True, nogil=True, error_model="numpy")
def flare_excess(
    n_on: Floats, n_off: Floats, alpha: Floats, crab: Floats, start: Ints, history: int
) -> Floats:
    """For the last `len(start)` rows: the relative excess after `start` and before it, the flux
    after it and the flux's error. What the counts leave undefined is NaN.
    """
    rows, bins = n_on.shape
    in_row = np.zeros((2, rows))
    for row in range(rows):
        for b in range(bins):
            in_row[0, row] += n_on[row, b]
            in_row[1, row] += alpha[row, b] * n_off[row, b]
    running, rounded = np.empty((1, 2, rows + 1, 2)), np.empty(rows + 1, np.float32)
    for k in range(2):
        accumulate(in_row[k], running[0, k], rounded)
    oldest = start.min() if len(crab) else rows
    on, off, ratio = n_on[oldest:], n_off[oldest:], alpha[oldest:]
    columns = np.hstack((on, ratio * off, on + off, ratio * (on + off)))
    result, sums = np.full((4, len(start)), np.nan), np.zeros(4 * bins)
    for i, row in enumerate(range(rows - len(start), rows)):
        result[0, i] = _relative(running, start[i], row + 1)
        result[1, i] = _relative(running, max(0, row - history), start[i])
        if len(crab):
            sums[:] = 0
            for flaring in range(start[i], row + 1):
                values = columns[flaring - oldest]
                for column in range(len(sums)):
                    sums[column] += values[column]
            result[2, i], result[3, i] = _fit_flux(sums.reshape(4, bins), crab)
    return result


@njit(inline="always")
def _relative(running: Floats, begin: int, end: int) -> float:
    seen, expected = between(running, 0, 0, begin, end), between(running, 0, 1, begin, end)
    return seen / expected - 1 if expected > 0 else np.nan


@njit(cache=True, error_model="numpy")
def _fit_flux(sums: Floats, crab: Floats) -> tuple[float, float]:
    """The likeliest f in on = (1 + f crab) background, by reweighted least squares."""
    flux, error = 0.0, np.nan
    for _ in range(30):
        excess = information = 0.0
        for b in range(len(crab)):
            on, background, total, alpha_total = sums[0, b], sums[1, b], sums[2, b], sums[3, b]
            if total > 0:
                rho = 1 + max(0.0, flux) * crab[b]
                weight = crab[b] * total / (rho * (total + rho * alpha_total))
                excess += weight * (on - background)
                information += weight * crab[b] * background
        if not information > 0:
            return np.nan, np.nan
        previous, flux, error = flux, excess / information, 1 / math.sqrt(information)
        if abs(flux - previous) < 1e-3 * error:
            break
    return flux, error
