"""Other light curves that the same source could have given: other bins, noise, limits and gaps."""

import numpy as np

from ampel_blazar.core import Floats
from ampel_blazar.forecast.series import Series

#: The shortest and the longest time bins that the variations have.
CADENCE_DAYS = (1, 7)
#: In the Light Curve Repository's 3-day bins, an upper limit is about this many errors.
_ERRORS_PER_LIMIT = 2.3
#: The repository reports a flux of fewer errors than this as an upper limit.
_LEAST_DETECTION = 0.8
#: Where other archives and settings draw that line. Some never give a limit.
_OTHER_DETECTIONS = (-np.inf, _LEAST_DETECTION, _LEAST_DETECTION, _LEAST_DETECTION, 1.5, 1.5, 3)
#: The scatter of a blazar's log flux from day to day, within a bin of a few days.
_DAILY_SCATTER = 0.25
#: Each kind of variation, and its share of them all.
_KINDS = {
    "limits": 0.1,
    "detections": 0.1,
    "noisier": 0.1,
    "calmer": 0.1,
    "daily": 0.2,
    "weekly": 0.3,
    "between": 0.1,
}


def varied(series: Series, random: np.random.Generator) -> Series:
    """One random variation of a light curve."""
    kind = random.choice(list(_KINDS), p=list(_KINDS.values()))
    least = random.choice(_OTHER_DETECTIONS)
    if kind == "detections":
        series = series[~series.is_limit]
    elif kind == "calmer":
        series = _calmer(series, random)
    elif kind in ("limits", "noisier"):
        factor = random.uniform(1.1, 2) if kind == "noisier" else 1
        series = _with_limits(_noisier(_without_limits(series, random), factor, random), least)
    else:
        shortest, longest = CADENCE_DAYS
        between = int(random.integers(shortest + 1, longest))
        days = {"daily": shortest, "weekly": longest, "between": between}[kind]
        series = rebinned(series, days, random, least)
    return _with_gaps(series, random) if random.random() < 0.25 else series


def reversed_in_time(series: Series) -> Series:
    """Flares rise and fall at much the same pace, so each fall is one more example of a rise."""
    back = series[::-1]
    return Series(-back.mjd, back.flux.copy(), back.error.copy(), back.is_limit.copy())


def rebinned(
    series: Series, days: float, random: np.random.Generator, least: float = _LEAST_DETECTION
) -> Series:
    """Time bins of another length. A flux of fewer than `least` errors becomes an upper limit."""
    daily = _split(_without_limits(series, random), random)
    numbers, bins = np.unique((daily.mjd + random.uniform(0, days)) // days, return_inverse=True)
    count = np.bincount(bins)
    flux, error = np.bincount(bins, daily.flux), np.sqrt(np.bincount(bins, daily.error**2))
    return _with_limits(_measured(numbers * days, flux / count, error / count), least)


def _measured(mjd: Floats, flux: Floats, error: Floats) -> Series:
    return Series(mjd, flux, error, np.zeros(len(mjd), dtype=bool))


def _without_limits(series: Series, random: np.random.Generator) -> Series:
    """Give each upper limit a flux that could have led to it."""
    error = np.where(series.is_limit, 2 * series.error / _ERRORS_PER_LIMIT, series.error)
    hidden = error * (_LEAST_DETECTION - np.abs(random.normal(0, 0.9, len(series))))
    return _measured(series.mjd, np.where(series.is_limit, hidden, series.flux), error)


def _with_limits(series: Series, least: float) -> Series:
    weak = series.flux < least * series.error
    limit = np.maximum(series.flux, 0) + 1.8 * series.error
    error = np.where(weak, limit / 2, series.error)
    return Series(series.mjd, np.where(weak, 0.0, series.flux), error, weak)


def _noisier(series: Series, factor: float, random: np.random.Generator) -> Series:
    noise = series.error * np.sqrt(factor**2 - 1) * random.normal(size=len(series))
    return _measured(series.mjd, series.flux + noise, series.error * factor)


def _calmer(series: Series, random: np.random.Generator) -> Series:
    """A smoother flux on top of a steady one, with small errors or none, as in other bands."""
    measured = _without_limits(series, random)
    smooth = np.convolve(np.pad(measured.flux, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
    steady = np.median(np.abs(measured.flux) + measured.error) * random.uniform(0.5, 5)
    return _measured(series.mjd, smooth + steady, measured.error * random.choice([0, 0.2, 0.6]))


def _split(series: Series, random: np.random.Generator) -> Series:
    """Daily bins whose mean is each bin's flux, and whose noise adds up to its error."""
    parts = max(round(series.cadence), 1)
    mjd = series.mjd[:, None] + np.arange(parts) - (parts - 1) / 2
    shape = np.interp(mjd, series.mjd, np.maximum(series.flux, series.error) + 1e-300)
    shape *= random.lognormal(0, _DAILY_SCATTER, mjd.shape)
    shape /= shape.mean(axis=1, keepdims=True)
    # Half of the variance is taken to come from the source's own photons.
    error = series.error[:, None] * np.sqrt(parts * (1 + shape) / 2)
    noise = error * random.normal(size=mjd.shape)
    flux = series.flux[:, None] * shape + noise - noise.mean(axis=1, keepdims=True)
    return _measured(mjd.ravel(), flux.ravel(), error.ravel())


def _with_gaps(series: Series, random: np.random.Generator) -> Series:
    """Lose single bins, and a season in each year or two."""
    period = random.uniform(300, 700)
    in_season = (series.mjd / period + random.random()) % 1 > random.uniform(0, 0.35)
    return series[in_season & (random.random(len(series)) > random.uniform(0, 0.4))]
