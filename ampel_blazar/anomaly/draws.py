"""Random numbers keyed to a measurement, so that no draw depends on position or batch."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from ampel_blazar.core import Floats


def keyed_uniform(*keys: ArrayLike) -> Floats:
    """Numbers in (0, 1), each a function of its keys alone. The keys broadcast."""
    state = np.zeros(1, dtype=np.uint64)
    for key in keys:
        # The SplitMix64 finaliser, over the bits of each key.
        state = state + np.array(key, dtype=np.float64, ndmin=1).view(np.uint64)
        state += np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
            state = (state ^ state >> np.uint64(shift)) * np.uint64(factor)
    return ((state >> np.uint64(12)) + 0.5) / 2.0**52


def keyed_normal(*keys: ArrayLike) -> Floats:
    return np.asarray(ndtri(keyed_uniform(*keys)))
