"""The data quality cuts of section 4.3."""

from collections.abc import Iterable

import numpy as np

from ampel_blazar.core import Counts, InputError
from ampel_blazar.counts.events.tables import Table, numbers, times

RATE_CHANGE = 0.05
KS_PROBABILITY = 1e-5
PAUSE_DAYS = 2 / 24

Interval = tuple[float, float]


def usable(counts: Counts, bad_intervals: Iterable[Interval]) -> Counts:
    """Leave out the observations that overlap a bad interval.

    Parameters
    ----------
    counts : Counts
        The observations.
    bad_intervals : iterable of (float, float)
        The start and stop of each interval as MJDs, in any order. `pauses` gives such a list.

    Returns
    -------
    Counts
        The observations that remain.
    """
    bad = np.array(joined(bad_intervals))
    if not len(bad):
        return counts
    # The first interval that ends after an observation starts is the one that could overlap it.
    following = np.searchsorted(bad[:, 1], counts.start, side="right")
    return counts[np.append(bad[:, 0], np.inf)[following] >= counts.stop]


def joined(intervals: Iterable[Interval]) -> list[Interval]:
    """The same stretches of time, in order and without overlaps."""
    result: list[Interval] = []
    for start, stop in sorted(intervals):
        if result and start <= result[-1][1]:
            result[-1] = result[-1][0], max(stop, result[-1][1])
        else:
            result.append((start, stop))
    return result


def pauses(monitoring: Table) -> list[Interval]:
    """When a detector was unstable: 2 hours from each reading that fails a quality cut.

    A reading fails if its rate differs by 5% from the one before, or if a Kolmogorov–Smirnov
    probability is under 1e-5. A blank value is skipped.

    Parameters
    ----------
    monitoring : astropy.table.Table or dict of arrays
        The column `mjd`, and `rate` (in any unit) or probabilities in columns whose names start
        with `ks`.

    Returns
    -------
    list of (float, float)
        The start and stop of each pause as MJDs, in order and without overlaps.

    Examples
    --------
    >>> from ampel_blazar.counts import pauses
    >>> pauses({"mjd": [60000.0, 60000.25], "rate": [24_000, 20_000]})
    [(60000.25, 60000.333333333336)]
    """
    names = list(monitoring.keys())
    tests = [name for name in names if name == "rate" or name.startswith("ks")]
    if not tests:
        raise InputError(f"there is no column rate or ks_probability among {', '.join(names)}")
    mjd = times(monitoring)
    order = np.argsort(mjd, kind="stable")
    failures: list[float] = []
    for name in tests:
        values = numbers(monitoring, name)
        if (wrong := (values < 0) | (values > (np.inf if name == "rate" else 1))).any():
            row = wrong.argmax()
            raise InputError(f"{name} cannot be {values[row]:g}", place=f"row {row + 1}")
        known = order[np.isfinite(values[order])]
        values = values[known]
        if name == "rate":
            change = np.abs(np.diff(values))
            failed = known[1:][(change >= RATE_CHANGE * values[:-1]) & (change > 0)]
        else:
            failed = known[values < KS_PROBABILITY]
        failures += mjd[failed].tolist()
    return joined((time, time + PAUSE_DAYS) for time in failures)
