"""What one measurement, Gaussian in linear flux, says about a Gaussian forecast of log flux."""

import math

import numba


@numba.njit(cache=True)
def detection_update(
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
    weight = squared / linear_variance
    # The posterior is skewed. Its mean lies under its mode, and using the mode drifts upwards.
    skew = 1.5 * variance**2 * weight * (1 - variance * weight)
    return z, best - forecast - skew, weight, -0.5 * math.log(linear_variance)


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
def limit_update(
    forecast: float, variance: float, threshold: float, error: float
) -> tuple[float, float, float, float]:
    """As `detection_update`, for a censored measurement. Its innovation is never positive."""
    model = math.exp(forecast)
    spread = math.sqrt(error**2 + variance * model**2)
    margin = min(8.0, max(-8.0, (threshold - model) / spread))
    chance = 0.5 * math.erfc(-margin / math.sqrt(2))
    mills = math.exp(-(margin**2) / 2) / (math.sqrt(2 * math.pi) * chance)
    weight = mills * (mills + margin) * (model / spread) ** 2
    return -mills, -mills * variance * model / spread, weight, math.log(chance)
