"""What the forecaster predicts: high bins, and the peaks of flares."""

import numpy as np

from ampel_blazar.core import Bools, Ints
from ampel_blazar.forecast.series import Series

#: How far ahead a forecast looks, and how long the campaign of an alert lasts.
HORIZON_DAYS = 12.0
#: So that the rounding of times cannot decide whether a bin at the horizon counts.
SLACK_DAYS = 0.5
#: A high bin has this many times the usual flux, and lies this many errors above it.
HIGH_RATIO, HIGH_ERRORS = 3.0, 3.0
#: A peak lies this many errors above the usual flux, with no brighter high bin this near.
PEAK_ERRORS, PEAK_DAYS = 5.0, 30.0


def high_bins(series: Series, ratio: float = HIGH_RATIO, errors: float = HIGH_ERRORS) -> Bools:
    """Which bins have `ratio` times the usual flux, and lie `errors` errors above it."""
    flux, usual = series.flux, series.usual
    return (flux >= ratio * usual) & (flux - usual >= errors * series.error)


def peak_bins(series: Series, ratio: float = HIGH_RATIO, errors: float = PEAK_ERRORS) -> Bools:
    """Which bins are the peaks of flares."""
    peaks = high_bins(series, ratio, errors)
    rivals = np.where(high_bins(series, ratio, min(errors, HIGH_ERRORS)), series.flux, -np.inf)
    rows = np.flatnonzero(peaks)
    first = np.searchsorted(series.mjd, series.mjd[rows] - PEAK_DAYS)
    end = np.searchsorted(series.mjd, series.mjd[rows] + PEAK_DAYS, side="right")
    peaks[rows] = series.flux[rows] >= [rivals[a:b].max() for a, b in zip(first, end, strict=True)]
    return peaks


def follows(series: Series, bins: Bools, days: float = HORIZON_DAYS) -> Bools:
    """For each bin, whether one of these `bins` comes in the `days` after it."""
    times = series.mjd[bins]
    later: Ints = np.searchsorted(times, series.mjd, side="right")
    return np.asarray(np.searchsorted(times, series.mjd + days + SLACK_DAYS) > later)
