"""The on counts that a steady source gives, when alpha may change from row to row.

Of a row's on and off counts together, a steady source puts the share rho alpha / (1 + rho alpha)
in the on region, and rho is fitted so that the buffer's on counts come out right. To fit it anew
would take a pass over the buffer at each update. So running sums of the expected counts are kept
for a grid of ln rho, and the fit interpolates between two neighbours.
"""

import math

import numpy as np
from numba import njit

from ampel_blazar.core import Floats, Ints
from ampel_blazar.counts.trigger.sums import EXPECTED, ON, TOTAL, Singles, accumulate, between

#: How many points of the grid have their sums kept, in each bin.
KEPT_POINTS = 16
#: The most that interpolation errs, in standard deviations, if alpha varies by a factor of e.
_TOLERANCE = 1e-3
_WIDEST_STEP = 0.5
_MOST_TRIES = 10_000


@njit(cache=True)
def constant_since(total: Floats, alpha: Floats) -> Ints:
    """For each row, the earliest row from which all counts share one alpha."""
    since = np.empty(total.shape, np.int64)
    for b in range(len(total)):
        earliest, after_last, last_alpha = 0, 0, 0.0
        for row in range(total.shape[1]):
            has_counts = total[b, row] > 0
            earliest = after_last if has_counts & (alpha[b, row] != last_alpha) else earliest
            after_last = row + 1 if has_counts else after_last
            last_alpha = alpha[b, row] if has_counts else last_alpha
            since[b, row] = earliest
    return since


@njit(cache=True, error_model="numpy")
def interpolate(
    sums: Floats, grid: Floats, b: int, old: int, end: int, on: float, both: float, near: float
) -> tuple[tuple[int, int], tuple[float, float]]:
    """The two places in a bin's `sums`, and their weights, that fit the rows from `old` to `end`.

    These rows hold `on` of `both` counts. `grid` says which ln rho each place holds. The weights
    are NaN unless the fit lies between the two points that are `near`.
    """
    step, shift = _grid(on, both)
    point = math.floor(near / step)
    low, high = _place_of(point + shift), _place_of(point + shift + 1)
    under, over = between(sums, b, low, old, end), between(sums, b, high, old, end)
    is_kept = (grid[b, low] == point * step) & (grid[b, high] == (point + 1) * step)
    weight = (on - under) / (over - under) if is_kept & (under <= on) & (on < over) else np.nan
    return (low, high), (1 - weight, weight)


@njit(cache=True, error_model="numpy")
def bracket(
    total: Floats,
    alpha: Floats,
    sums: Floats,
    rounded: Singles,
    grid: Floats,
    b: int,
    old: int,
    end: int,
    near: float,
) -> float:
    """The highest ln rho of the grid that expects no more on counts than were seen.

    It leaves the sums of that point and the next in place, and notes them in `grid`.
    """
    on, both = between(sums, b, ON, old, end), between(sums, b, TOTAL, old, end)
    step, shift = _grid(on, both)
    point = math.floor(near / step)
    for _ in range(_MOST_TRIES):
        for tried in (point, point + 1):
            place = _place_of(tried + shift)
            if grid[b, place] != tried * step:
                grid[b, place] = tried * step
                # The least float keeps a row without an alpha from giving 0 / 0.
                per_rho = math.exp(-tried * step) + 1e-300
                means = total[b] * (alpha[b] / (alpha[b] + per_rho))
                accumulate(means, sums[b, place], rounded[b, place])
            expected = between(sums, b, place, old, end)
            if (expected > on) == (tried == point):
                break
        else:
            break
        # This would be the whole way to go for one alpha, and otherwise it falls short.
        way = math.log(on * max(0.0, both - expected) / (expected * (both - on)))
        point = tried + math.floor(min(8.0, max(-8.0, way)) / step)
    return point * step


@njit(inline="always")
def _grid(on: float, total: float) -> tuple[float, int]:
    """The grid's step, which is finer where more counts show a smaller error.

    Also a shift of its places, so that a bin on the edge between two steps keeps both grids.
    """
    share = on / total
    variance = on * (1 - share)
    step, shift, error_squared = _WIDEST_STEP, 0, (share * (1 - share) / 8) ** 2 * variance
    while step**4 * error_squared > _TOLERANCE**2:
        step, shift = step / 2, shift + KEPT_POINTS // 2
    return step, shift


@njit(inline="always")
def _place_of(point: int) -> int:
    """Which of a bin's sums holds a point of the grid. Neighbours never share one."""
    return EXPECTED + point % KEPT_POINTS
