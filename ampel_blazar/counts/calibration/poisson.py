"""Poisson draws, several times faster than numpy's because each mean's constants are reused."""

import math

import numpy as np
from numba import njit

from ampel_blazar.core import Counts, Floats

_LARGEST_FOR_INVERSION = 30
_RECIPROCALS = 1 / np.arange(1, 200)


def draw(means: Counts, generator: np.random.Generator, rows: int | None = None) -> Counts:
    """Poisson counts about their means. For more `rows`, the means and their times repeat."""
    rows = len(means) if rows is None else rows
    n_on, n_off = np.zeros((2, len(means.bins), rows))
    _draw(means.n_on.T.copy(), generator, n_on)
    _draw(means.n_off.T.copy(), generator, n_off)
    cycle = np.arange(rows) % len(means)
    alpha = means.alpha.T.take(cycle, axis=1).T
    return Counts(means.start[cycle], means.stop[cycle], n_on.T, n_off.T, alpha, means.bins)


@njit(cache=True, nogil=True, error_model="numpy")
def _draw(means: Floats, generator: np.random.Generator, counts: Floats) -> None:
    bins, period = means.shape
    for b in range(bins):
        for first in range(min(period, counts.shape[1])):
            mean, out = means[b, first], counts[b, first::period]
            if mean > _LARGEST_FOR_INVERSION:
                _by_rejection(mean, generator, out)
            elif mean > 0:
                _by_inversion(mean, generator, out)


@njit(inline="always")
def _by_inversion(mean: float, generator: np.random.Generator, out: Floats) -> None:
    chance_of_none = math.exp(-mean)
    for i in range(len(out)):
        count, chance, left = 0, chance_of_none, generator.random()
        while left >= chance and count < len(_RECIPROCALS):
            left -= chance
            chance *= mean * _RECIPROCALS[count]
            count += 1
        out[i] = count


@njit(inline="always")
def _by_rejection(mean: float, generator: np.random.Generator, out: Floats) -> None:
    """Algorithm PTRS of Hörmann (1993), in its notation."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    v_r, scale = 0.9277 - 3.6224 / (b - 2), 1.1239 + 1.1328 / (b - 3.4)
    i = 0
    while i < len(out):
        u, v = generator.random() - 0.5, generator.random()
        u_s = 0.5 - abs(u)
        out[i] = k = np.floor((2 * a / u_s + b) * u + mean + 0.43)
        if u_s >= 0.07 and v <= v_r:
            i += 1
        elif k >= 0 and (u_s >= 0.013 or v <= u_s):
            height = math.log(v * scale / (a / u_s**2 + b))
            i += height <= k * math.log(mean) - mean - math.lgamma(k + 1)
