"""Other light curves that the same source could have given: other bins, noise, limits and gaps."""

import numpy as np

from ampel_blazar.core import Floats
from ampel_blazar.forecast.series import Series

#: The shortest and the longest time bins that the variations have.
CADENCE_DAYS = (1, 7)
#: In the Light Curve Repository's 3-day bins, an upper limit is about this many errors.
_ERRORS_PER_LIMIT = 2.4
#: The scatter of a blazar's log flux from day to day, within a bin of a few days.
_DAILY_SCATTER = 0.25


def varied(series: Series, random: np.random.Generator) -> Series:
    """One random variation of a light curve."""
    cadence = series.cadence
    kind = random.choice(["same", "noisier", "daily", "longer"], p=[0.2, 0.3, 0.2, 0.3])
    if kind != "same" or random.random() < 0.5:
        series = _without_limits(series, random)
        if kind == "noisier":
            series = _noisier(series, random.uniform(1.1, 2), random)
        elif kind == "daily" and cadence > 1.5:
            series = _split(series, cadence, random)
        elif kind == "longer" and cadence < 6:
            series = _rebinned(series, cadence, random.choice([5, 6, 7, 7, 7]), random)
        series = _with_limits(series, random.choice([-np.inf, 0.8, 0.8, 1.5, 1.5, 2]))
    return _with_gaps(series, random) if random.random() < 0.25 else series


def reversed_in_time(series: Series) -> Series:
    """Flares rise and fall at much the same pace, so each fall is one more example of a rise."""
    back = series[::-1]
    return Series(-back.mjd, back.flux.copy(), back.error.copy(), back.is_limit.copy())


def _measured(mjd: Floats, flux: Floats, error: Floats) -> Series:
    return Series(mjd, flux, error, np.zeros(len(mjd), dtype=bool))


def _without_limits(series: Series, random: np.random.Generator) -> Series:
    """Give each upper limit a flux that could have led to it."""
    error = np.where(series.is_limit, 2 * series.error / _ERRORS_PER_LIMIT, series.error)
    hidden = error * (0.8 - np.abs(random.normal(0, 0.9, len(series))))
    return _measured(series.mjd, np.where(series.is_limit, hidden, series.flux), error)


def _with_limits(series: Series, least_errors: float) -> Series:
    """Report a flux of fewer errors than this as an upper limit."""
    weak = series.flux < least_errors * series.error
    limit = np.maximum(series.flux, 0) + (_ERRORS_PER_LIMIT - 0.25) * series.error
    error = np.where(weak, limit / 2, series.error)
    return Series(series.mjd, np.where(weak, 0.0, series.flux), error, weak)


def _noisier(series: Series, factor: float, random: np.random.Generator) -> Series:
    noise = series.error * np.sqrt(factor**2 - 1) * random.normal(size=len(series))
    return _measured(series.mjd, series.flux + noise, series.error * factor)


def _split(series: Series, cadence: float, random: np.random.Generator) -> Series:
    """Daily bins whose mean is each bin's flux, and whose noise adds up to its error."""
    parts = round(cadence)
    shift = np.arange(parts) - (parts - 1) / 2
    mjd = series.mjd[:, None] + shift
    shape = np.interp(mjd, series.mjd, np.maximum(series.flux, series.error) + 1e-300)
    shape *= random.lognormal(0, _DAILY_SCATTER, mjd.shape)
    shape /= shape.mean(axis=1, keepdims=True)
    # Half of the variance is taken to come from the source's own photons.
    error = series.error[:, None] * np.sqrt(parts * (1 + shape) / 2)
    noise = error * random.normal(size=mjd.shape)
    flux = series.flux[:, None] * shape + noise - noise.mean(axis=1, keepdims=True)
    order = np.argsort(mjd, axis=None)
    return _measured(*(column.ravel()[order] for column in (mjd, flux, error)))


def _rebinned(series: Series, cadence: float, days: int, random: np.random.Generator) -> Series:
    daily = _split(series, cadence, random)
    numbers, bins = np.unique((daily.mjd + random.uniform(0, days)) // days, return_inverse=True)
    count = np.bincount(bins)
    error = np.sqrt(np.bincount(bins, daily.error**2)) / count
    return _measured(numbers * days, np.bincount(bins, daily.flux) / count, error)


def _with_gaps(series: Series, random: np.random.Generator) -> Series:
    """Lose single bins, and a season in each year or two."""
    period = random.uniform(300, 700)
    in_season = (series.mjd / period + random.random()) % 1 > random.uniform(0, 0.35)
    return series[in_season & (random.random(len(series)) > random.uniform(0, 0.3))]
