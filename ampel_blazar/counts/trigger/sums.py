"""Running sums whose differences are exact, so that no score depends on where its input began.

Whole counts and their fractions are summed apart, and neither sum is ever rounded.
"""

from typing import TypeAlias

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ampel_blazar.core import Floats

Singles: TypeAlias = NDArray[np.float32]

#: Fractions of a count are rounded to this. The sum of 2^17 of them is still exact.
_GRAIN = 2.0**-36
#: Which sum of a bin is meant. Those from `EXPECTED` on hold the on counts of steady sources.
ON, TOTAL, EXPECTED = 0, 1, 2


@njit(inline="always")
def whole_and_fraction(count: float) -> tuple[float, float]:
    whole = np.floor(count)
    return whole, np.rint((count - whole) / _GRAIN) * _GRAIN


@njit(cache=True, error_model="numpy")
def accumulate(counts: Floats, sums: Floats, rounded: Singles) -> None:
    """Fill in the sum before each row: in `sums`, shaped (rows + 1, 2), and in single precision."""
    wholes = fractions = sums[0, 0] = sums[0, 1] = rounded[0] = 0.0
    for row in range(len(counts)):
        whole, fraction = whole_and_fraction(counts[row])
        wholes += whole
        fractions += fraction
        after = np.uint64(row + 1)  # numba would test a signed index for being negative
        sums[after, 0], sums[after, 1], rounded[after] = wholes, fractions, wholes + fractions


@njit(cache=True, error_model="numpy")
def between(sums: Floats, b: int, which: int, begin: int, end: int) -> float:
    """One of a bin's sums over the rows from `begin` to `end`."""
    place = np.uint64(b), np.uint64(which)
    first, last = (*place, np.uint64(begin)), (*place, np.uint64(end))
    return (sums[*last, 0] - sums[*first, 0]) + (sums[*last, 1] - sums[*first, 1])
