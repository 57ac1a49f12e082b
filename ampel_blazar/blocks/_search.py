"""The exact optimal partition (Scargle et al. 2013), by branch and bound.

`best[t]`, the score of the best partition of the first t cells, is the maximum over s of
`best[s] + fitness(s, t) - prior`. Trying every s takes N² steps, and the usual pruning (PELT)
drops nothing from steady data. But a split never lowers a maximised likelihood, so for any u
between s and t

    best[s] + fitness(s, t)  <=  best[s] + fitness(s, u) + fitness(u, t).

The starts s are the leaves of a binary tree. Each node keeps the maximum of the first two terms
over its leaves, with u at its right edge. One evaluation of `fitness(u, t)` then bounds the whole
node, and only a node that might win is opened.
"""

import math

import numpy as np
from numba import njit

from ampel_blazar._types import Floats, Ints, Progress, no_progress

_CELLS_BETWEEN_REPORTS = 4096
#: A bound this close to the best score may be under it by rounding alone.
_ROUNDING = 1e-13


def running_sums(terms: Floats) -> Floats:
    """Sums of the first 0, 1, ... N cells' terms, shaped (N + 1, bins, 2)."""
    sums = np.zeros((len(terms) + 1, *terms.shape[1:]))
    np.cumsum(terms, axis=0, out=sums[1:])
    return sums


def optimal_edges(
    sums: Floats, on_off: bool, prior: float, progress: Progress = no_progress
) -> Ints:
    """The first cell of each block of the best partition, and then the number of cells."""
    size = len(sums) - 1
    best, last_start = np.zeros(size + 1), np.zeros(size + 1, dtype=np.int64)
    ceilings = np.empty(size + 1)
    for done in range(0, size, _CELLS_BETWEEN_REPORTS):
        progress("Bayesian blocks", done / size)
        until = min(size, done + _CELLS_BETWEEN_REPORTS)
        _advance(sums, on_off, float(prior), best, last_start, ceilings, done, until)
    edges = [size]
    while edges[-1]:
        edges.append(last_start[edges[-1]])
    return np.array(edges[::-1], dtype=np.int64)


@njit(cache=True, inline="always", error_model="numpy")
def fitness(sums: Floats, on_off: bool, start: int, stop: int) -> float:
    """A block's maximum log-likelihood, less the terms that every partition shares."""
    total = 0.0
    for b in range(sums.shape[1]):
        first, second = sums[stop, b, 0] - sums[start, b, 0], sums[stop, b, 1] - sums[start, b, 1]
        if on_off:
            # Abeysekara et al., equation 6. It tends to 0 as either count does.
            if first > 0 and second > 0:
                both = first + second
                total += first * math.log(first / both) + second * math.log(second / both)
        elif first > 0:
            # Scargle et al., equation 41, from the weights and the weighted values.
            total += second * second / (2 * first)
    return total


@njit(cache=True)
def best_split(sums: Floats, on_off: bool) -> int:
    """The first cell after the most likely single change."""
    size = len(sums) - 1
    top, winner = -np.inf, 1
    for split in range(1, size):
        score = fitness(sums, on_off, 0, split) + fitness(sums, on_off, split, size)
        if score > top:
            top, winner = score, split
    return winner


@njit(cache=True)
def gain(sums: Floats, on_off: bool, edges: Ints) -> float:
    """The log-likelihood ratio of a partition to one block: D of Abeysekara et al., equation 9."""
    total = -fitness(sums, on_off, 0, len(sums) - 1)
    for block in range(len(edges) - 1):
        total += fitness(sums, on_off, edges[block], edges[block + 1])
    return total


@njit(cache=True)
def _advance(
    sums: Floats,
    on_off: bool,
    prior: float,
    best: Floats,
    last_start: Ints,
    ceilings: Floats,
    done: int,
    until: int,
) -> None:
    """Extend the solution from `done` cells to `until`.

    A node is a range of starts, [edge - width, edge). Its midpoint indexes `ceilings`.
    """
    pending = np.empty((128, 2), dtype=np.int64)
    for stop in range(done + 1, until + 1):
        width = 2
        while stop % width == 0:
            ceiling = -np.inf
            for start in range(stop - width, stop):
                ceiling = max(ceiling, best[start] + fitness(sums, on_off, start, stop))
            ceilings[stop - width // 2] = ceiling
            width *= 2

        # The last winner usually wins again, which closes most nodes at once.
        winner = last_start[stop - 1]
        top = best[winner] + fitness(sums, on_off, winner, stop)
        count, edge = 0, stop
        while edge:
            width = edge & -edge
            pending[count, 0], pending[count, 1] = edge, width
            count, edge = count + 1, edge - width
        while count:
            count -= 1
            edge, width = pending[count, 0], pending[count, 1]
            beyond = fitness(sums, on_off, edge, stop)
            # A right child shares its parent's edge, and so `beyond`.
            while width > 1 and ceilings[edge - width // 2] + beyond >= top - _ROUNDING * abs(top):
                width //= 2
                pending[count, 0], pending[count, 1] = edge - width, width
                count += 1
            if width == 1:
                score = best[edge - 1] + fitness(sums, on_off, edge - 1, stop)
                if score > top or (score == top and edge - 1 < winner):
                    top, winner = score, edge - 1
        best[stop], last_start[stop] = top - prior, winner
