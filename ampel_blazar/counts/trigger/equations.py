"""Equations 9 to 13 of Abeysekara et al. (2017), as the paper writes them.

N counts on-source events and M off-source ones. Index 1 is before the start of a flare, and 2 is
from then on. `kernel.py` gives the same D_max a hundred times as fast, and is tested against this.
"""

import math

import numpy as np
from scipy.special import xlogy

from ampel_blazar.core import Floats


def bin_statistic(n1: Floats, m1: Floats, n2: Floats, m2: Floats) -> Floats:
    """D_b, one bin's log likelihood ratio of two flux states to one (equation 10)."""
    return _state(n1 + n2, m1 + m2) - _state(n1, m1) - _state(n2, m2)


def _state(n: Floats, m: Floats) -> Floats:
    """N ln(1 + M/N) + M ln(1 + N/M), in a form that holds when N or M is 0."""
    return xlogy(n + m, n + m) - xlogy(n, n) - xlogy(m, m)


def rise_statistics(n_on: Floats, n_off: Floats) -> Floats:
    """Each bin's term of equation 11, for each start C = 2...T of a flare.

    The counts are those of one buffer, shaped (T observations, bins).
    """
    n1, m1 = (counts.cumsum(axis=0)[:-1] for counts in (n_on, n_off))
    n2, m2 = (counts[::-1].cumsum(axis=0)[::-1][1:] for counts in (n_on, n_off))
    rises = n2 * m1 > n1 * m2  # rho_2 > rho_1, where rho = N / (alpha M)
    return np.where(rises, bin_statistic(n1, m1, n2, m2), 0.0)


def d_max(n_on: Floats, n_off: Floats) -> float:
    """The highest D of any start, where D is the sum over bins (equations 9 and 11)."""
    return float(rise_statistics(n_on, n_off).sum(axis=1).max(initial=0))


def trigger_level(gamma: float) -> float:
    """What D_max must exceed (equation 12)."""
    return -math.log(gamma)


def relative_excess(n_on: Floats, n_off: Floats, alpha: Floats) -> float:
    """The excess over the background alpha M, as a share of that background (equation 13)."""
    background = (alpha * n_off).sum()
    return float((n_on.sum() - background) / background)
