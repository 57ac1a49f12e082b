"""Log-normal red noise, correlated between bands."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numba
import numpy as np

from ampel_blazar.anomaly.rise.filter import RedNoise
from ampel_blazar.core import DAYS_PER_YEAR, Floats, InputError, LightCurve


def red_noise(
    noises: Sequence[RedNoise],
    times: Sequence[Floats],
    correlation: Floats,
    rng: np.random.Generator,
) -> list[tuple[Floats, Floats]]:
    """For each band: ln flux at its (rising) times, and unit measurement noise with its tails."""
    grid = np.unique(np.concatenate(times))
    gaps = np.diff(grid, prepend=-np.inf)
    values, vectors = np.linalg.eigh(correlation)
    root = vectors * np.sqrt(np.maximum(values, 0))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    shocks = rng.standard_normal((3, len(grid), len(noises)))
    bands = []
    for noise, time, mix in zip(noises, times, root, strict=True):
        rows = np.searchsorted(grid, time)
        # All that happens between two measurements shares one scale, which makes Student's t.
        scale = np.ones(len(time) + 1)
        if noise.tail:
            scale = rng.gamma(0.5 / noise.tail, 2 * noise.tail, len(scale)) ** -0.5
        fast, slow, white = shocks @ mix * np.minimum(scale, 30)[np.searchsorted(time, grid)]
        level = noise.mean + noise.jitter * white
        level += noise.fast_spread * _damped_walk(gaps / noise.fast_days, fast)
        level += noise.slow_spread * _damped_walk(gaps / noise.slow_days, slow)
        bands.append((np.clip(level[rows], -20, 20), scale[:-1] * rng.standard_normal(len(time))))
    return bands


@numba.njit(cache=True)
def _damped_walk(gaps: Floats, shocks: Floats) -> Floats:
    walk, value = np.empty(len(gaps)), 0.0
    for row in range(len(gaps)):
        keep = math.exp(-gaps[row])
        value = walk[row] = keep * value + math.sqrt(1 - keep**2) * shocks[row]
    return walk


@dataclass(frozen=True)
class _Instrument:
    noise: RedNoise
    unit: str
    median: float
    #: The fractional error at the median flux. It grows as the root of the flux.
    error: float
    #: The UTC hour at which a day's measurement ends, and how many days it takes.
    hour: float
    exposure: float
    #: The share of the year in which the target is up, and of those days that have data.
    season: float
    coverage: float


_INSTRUMENTS: Mapping[str, _Instrument] = {
    "gamma": _Instrument(RedNoise(0, 0.25, 10, 0.4, 200, 0), "1 / (s cm2)", 2e-7, 0.3, 24, 1, 1, 1),
    "optical": _Instrument(RedNoise(0, 0.15, 10, 0.3, 200, 0), "mag", 14.5, 0.03, 6, 0, 0.7, 0.6),
    "xray": _Instrument(RedNoise(0, 0.25, 10, 0.35, 200, 0), "ct / s", 0.5, 0.1, 15, 0, 0.85, 0.3),
}
_CORRELATION = 0.5


def simulate_blazar(
    *,
    start_mjd: float,
    days: float,
    seed: int,
    flares: Sequence[tuple[float, float, float]] = (),
    bands: Sequence[str] = tuple(_INSTRUMENTS),
) -> list[LightCurve]:
    """Draw a blazar's light curves, with red noise, seasons and weather.

    Parameters
    ----------
    start_mjd : float
        The first day, as an MJD.
    days : float
        The length in days.
    seed : int
        The seed of every draw.
    flares : sequence of (float, float, float), optional
        Each is the peak's MJD, a factor, and a rise time in days. At its peak a flare adds
        factor − 1 times the median flux to every band. It grows by e in each rise time, and
        fades half as fast.
    bands : sequence of str, optional
        Any of `gamma`, `optical` and `xray`; by default all.

    Returns
    -------
    list of LightCurve
        One for each band.

    Examples
    --------
    >>> from ampel_blazar.anomaly import simulate_blazar
    >>> curves = simulate_blazar(start_mjd=58000, days=365, seed=0, flares=[(58200, 8, 3)])
    >>> [curve.band for curve in curves]
    ['gamma', 'optical', 'xray']
    """
    if not bands or not set(bands) <= set(_INSTRUMENTS):
        raise InputError(f"the simulated bands are {', '.join(_INSTRUMENTS)}")
    rng = np.random.default_rng(seed)
    instruments = [_INSTRUMENTS[band] for band in bands]
    times = []
    for instrument in instruments:
        day = np.arange(math.floor(days))
        observed = day / DAYS_PER_YEAR % 1 < instrument.season
        observed &= rng.random(len(day)) < instrument.coverage
        times.append(start_mjd + day[observed] + instrument.hour / 24 - instrument.exposure / 2)
    correlation = _CORRELATION + (1 - _CORRELATION) * np.eye(len(bands))
    drawn = red_noise([instrument.noise for instrument in instruments], times, correlation, rng)
    curves = []
    for band, instrument, time, (level, noise) in zip(
        bands, instruments, times, drawn, strict=True
    ):
        flux = np.exp(level)
        for peak, factor, rise_days in flares:
            flux += (factor - 1) * np.exp(np.minimum(time - peak, (peak - time) / 2) / rise_days)
        curves.append(_observe(band, instrument, time, np.maximum(flux, 1e-3), noise))
    return curves


def _observe(
    band: str, instrument: _Instrument, time: Floats, flux: Floats, noise: Floats
) -> LightCurve:
    error = instrument.error * np.sqrt((1 + flux) / 2)
    if instrument.unit == "mag":
        error = 2.5 / math.log(10) * error / flux
        value = instrument.median - 2.5 * np.log10(flux) + error * noise
    else:
        value, error = instrument.median * (flux + error * noise), instrument.median * error
    half = instrument.exposure / 2
    return LightCurve.of(
        time - half, value, error, stop=time + half, band=band, unit=instrument.unit
    )
