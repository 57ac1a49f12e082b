"""The recent observations that stand for those to come, and whether they have changed."""

import math
from collections.abc import Mapping

import numpy as np

from ampel_blazar.core import Counts, Floats, sorted_bins

#: A sample is the fewest whole days that hold this many observations.
SAMPLE_ROWS = 768
#: With more counts than this in an observation, false alarms no longer depend on their number.
_WELL_FILLED = 20
_CHANGE, _STANDARD_ERRORS = math.log(2), 3

#: For each bin, its mean on and off counts in an observation, up to the level of a full bin.
Filling = Mapping[str, tuple[float, float]]


def sample_start(stop: Floats, end: int) -> float:
    """The MJD from which the observations before row `end` belong to its sample."""
    return math.floor(stop[max(0, end - SAMPLE_ROWS)])


def with_present_bins(sample: Counts, lapse: int) -> tuple[Counts, int]:
    """The sample as if it had always had today's bins, and the rows that its newest bin has had.

    A bin that `lapse` observations in a row lack is lost, and is new when it comes back.
    """
    rows = least = len(sample)
    names, columns = [], []
    for name in sorted_bins(sample.bins):
        b = sample.bins.index(name)
        present = np.flatnonzero(sample.alpha[:, b])
        if len(present) and rows - present[-1] <= lapse:
            begin = present[np.diff(present, prepend=-rows - lapse) > lapse][-1]
            source = begin + (np.arange(rows) - begin) % (rows - begin)
            columns.append([each[source, b] for each in (sample.n_on, sample.n_off, sample.alpha)])
            names.append(name)
            least = min(least, int(rows - begin))
    n_on, n_off, alpha = np.reshape(columns, (-1, 3, rows)).transpose(1, 2, 0)
    return Counts(sample.start, sample.stop, n_on, n_off, alpha, tuple(names)), least


def filling_of(sample: Counts) -> dict[str, tuple[float, float]]:
    on, off = (np.minimum(n, _WELL_FILLED).mean(axis=0) for n in (sample.n_on, sample.n_off))
    return {name: (float(on[b]), float(off[b])) for b, name in enumerate(sample.bins)}


def differs(old: Filling, old_rows: int, new: Filling, new_rows: int) -> bool:
    """Whether a bin came or went, or its counts doubled or halved beyond what chance does."""
    if old.keys() != new.keys():
        return True
    before = np.array([old[name] for name in old]) * old_rows + 1
    after = np.array([new[name] for name in old]) * new_rows + 1
    change = np.abs(np.log(after / new_rows * old_rows / before))
    return bool((change > _CHANGE + _STANDARD_ERRORS * np.sqrt(1 / before + 1 / after)).any())
