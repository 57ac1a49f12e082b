"""Simulated blazars for the light-curve benchmarks, written apart from the detector's own null.

Each world is a way for a source to vary without flaring. Most are unlike the model that is fitted.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ampel_blazar import LightCurve
from ampel_blazar.core.types import Floats

START = 55000.0
YEAR = 365.25
#: Each band's fractional error, the share of the year it is up, its share of days, and its hour.
BANDS = {"gamma": (0.3, 1.0, 1.0, 0), "optical": (0.04, 0.7, 0.6, 6), "xray": (0.12, 0.85, 0.3, 15)}

Spectrum = Callable[[Floats], Floats]


def _walk(days: float) -> Spectrum:
    """The spectrum of a damped random walk of unit variance, sampled daily."""
    keep = np.exp(-1 / days)
    return lambda f: (1 - keep**2) / (1 - 2 * keep * np.cos(2 * np.pi * f) + keep**2)


def _two_walks(f: Floats) -> Floats:
    return 0.3 * _walk(10)(f) + 0.7 * _walk(200)(f)


def _power_law(slope: float, bend_days: float = 1000) -> Spectrum:
    return lambda f: (f**2 + bend_days**-2) ** (-slope / 2)


def _oscillating(f: Floats) -> Floats:
    return _two_walks(f) + 30 / (1 + ((f - 1 / 30) / 0.002) ** 2)


@dataclass(frozen=True)
class World:
    spectrum: Spectrum = _two_walks
    spread: float = 0.45
    correlation: float = 0.5
    log_normal: bool = True
    #: Degrees of freedom of the driving noise and the measurement noise; None is Gaussian.
    freedom: float | None = None
    error_factor: float = 1.0
    stated_error_share: float = 1.0
    #: Measurements under this many errors become upper limits.
    limit_below: float = -np.inf
    bands: tuple[str, ...] = tuple(BANDS)

    def observe(
        self, years: float, seed: int, flares: Sequence[tuple[float, float, float]] = ()
    ) -> list[LightCurve]:
        """A flare is its peak's MJD, its height in median fluxes, and its e-folding rise time."""
        rng = np.random.default_rng(seed)
        day = START + np.arange(2 * round(years * YEAR / 2))
        gain = np.sqrt(self.spectrum(np.fft.rfftfreq(len(day)).astype(float)))
        gain /= np.sqrt(np.mean(gain**2))

        def noise() -> Floats:
            if self.freedom is None:
                return rng.standard_normal(len(day))
            return rng.standard_t(self.freedom, len(day)) * np.sqrt(1 - 2 / self.freedom)

        common, curves = noise(), []
        for band in self.bands:
            fraction, season, coverage, hour = BANDS[band]
            drive = np.sqrt(self.correlation) * common + np.sqrt(1 - self.correlation) * noise()
            wander = self.spread * np.fft.irfft(np.fft.rfft(drive) * gain)
            flux = np.exp(wander) if self.log_normal else np.maximum(1 + wander, 0.05)
            time = day + hour / 24
            for peak, height, rise in flares:
                near = slice(*np.searchsorted(time, [peak - 10 * rise, peak + 20 * rise]))
                lag = (time[near] - peak) / rise
                flux[near] += height * np.exp(np.minimum(lag, -lag / 2))
            error = self.error_factor * fraction * np.sqrt((1 + flux) / 2)
            value = flux + error * noise()
            limit = value < self.limit_below * error
            value = np.where(limit, np.maximum(value, 0) + 2 * error, value)
            seen = (day / YEAR % 1 < season) & (rng.random(len(day)) < coverage)
            error *= self.stated_error_share
            curves.append(LightCurve.of(time, value, error, upper_limit=limit, band=band)[seen])
        return curves


WORLDS = {
    "two damped walks": World(),
    "one band": World(bands=("gamma",)),
    "steady": World(spread=0.0),
    "flicker noise, 1/f": World(_power_law(1)),
    "power law, 1/f^1.5": World(_power_law(1.5)),
    "smooth, 1/f^3": World(_power_law(3, 200)),
    "30-day oscillation": World(_oscillating),
    "Gaussian in linear flux": World(spread=0.3, log_normal=False),
    "heavy tails, t with 4 d.o.f.": World(freedom=4),
    "bands in unison": World(correlation=1.0),
    "independent bands": World(correlation=0.0),
    "errors understated by half": World(stated_error_share=0.5),
    "faint, mostly limits": World(error_factor=3, limit_below=2, bands=("gamma",)),
    "faint, negative fluxes": World(error_factor=6, bands=("gamma",)),
}


def episodes(times: Floats) -> int:
    """Alarms at most 10 days apart count once."""
    return int((np.diff(times, prepend=-np.inf) > 10).sum())


def random_flares(
    first_year: float,
    last_year: float,
    heights: tuple[float, float],
    rises: tuple[float, float],
    seed: int,
    gap_days: float = 200,
) -> list[tuple[float, float, float]]:
    """Flares about `gap_days` apart, log-uniform in height and rise time."""
    rng = np.random.default_rng(seed)
    peaks = np.arange(first_year * YEAR + gap_days / 2, last_year * YEAR - gap_days / 2, gap_days)
    peaks = START + peaks + rng.uniform(-0.2, 0.2, len(peaks)) * gap_days
    height, rise = (low * (high / low) ** rng.random(len(peaks)) for low, high in (heights, rises))
    return list(zip(peaks, height, rise, strict=True))
