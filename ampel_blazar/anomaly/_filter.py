"""A Kalman filter of one band's log flux, with matched filters for exponential rises.

Log flux is a mean, two damped random walks and white jitter. Measurements are Gaussian in
*linear* flux, so a negative flux or a huge error counts for what it is worth. A rise that adds
exp(−(now − t) / τ) to log flux leaves a known trace in the innovations; correlating the two is
the likelihood-ratio test of Willsky and Jones, and the exponential makes it recursive.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np

from ampel_blazar._types import Bools, Floats, Ints
from ampel_blazar.anomaly._series import BINS_PER_EPOCH, Series

_USUAL_LEVEL_DAYS = 90.0
#: Innovations further below the forecast than this are taken for bad points or an ended rise.
_SURPRISE = 3.0
_NO_TIMESCALES = np.empty(0)


class RedNoise(NamedTuple):
    """One band's ordinary variability. Spreads are standard deviations of ln flux."""

    mean: float
    fast_spread: float
    fast_days: float
    slow_spread: float
    slow_days: float
    jitter: float
    #: The true measurement errors over the stated ones.
    error_scale: float = 1.0
    #: One over the degrees of freedom of Student's t; 0 is Gaussian.
    tail: float = 0.0


@dataclass(frozen=True, eq=False)
class Track:
    """What the filter knows after each row of a series."""

    #: The measurement's distance from its forecast, in standard deviations.
    innovation: Floats
    #: The log likelihood, less the innovation's part if the row is a detection.
    log_norm: Floats
    #: ln flux now, and its running mean before now.
    level: Floats
    usual: Floats
    #: Shaped (rows, timescales): a rise's significance, and the inverse variance of its height.
    z: Floats
    information: Floats


def track(series: Series, noise: RedNoise, timescales: Floats = _NO_TIMESCALES) -> Track:
    """Filter a series. A row's result depends on its own epoch and the one before, only."""
    epoch = series.bin // BINS_PER_EPOCH
    rows = np.empty((len(series), 4))
    rises = np.empty((2, len(series), len(timescales)))
    columns = series.time, series.flux, series.below, series.above, series.limit, series.closes
    _run(*columns, epoch, noise, timescales, rows, rises)
    return Track(*rows.T, *rises)


@numba.njit(cache=True)
def _run(
    time: Floats,
    flux: Floats,
    below: Floats,
    above: Floats,
    limit: Bools,
    closes: Bools,
    epoch: Ints,
    noise: RedNoise,
    timescales: Floats,
    rows: Floats,
    rises: Floats,
) -> None:
    fast_var, slow_var = noise.fast_spread**2, noise.slow_spread**2
    start = 0
    while start < len(time):
        first = np.searchsorted(epoch, epoch[start] - 1)
        stop = np.searchsorted(epoch, epoch[start] + 1)
        # The state after the last closed bin. A bin that is still filling starts from it anew.
        state = (-np.inf, 0.0, 0.0, fast_var, 0.0, slow_var, noise.mean)
        matched = np.zeros((len(timescales), 4))
        for row in range(first, stop):
            if row < start and not closes[row]:
                continue
            then, fast, slow, p_ff, p_fs, p_ss, usual = state
            gap = time[row] - then
            keep_f, keep_s = math.exp(-gap / noise.fast_days), math.exp(-gap / noise.slow_days)
            fast, slow, p_fs = keep_f * fast, keep_s * slow, keep_f * keep_s * p_fs
            p_ff = fast_var + keep_f**2 * (p_ff - fast_var)
            p_ss = slow_var + keep_s**2 * (p_ss - slow_var)
            forecast = noise.mean + fast + slow
            variance = p_ff + 2 * p_fs + p_ss + noise.jitter**2

            if limit[row]:
                z, shift, weight, log_norm = _limit(forecast, variance, flux[row], above[row])
            else:
                error = below[row] if flux[row] > math.exp(forecast) else above[row]
                z, shift, weight, log_norm = _detection(
                    forecast, variance, flux[row], error * noise.error_scale
                )
            gain_f, gain_s = (p_ff + p_fs) * weight, (p_fs + p_ss) * weight
            evidence = max(_gaussian(z, noise.tail), -_SURPRISE)
            for k in range(len(timescales)):
                fade = math.exp(-gap / timescales[k])
                seen_f, seen_s = matched[k, 0] * fade * keep_f, matched[k, 1] * fade * keep_s
                total, information = matched[k, 2] * fade, matched[k, 3] * fade**2
                trace = (1 - seen_f - seen_s) * math.sqrt(weight)
                if _has_ended(total, information, trace, z):
                    seen_f, seen_s, total, information, trace = 0, 0, 0, 0, math.sqrt(weight)
                total, information = total + trace * evidence, information + trace**2
                if row >= start:
                    rises[0, row, k] = total / math.sqrt(information + 1e-300)
                    rises[1, row, k] = information
                if closes[row]:
                    unseen = 1 - seen_f - seen_s
                    matched[k, 0] = seen_f + gain_f * unseen
                    matched[k, 1] = seen_s + gain_s * unseen
                    matched[k, 2], matched[k, 3] = total, information

            if row >= start:
                rows[row, 0], rows[row, 1] = z, log_norm
                rows[row, 2], rows[row, 3] = forecast + shift, usual
            if closes[row]:
                shift = max(shift, -_SURPRISE * math.sqrt(variance))
                state = (
                    time[row],
                    fast + shift * (p_ff + p_fs) / variance,
                    slow + shift * (p_fs + p_ss) / variance,
                    p_ff - gain_f * (p_ff + p_fs),
                    p_fs - gain_f * (p_fs + p_ss),
                    p_ss - gain_s * (p_fs + p_ss),
                    usual + min(gap / _USUAL_LEVEL_DAYS, 0.1) * (forecast + shift - usual),
                )
        start = stop


@numba.njit(cache=True)
def _has_ended(total: float, information: float, trace: float, z: float) -> bool:
    """Whether the newest innovation falls far short of what the rise so far predicts."""
    shortfall = total * trace - z * information
    spread = math.sqrt(information * (information + trace**2))
    return total > 0 and shortfall > _SURPRISE * spread


@numba.njit(cache=True)
def _gaussian(t: float, tail: float) -> float:
    """The normal deviate that is as rare as Student's `t`, in Wallace's approximation."""
    if tail == 0:
        return t
    return math.copysign(math.sqrt((1 / tail - 0.5) * math.log1p(tail * t * t)), t)


@numba.njit(cache=True)
def _detection(
    forecast: float, variance: float, flux: float, error: float
) -> tuple[float, float, float, float]:
    """Laplace's update: the innovation, the shift of ln flux, its weight, and `Track.log_norm`."""
    best, cost = _mode(forecast, forecast, variance, flux, error)
    if flux > 2 * math.exp(forecast):  # only then can there be a second mode, near the measurement
        other, other_cost = _mode(math.log(flux), forecast, variance, flux, error)
        if other_cost < cost:
            best, cost = other, other_cost
    squared = math.exp(2 * best)
    linear_variance = error**2 + variance * squared
    z = math.copysign(math.sqrt(cost), flux - math.exp(forecast))
    return z, best - forecast, squared / linear_variance, -0.5 * math.log(linear_variance)


@numba.njit(cache=True)
def _mode(
    level: float, forecast: float, variance: float, flux: float, error: float
) -> tuple[float, float]:
    """Newton's way from `level` to the likeliest ln flux, and the χ² there."""
    for _ in range(40):
        model = math.exp(level)
        slope = (level - forecast) / variance + model * (model - flux) / error**2
        curvature = 1 / variance + model * max(2 * model - flux, model) / error**2
        step = min(1.0, max(-1.0, slope / curvature))
        level -= step
        if step**2 * curvature < 1e-8:
            break
    return level, (level - forecast) ** 2 / variance + ((flux - math.exp(level)) / error) ** 2


@numba.njit(cache=True)
def _limit(
    forecast: float, variance: float, threshold: float, error: float
) -> tuple[float, float, float, float]:
    """As `_detection`, for a censored measurement. Its innovation is never positive."""
    model = math.exp(forecast)
    spread = math.sqrt(error**2 + variance * model**2)
    margin = min(8.0, max(-8.0, (threshold - model) / spread))
    chance = 0.5 * math.erfc(-margin / math.sqrt(2))
    mills = math.exp(-(margin**2) / 2) / (math.sqrt(2 * math.pi) * chance)
    weight = mills * (mills + margin) * (model / spread) ** 2
    return -mills, -mills * variance * model / spread, weight, math.log(chance)
