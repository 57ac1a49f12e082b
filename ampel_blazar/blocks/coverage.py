"""The stretch of time that each measurement speaks for."""

import numpy as np

from ampel_blazar.core import Floats

#: Between instants, a pause this many times the 90th percentile of all pauses is a gap. A high
#: percentile finds the nightly rhythm of a survey that takes several frames a night.
_GAP_FACTOR = 4


def coverage(start: Floats, stop: Floats, max_gap: float | None) -> tuple[Floats, Floats]:
    """Intervals that do not overlap, for measurements in the order of their centres.

    A bin covers itself. An instant reaches halfway to its neighbours, but only half the usual
    step into a gap, and never beyond the data. With `max_gap`, bins bridge shorter pauses too.
    """
    left, right = start.copy(), stop.copy()
    if len(start) < 2:
        return left, right
    centre, instant = (start + stop) / 2, start == stop
    steps, pauses = np.diff(centre), start[1:] - stop[:-1]
    if max_gap is None:
        max_gap = _GAP_FACTOR * lower_quantile(steps, 0.9)
        joined = (pauses <= 0) | (instant[1:] & instant[:-1] & (pauses <= max_gap))
    else:
        joined = pauses <= max_gap
    reach = np.minimum(pauses, min(max_gap, lower_quantile(steps, 0.5))) / 2
    meeting = np.clip((stop[:-1] + start[1:]) / 2, centre[:-1], centre[1:])
    right[:-1] = np.where(joined, meeting, stop[:-1] + reach * instant[:-1])
    left[1:] = np.where(joined, meeting, start[1:] - reach * instant[1:])
    return left, right


def lower_quantile(values: Floats, share: float) -> float:
    """`np.quantile(method="lower")`, in a tenth of its time on a short array."""
    return float(np.sort(values)[int(share * (len(values) - 1))])
