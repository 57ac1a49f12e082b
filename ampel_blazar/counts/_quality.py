"""The data quality cuts of section 4.3."""

from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from ampel_blazar._errors import InputError
from ampel_blazar._measurements import Counts
from ampel_blazar._time import JD_OF_MJD_ZERO
from ampel_blazar._types import Floats

RATE_CHANGE = 0.05
KS_PROBABILITY = 1e-5
PAUSE_DAYS = 2 / 24

Interval = tuple[float, float]


def usable(counts: Counts, bad_intervals: Iterable[Interval]) -> Counts:
    """The observations that overlap no bad interval."""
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


def pauses(monitoring: Mapping[str, ArrayLike]) -> list[Interval]:
    """When not to accumulate: 2 hours from each reading that fails a cut.

    `monitoring` has the columns `mjd`, and `rate` or any whose name starts with `ks`. A reading
    fails if its rate differs by 5% from the one before, or a KS probability is under 1e-5.
    A blank value is skipped.
    """
    names = list(monitoring.keys())
    tests = [name for name in names if name == "rate" or name.startswith("ks")]
    if "mjd" not in names or not tests:
        raise InputError(
            "monitoring data needs the columns mjd, and rate or ks_probability; "
            f"found {', '.join(names) or 'none'}"
        )
    mjd = numbers(monitoring, "mjd")
    if not np.isfinite(mjd).all():
        raise InputError("the time is missing", place=f"row {np.isfinite(mjd).argmin() + 1}")
    mjd = np.where(mjd > JD_OF_MJD_ZERO, mjd - JD_OF_MJD_ZERO, mjd)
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


def numbers(table: Mapping[str, ArrayLike], name: str) -> Floats:
    """A table's column, with NaN for blanks."""
    try:
        return np.asarray(np.ma.filled(np.ma.asarray(table[name]).astype(float), np.nan))
    except (TypeError, ValueError):
        raise InputError("holds something other than numbers", place=f"column {name}") from None
