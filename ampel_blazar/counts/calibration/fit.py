"""Counting alarms at every threshold at once, and fitting a curve to the counts."""

import math
from typing import Any

import numpy as np

from ampel_blazar.core import Floats, Ints

#: Ten thresholds in each decade of gamma, from 0.8 to 1e-300.
THRESHOLDS = np.arange(1, 3001) * math.log(10) / 10
#: The curve goes through points with this many alarms, and is fitted beyond them.
_WELL_MEASURED = 400
_MEASURED = 10
#: The tail is fitted from this many times the alarms of the last well-measured point.
_TAIL_REACH = 10


def count_alarms(d_max: Floats) -> Ints:
    """At each threshold, how many runs of updates above it begin after the first update."""
    rises = np.flatnonzero(d_max[1:] > d_max[:-1])
    low, high = (
        np.bincount(np.searchsorted(THRESHOLDS, d), minlength=len(THRESHOLDS) + 1)
        for d in (d_max[rises], d_max[rises + 1])
    )
    return np.cumsum(low - high)[:-1]


def fit_curve(alarms: Ints, variance: Floats, floor: float) -> dict[str, Any]:
    """The fields of a `Calibration` that describe its curve. Nothing under `floor` was counted."""
    counted = np.flatnonzero(floor <= THRESHOLDS)
    # A point is kept if it exceeds all later ones, so the curve starts at its peak and falls.
    later = np.append(np.maximum.accumulate(alarms[::-1])[::-1][1:], 0)
    kept = counted[alarms[counted] > later[counted]]
    kept = kept if len(kept) else counted[:1]
    d, found = THRESHOLDS[kept], alarms[kept]
    errors = np.sqrt(np.maximum(found, variance[kept]))
    knots = max(1, int((found >= min(_WELL_MEASURED, found[0] / 3)).sum()))
    begin = int(np.argmax(found <= min(_TAIL_REACH * found[knots - 1], found[0] / 3)))
    power, power_err = _fit_power(alarms, kept[begin])
    return {
        "d": d.tolist(),
        "alarms": found.tolist(),
        "alarms_err": errors.round(2).tolist(),
        "knots": knots,
        "power": round(float(np.clip(power, 0, 0.7 * d[knots - 1])), 4),
        "power_err": round(power_err * max(1, errors[begin] / math.sqrt(max(1, found[begin]))), 4),
        "measured_to": float(max(d[found >= _MEASURED], default=0.0)),
    }


def _fit_power(alarms: Ints, begin: int) -> tuple[float, float]:
    """Fit d^power exp(-d) to the share of alarms that outlast each step up in threshold.

    Unlike the cumulative counts, these shares are independent of one another.
    """
    d, found = THRESHOLDS[begin:], np.minimum.accumulate(alarms[begin:])
    if found[0] < _MEASURED:
        return 2.0, 2.0
    end = np.count_nonzero(found) + 1  # the steps after the last alarm say nothing
    d, found = d[:end], found[:end]
    powers = np.linspace(-0.5, 0.9, 281)[:, None] * d[0]
    log_outlast = powers * np.diff(np.log(d)) - np.diff(d)
    terms = log_outlast * found[1:] - np.log(-np.expm1(log_outlast)) * np.diff(found)
    likelihood = terms.sum(axis=1)
    weights = np.exp(likelihood - likelihood.max())
    power = np.average(powers[:, 0], weights=weights)
    return float(power), math.sqrt(np.average((powers[:, 0] - power) ** 2, weights=weights))
