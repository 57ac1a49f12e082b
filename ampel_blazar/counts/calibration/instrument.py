"""Expected counts, from a user's file or a HAWC-like instrument, and random draws from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self, get_args

import numpy as np

from ampel_blazar.core import Counts, Floats, InputError
from ampel_blazar.counts.calibration.cadence import seasons_of, uncounted_days
from ampel_blazar.counts.calibration.poisson import draw

Shape = Literal["square", "linear", "exponential"]

SIDEREAL_DAY = 0.9972695663
OBSERVATION_DAYS = 2 / 1440
MAX_ZENITH = 45.0
HAWC_LATITUDE, HAWC_LONGITUDE = 19.0, -97.3
CRAB_DEC = 22.0145

# Counts in the on region in one transit of the Crab, bins 1 to 9, summed from HAWC's public
# 507-day maps (Abeysekara et al. 2017, ApJ 843, 39).
_BACKGROUND = np.array([9921.4, 1236.2, 215.89, 11.804, 2.5822, 0.2678, 0.1564, 0.0411, 0.0417])
_CRAB = np.array([52.095, 37.764, 23.049, 7.244, 3.778, 1.202, 0.859, 0.360, 0.336])
_ALPHA = np.geomspace(0.082, 0.017, 10)[1:]
_ZENITH_POWER = 7
#: The `crab_excess` of the HAWC-like model.
HAWC_CRAB_EXCESS: tuple[float, ...] = tuple((_CRAB / _BACKGROUND).round(6).tolist())

# The paper gives no formula for its exponential flare. Ours begins and ends at e^-3 of its peak.
_E_FOLDS = 3.0
_SMOOTHED_COUNTS = 25


@dataclass(frozen=True)
class Flare:
    """A flare with the Crab's spectrum, for `simulate_hawc`.

    Attributes
    ----------
    start_mjd : float
        When it begins, as an MJD.
    hours : float
        Its duration in hours.
    crab : float
        Its mean flux in Crab units, whatever its shape.
    shape : {"square", "linear", "exponential"}
        A square flare is constant. A linear one peaks halfway, and an exponential one after a
        fifth of its duration.
    """

    start_mjd: float
    hours: float
    crab: float
    shape: Shape = "square"

    def __post_init__(self) -> None:
        if not (self.hours > 0 and self.crab >= 0 and self.shape in get_args(Shape)):
            raise InputError(f"{self} needs a duration, a flux and one of {get_args(Shape)}")

    def flux(self, start: Floats, stop: Floats) -> Floats:
        """The mean flux in Crab units, in each interval from `start` to `stop` (MJD)."""
        days = self.hours / 24
        before, after = (np.clip((time - self.start_mjd) / days, 0, 1) for time in (start, stop))
        fluence = self.crab * days * (self._emitted(after) - self._emitted(before))
        return np.divide(fluence, stop - start, out=np.zeros(len(stop)), where=stop > start)

    def _emitted(self, age: Floats) -> Floats:
        """The share of the fluence that has come by this share of the duration (figure 7)."""
        if self.shape == "square":
            return age
        if self.shape == "linear":
            return np.where(age < 0.5, 2 * age**2, 1 - 2 * (1 - age) ** 2)
        rise = 0.2 * np.expm1(_E_FOLDS * age / 0.2) / math.expm1(_E_FOLDS)
        fall = 0.8 * np.expm1(_E_FOLDS * (1 - age) / 0.8) / math.expm1(_E_FOLDS)
        return np.where(age < 0.2, rise, 1 - fall)


@dataclass(frozen=True)
class Sky:
    """The expected counts of empty sky, which repeat every `period` days."""

    means: Counts
    period: float
    #: Known only in the built-in model.
    dec: float | None = None

    @classmethod
    def hawc(cls, dec: float) -> Self:
        return cls(hawc_means(dec), SIDEREAL_DAY, dec)

    @classmethod
    def observed(cls, counts: Counts) -> Self:
        """From a user's off counts. If they span under a day, they come once a day."""
        if not (counts.alpha > 0).any():
            raise InputError("there are no observations to simulate from")
        span = float(counts.stop[-1] - counts.start[0])
        # Nightly data ends with a day's pause that its span leaves out.
        longest_gap = float(np.max(counts.start[1:] - counts.stop[:-1], initial=0))
        period = 1.0 if span < 1 else span + min(longest_gap, math.ceil(span) - span)
        return cls(_background_means(counts), period)

    @property
    def observations_per_day(self) -> float:
        return len(self.means) / (self.period - uncounted_days(seasons_of(self.means.stop)))


def hawc_means(dec: float, *, start_mjd: float = 0.0, transits: int = 1) -> Counts:
    """The expected counts of empty sky. The first transit begins at `start_mjd`."""
    rate = _transit(dec) / float(_transit(CRAB_DEC).sum())
    if not len(rate):
        raise InputError(f"declination {dec:g} never rises above HAWC's {MAX_ZENITH:g}° zenith cut")
    rises = np.arange(transits, dtype=float)[:, None] * SIDEREAL_DAY + start_mjd
    edges: Floats = rises + np.arange(len(rate) + 1) * OBSERVATION_DAYS
    on = np.tile(rate, transits)[:, None] * _BACKGROUND
    start, stop = edges[:, :-1].ravel(), edges[:, 1:].ravel()
    return Counts.of(start, stop, on, on / _ALPHA, _ALPHA, bins=list("123456789"))


def _transit(dec: float) -> Floats:
    hour_angle = np.arange(-359, 360) * (2 * np.pi * OBSERVATION_DAYS / SIDEREAL_DAY)
    latitude, height = math.radians(HAWC_LATITUDE), math.radians(dec)
    cos_zenith = math.cos(latitude) * math.cos(height) * np.cos(hour_angle)
    cos_zenith += math.sin(latitude) * math.sin(height)
    return cos_zenith[cos_zenith > math.cos(math.radians(MAX_ZENITH))] ** _ZENITH_POWER


def simulate_hawc(
    *,
    dec: float,
    start_mjd: float,
    transits: int,
    seed: int,
    flares: Sequence[Flare] = (),
    steady_crab: float = 0.0,
) -> Counts:
    """Draw the counts of a HAWC-like instrument, in nine bins and 2-minute observations.

    Parameters
    ----------
    dec : float
        The target's declination in degrees. A transit lasts 6.4 hours at the Crab's, 22.
    start_mjd : float
        When the first transit begins, as an MJD. The others follow a sidereal day apart.
    transits : int
        The number of transits.
    seed : int
        The seed of the Poisson draws.
    flares : sequence of Flare, optional
        Flares to add.
    steady_crab : float, optional
        The target's steady flux in Crab units.

    Returns
    -------
    Counts
        The observations in which the target is within 45° of the zenith.
    """
    means = hawc_means(dec, start_mjd=start_mjd, transits=transits)
    flux = sum((flare.flux(means.start, means.stop) for flare in flares), np.zeros(len(means)))
    excess = (steady_crab + flux)[:, None] * HAWC_CRAB_EXCESS
    return draw(with_excess(means, excess), np.random.default_rng(seed))


def with_excess(means: Counts, relative_excess: Floats) -> Counts:
    """Expected counts with a source added (section 4.4)."""
    return replace(means, n_on=means.n_on + relative_excess * means.alpha * means.n_off)


def _background_means(counts: Counts) -> Counts:
    """The expected counts of empty sky, from observed off counts (section 4.1).

    A sparse bin's off counts are mostly zeros, and a zero taken as a mean could never give an
    event. So each bin is averaged over enough rows to hold some counts, and follows the rise and
    fall of all bins within them. A bin with no off counts at all is given half of one.
    """
    present = counts.alpha > 0
    background = counts.alpha * counts.n_off
    empty = counts.n_off.sum(axis=0) == 0
    background[:, empty] = (0.5 * counts.alpha / np.maximum(1, present.sum(axis=0)))[:, empty]
    profile = _running_mean(background.sum(axis=1), counts.n_off.sum(axis=1).mean())
    for b in range(len(counts.bins)):
        shape, per_row = profile * present[:, b], counts.n_off[:, b].mean()
        level, norm = _running_mean(background[:, b], per_row), _running_mean(shape, per_row)
        background[:, b] = np.divide(shape * level, norm, out=np.zeros(len(norm)), where=norm > 0)
    n_off = np.divide(background, counts.alpha, out=np.zeros_like(background), where=present)
    return replace(counts, n_on=background, n_off=n_off)


def _running_mean(values: Floats, counts_per_row: float) -> Floats:
    reach = int(min(len(values), _SMOOTHED_COUNTS / 2 / max(counts_per_row, 1e-9)))
    rows, sums = np.arange(len(values)), np.append(0, values.cumsum())
    low, high = np.maximum(0, rows - reach), np.minimum(len(values), rows + reach + 1)
    return (sums[high] - sums[low]) / (high - low)


def steady_excess(counts: Counts) -> Floats:
    """Each bin's long-term relative excess (equation 13), and 0 for a deficit.

    Half a count of background more keeps a bin with few counts from seeming very bright.
    """
    background = (counts.alpha * counts.n_off).sum(axis=0)
    return np.maximum(0, counts.n_on.sum(axis=0) - background) / (background + 0.5)
