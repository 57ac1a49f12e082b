"""The on counts that a steady source gives when alpha changes from row to row."""

import math

import numpy as np
from numba import njit

from ampel_blazar.core import Floats, Ints


@njit(cache=True)
def constant_since(total: Floats, alpha: Floats) -> Ints:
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


@njit(cache=True, error_model="numpy", _nrt=False)
def expect(
    total: Floats, alpha: Floats, on: float, both: float, expected: Floats, variance: Floats
) -> None:
    """Fit rho by Newton's method, and fill in the running sum of expected on counts."""
    mean = expected[1:]
    rho, step = on / (both - on) * both / _dot(total, alpha), 0.0
    for _ in range(100):
        all_mean, all_variance = _moments(total, alpha, rho, mean, variance)
        step = (on - all_mean) / all_variance
        # The last step is taken to first order, which errs by under 0.001 standard deviations.
        if abs(step) < 0.01 and step**2 * math.sqrt(all_variance) < 0.002:
            break
        rho *= math.exp(min(1.0, max(-1.0, step)))
    so_far = 0.0
    for i in range(len(total)):
        so_far += mean[i] + step * variance[i]
        mean[i] = so_far


@njit(cache=True, fastmath={"reassoc"}, _nrt=False)
def _dot(left: Floats, right: Floats) -> float:
    result = 0.0
    for i in range(len(left)):
        result += left[i] * right[i]
    return result


@njit(cache=True, error_model="numpy", fastmath={"reassoc"}, _nrt=False)
def _moments(
    total: Floats, alpha: Floats, rho: float, mean: Floats, variance: Floats
) -> tuple[float, float]:
    """Fill in each row's mean and variance of on counts, and return their sums."""
    for i in range(len(total)):
        off_share = 1 / (1 + rho * alpha[i])
        mean[i] = total[i] * rho * alpha[i] * off_share
        variance[i] = mean[i] * off_share
    all_mean = all_variance = 0.0
    for i in range(len(total)):
        all_mean += mean[i]
        all_variance += variance[i]
    return all_mean, all_variance
