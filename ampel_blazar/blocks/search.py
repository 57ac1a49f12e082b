"""The exact optimal partition (Scargle et al. 2013), by branch and bound.

`best[t]`, the score of the best partition of the first t cells, is the maximum over s of
`best[s] + fitness(s, t) - prior`. Trying every s takes N² steps, and the usual pruning (PELT)
drops nothing from steady data. But a block's fitness depends only on the difference of the running
sums S at its ends, and a split never lowers it. So for any cut V between S[s] and S[t],

    best[s] + fitness(S[t] - S[s])  <=  best[s] + fitness(V - S[s]) + fitness(S[t] - V).

The starts s are the leaves of a binary tree. Each node keeps a cut, and a ceiling: the maximum of
the first two terms over its leaves. One more fitness then bounds the whole node, and only a node
that might win is opened.

Any cut gives the exact answer; a good one gives it soon. A cut at a real cell gains χ²/2 from
noise, which with many bins opens most nodes. So the cut lies on the straight line from the node's
edge to S[t], where both sides have the same flux and next to nothing is gained.
"""

import math

import numpy as np
from numba import njit

from ampel_blazar.core import Floats, Ints, Progress, no_progress

_CELLS_BETWEEN_REPORTS = 4096
#: A bound this close to the best score may be under it by rounding alone.
_ROUNDING = 1e-13
#: In a node this small, trying each start is as quick as a bound.
_SMALL_NODE = 2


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
    nodes = np.empty_like(sums), np.empty(size + 1), np.zeros(size + 1, dtype=np.int64)
    for done in range(0, size, _CELLS_BETWEEN_REPORTS):
        progress("Bayesian blocks", done / size)
        until = min(size, done + _CELLS_BETWEEN_REPORTS)
        _advance(sums, on_off, float(prior), best, last_start, *nodes, done, until)
    edges = [size]
    while edges[-1]:
        edges.append(last_start[edges[-1]])
    return np.array(edges[::-1], dtype=np.int64)


@njit(cache=True, inline="always", error_model="numpy")
def fitness(sums: Floats, on_off: bool, start: int, stop: int) -> float:
    """A block's maximum log-likelihood, less the terms that every partition shares."""
    return _between(sums, start, sums, stop, on_off)


@njit(cache=True, inline="always", error_model="numpy")
def _between(lower: Floats, i: int, upper: Floats, j: int, on_off: bool) -> float:
    total = 0.0
    for b in range(lower.shape[1]):
        first, second = upper[j, b, 0] - lower[i, b, 0], upper[j, b, 1] - lower[i, b, 1]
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
    cuts: Floats,
    ceilings: Floats,
    renew_at: Ints,
    done: int,
    until: int,
) -> None:
    """Extend the solution from `done` cells to `until`.

    A node is a range of starts, [edge - width, edge). Its midpoint is its index.
    """
    pending = np.empty((128, 2), dtype=np.int64)
    for stop in range(done + 1, until + 1):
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
            if width <= _SMALL_NODE:
                for start in range(edge - width, edge):
                    score = best[start] + fitness(sums, on_off, start, stop)
                    if score > top or (score == top and start < winner):
                        top, winner = score, start
                continue
            node = edge - width // 2
            # No bound can close the node that holds the winner, so none is worked out.
            if not edge - width <= winner < edge:
                if stop >= renew_at[node]:
                    ceilings[node] = _place_cut(sums, on_off, best, cuts, edge, width, stop)
                    renew_at[node] = stop + max(stop - edge, width)
                bound = ceilings[node] + _between(cuts, node, sums, stop, on_off)
                if bound < top - _ROUNDING * abs(top):
                    continue
            pending[count, 0], pending[count, 1] = node, width // 2
            pending[count + 1, 0], pending[count + 1, 1] = edge, width // 2
            count += 2
        best[stop], last_start[stop] = top - prior, winner


@njit(cache=True)
def _place_cut(
    sums: Floats, on_off: bool, best: Floats, cuts: Floats, edge: int, width: int, stop: int
) -> float:
    """Set a node's cut, and return its ceiling."""
    node = edge - width // 2
    # A far cut dilutes the node's own noise, and a near one stays good as more data comes.
    along = math.sqrt(width / (4 * width + stop - edge))
    for b in range(sums.shape[1]):
        for k in range(2):
            cuts[node, b, k] = sums[edge, b, k] + along * (sums[stop, b, k] - sums[edge, b, k])
    ceiling = -np.inf
    for start in range(edge - width, edge):
        ceiling = max(ceiling, best[start] + _between(sums, start, cuts, node, on_off))
    return ceiling
