"""Runs of consecutive true values in a mask."""

import numpy as np

from ampel_blazar.core.types import Bools


def runs_of(mask: Bools) -> list[slice]:
    """Each run, in order.

    >>> runs_of(np.array([True, False, True, True]))
    [slice(0, 1, None), slice(2, 4, None)]
    """
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return [slice(start, stop) for start, stop in edges.reshape(-1, 2).tolist()]
