"""What the network sees at a step. Each number is relative to the usual flux, so units cancel."""

import numba
import numpy as np

from ampel_blazar.core import Bools, Floats, Ints
from ampel_blazar.forecast.flares import HIGH_RATIO, PEAK_ERRORS, high_bins
from ampel_blazar.forecast.series import MIN_BINS, Series, memory_start

#: The newest bins are given one by one.
RECENT_BINS = 8
#: The bins of these spans, in days, are summarised. The last is all that a step remembers.
_SPANS = np.array([5.5, 11.5, 20.5, 29.5, 59.5, 119.5, 364.5, np.inf])
#: Keeps ratios finite where an archive gives no errors. In units of the usual flux.
_LEAST_ERROR = 0.02
#: No flux counts for more than this many times the usual flux, so that squares stay finite.
_GREATEST_RATIO = 1e4
#: The precession of Fermi's orbit. The exposure of a source repeats with this period.
_PRECESSION_DAYS = 53.4
#: The least expected change from one bin to the next, on the scale of `level`.
_LEAST_STEP = 0.003
_SUMS = 11
#: How many numbers `features` gives for a step.
FEATURES = 5 * RECENT_BINS + 11 * len(_SPANS) + 7


def features(series: Series, rows: Ints) -> Floats:
    """One line for each of these rows, which must have a usual flux."""
    usual = series.usual[rows, None]
    recent = rows[:, None] - np.arange(MIN_BINS)
    age = series.mjd[rows, None] - series.mjd[recent]
    flux, error = (
        np.clip(column[recent[:, :RECENT_BINS]] / usual, -_GREATEST_RATIO, _GREATEST_RATIO)
        for column in (series.flux, series.error)
    )
    error += _LEAST_ERROR
    bins = [
        level(flux),
        np.log(error),
        np.arcsinh((flux - 1) / error),
        series.is_limit[recent[:, :RECENT_BINS]],
        np.log1p(age[:, :RECENT_BINS]),
    ]
    high, clear = high_bins(series), high_bins(series, errors=PEAK_ERRORS)
    first = memory_start(series.mjd, rows)
    sums, exposure = _sum_spans(
        series.mjd,
        series.flux,
        series.error,
        series.is_limit,
        series.usual,
        high,
        clear,
        rows,
        first,
    )
    cadence = np.median(np.diff(age), axis=1)
    overall = [
        np.log(cadence + 0.1),
        np.log(rows - first),
        np.log(exposure),
        *(np.maximum(median[rows] / usual[:, 0], -1) for median in series.medians),
        *(_log_days_since(series.mjd, kind, rows, first) for kind in (high, clear)),
    ]
    return np.column_stack([*bins, *_describe_spans(sums, flux[:, :1], error[:, :1]), *overall])


def recent_level(series: Series, rows: Ints) -> tuple[Floats, Floats]:
    """Where the newest bins lie on the scale of `level`, and how much a bin differs from the last.

    The next measurement is predicted in these terms, which suit precise and noisy bands alike.
    """
    levels = level(series.flux[rows[:, None] - np.arange(MIN_BINS)] / series.usual[rows, None])
    weights = 0.5 ** np.arange(MIN_BINS)
    centre = (levels * weights).sum(axis=1) / weights.sum()
    return centre, np.abs(np.diff(levels)).mean(axis=1) + _LEAST_STEP


def level(flux: Floats) -> Floats:
    """Linear below the usual flux, and logarithmic above it."""
    return np.asarray(np.arcsinh(np.clip(flux, -_GREATEST_RATIO, _GREATEST_RATIO)))


def flux_of_level(levels: Floats) -> Floats:
    """The inverse of `level`."""
    greatest = np.arcsinh(_GREATEST_RATIO)
    return np.asarray(np.sinh(np.clip(levels, -greatest, greatest)))


def _describe_spans(sums: Floats, flux: Floats, error: Floats) -> list[Floats]:
    count, total, squares, variance, weight, weighted, top, top_age, limits, high, clear = sums
    mean, noise = total / count, np.sqrt(variance / count)
    scatter = np.sqrt(np.maximum(squares / count - mean**2, 0) + _LEAST_ERROR**2)
    return [
        level(mean),
        level(weighted / weight),
        np.arcsinh((weighted - weight) / np.sqrt(weight)),
        np.log(noise),
        np.log(scatter / noise),
        level(top),
        np.log1p(top_age),
        np.arcsinh((flux - np.maximum(top, HIGH_RATIO)) / error),
        limits / count,
        np.log(high / count + 0.003),
        np.log(clear / count + 0.003),
    ]


def _log_days_since(mjd: Floats, bins: Bools, rows: Ints, first: Ints) -> Floats:
    newest = np.maximum.accumulate(np.where(bins, np.arange(len(bins)), -1))[rows]
    return np.log1p(np.where(newest >= first, mjd[rows] - mjd[newest], 3000))


@numba.njit(cache=True, error_model="numpy")
def _sum_spans(
    mjd: Floats,
    flux: Floats,
    error: Floats,
    is_limit: Bools,
    usual: Floats,
    high: Bools,
    clear: Bools,
    rows: Ints,
    first: Ints,
) -> tuple[Floats, Floats]:
    """Walk back from each row, and note the running sums at the end of each span.

    Also give the mean error one precession before the coming bins.
    """
    sums, exposure = np.empty((_SUMS, len(rows), len(_SPANS))), np.empty(len(rows))
    for step, row in enumerate(rows):
        count = total = squares = variance = weight = weighted = limits = highs = clears = 0.0
        top, top_age, bin_, scale = -np.inf, 0.0, row, 1 / usual[row]
        errors_then = bins_then = 0.0
        for span in range(len(_SPANS)):
            while bin_ >= first[step] and mjd[row] - mjd[bin_] < _SPANS[span]:
                age = mjd[row] - mjd[bin_]
                ratio = min(max(flux[bin_] * scale, -_GREATEST_RATIO), _GREATEST_RATIO)
                sigma = min(error[bin_] * scale, _GREATEST_RATIO) + _LEAST_ERROR
                precision = 1 / sigma**2
                count += 1
                total += ratio
                squares += ratio**2
                variance += sigma**2
                weight += precision
                weighted += ratio * precision
                limits += is_limit[bin_]
                highs += high[bin_]
                clears += clear[bin_]
                if ratio - sigma > top:
                    top, top_age = ratio - sigma, age
                if 1 < _PRECESSION_DAYS - age < 13:
                    errors_then, bins_then = errors_then + sigma, bins_then + 1
                bin_ -= 1
            found = count, total, squares, variance, weight, weighted, top, top_age
            for number, value in enumerate((*found, limits, highs, clears)):
                sums[number, step, span] = value
        exposure[step] = errors_then / bins_then if bins_then else np.sqrt(count / weight)
    return sums, exposure
