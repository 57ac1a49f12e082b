"""An event list as its detector saw it, and the moments at which the detector changed."""

import math
from dataclasses import dataclass
from typing import Self

import erfa
import numpy as np
from scipy.special import kolmogorov

from ampel_blazar.core import (
    JD_OF_MJD_ZERO,
    SECONDS_PER_DAY,
    Bools,
    Floats,
    InputError,
    Ints,
    sorted_bins,
)
from ampel_blazar.counts.events.quality import (
    KS_PROBABILITY,
    PAUSE_DAYS,
    RATE_CHANGE,
    Interval,
    joined,
)
from ampel_blazar.counts.events.tables import Table, find, positions, times, words

_SHORTEST_STEP, _LONGEST_STEP = 10 / SECONDS_PER_DAY, 600 / SECONDS_PER_DAY
#: With this many events in a step, a change of 5% is five standard deviations.
_EVENTS_IN_A_STEP = 20_000
#: As rare by chance as the KS cut.
_RATE_SIGMAS = 4.4
_ANGLE_CELLS = 180


@dataclass(frozen=True, eq=False)
class Events:
    """Events in order of time. Angles are in radians, about the Earth's pole of their date."""

    mjd: Floats
    ra: Floats
    dec: Floats
    #: Each event's place in `bins`.
    bin: Ints
    bins: tuple[str, ...]
    latitude: float
    longitude: float

    @classmethod
    def of(cls, table: Table, *, latitude: float, longitude: float) -> Self:
        """From the columns `mjd`, `ra`, `dec` (ICRS) and optionally `bin`; all in degrees."""
        mjd, (ra, dec) = times(table), positions(table)
        if len(mjd) < 2 or np.ptp(mjd) == 0:
            raise InputError("there are too few events to measure a background")
        labels = words(table, "bin") if find(table, "bin") else np.full(len(mjd), "0")
        found, index = np.unique(labels, return_inverse=True)
        # The names go into CSV files, where a spreadsheet would run one that starts with "=".
        if (odd := np.array([not name[:1].isalnum() for name in found])[index]).any():
            cause = "a bin's name must start with a letter or a digit"
            raise InputError(cause, place=f"row {odd.argmax() + 1}")
        bins, order = sorted_bins(found.tolist()), np.argsort(mjd, kind="stable")
        place = np.array([bins.index(name) for name in found])[index[order]]
        ra, dec = _precessed(ra[order], dec[order], (mjd.min() + mjd.max()) / 2)
        return cls(mjd[order], ra, dec, place, bins, *np.radians([latitude, longitude]))

    def of_date(self, ra: float, dec: float) -> tuple[float, float]:
        """An ICRS position in degrees, in the events' own frame."""
        position = _precessed(np.array([ra]), np.array([dec]), (self.mjd[0] + self.mjd[-1]) / 2)
        return float(position[0][0]), float(position[1][0])

    def horizontal(
        self, mjd: Floats, ra: Floats | float, dec: Floats | float
    ) -> tuple[Floats, Floats]:
        """Zenith angle and azimuth. Taking UTC for UT1 errs by under 0.004°."""
        hour_angle = erfa.gmst82(JD_OF_MJD_ZERO, mjd) + self.longitude - ra
        azimuth, height = erfa.hd2ae(hour_angle, dec, self.latitude)
        return np.pi / 2 - height, azimuth


def _precessed(ra: Floats, dec: Floats, mjd: float) -> tuple[Floats, Floats]:
    directions = erfa.s2c(np.radians(ra), np.radians(dec))
    ra, dec = erfa.c2s(directions @ erfa.pmat06(JD_OF_MJD_ZERO, mjd).T)
    return ra, dec


def unstable_intervals(events: Events) -> list[Interval]:
    """The pauses that section 4.3's cuts call for.

    The paper compares steps of 10 seconds. At a lower event rate those would differ by 5% through
    chance alone, so steps are made longer and a change of rate must also be significant.
    """
    age = events.mjd - events.mjd[0]
    _, busy = np.unique(age // _LONGEST_STEP, return_counts=True)
    per_day = np.median(busy) / min(_LONGEST_STEP, age[-1])
    steps = max(
        1, int(age[-1] / np.clip(_EVENTS_IN_A_STEP / per_day, _SHORTEST_STEP, _LONGEST_STEP))
    )
    days = age[-1] / steps
    step, row, now = np.unique(
        np.minimum(age // days, steps - 1), return_inverse=True, return_counts=True
    )
    # An empty step is a rate of zero, so the end of an outage is a change too.
    before = np.where(np.diff(step) == 1, now[:-1], 0)
    least = np.maximum(RATE_CHANGE * before, _RATE_SIGMAS * np.sqrt(now[1:] + before))
    failed = np.abs(now[1:] - before) >= least
    zenith, azimuth = events.horizontal(events.mjd, events.ra, events.dec)
    # Two azimuths a quarter turn apart, because KS is blind near the ends of its range.
    for turns in zenith / math.pi * 2, azimuth / math.tau, (azimuth / math.tau + 0.25) % 1:
        failed |= _distribution_changes(turns, row, now)
    # The change may lie in either of the two steps compared.
    ends = (events.mjd[0] + (step[1:][failed] + 1) * days).tolist()
    return joined((float(end - 2 * days), end + PAUSE_DAYS) for end in ends)


def _distribution_changes(values: Floats, row: Ints, sizes: Ints) -> Bools:
    """The two-sample KS cut between neighbouring steps, for values from 0 to 1."""
    cell = np.minimum(values * _ANGLE_CELLS, _ANGLE_CELLS - 1).astype(int)
    histograms = np.bincount(row * _ANGLE_CELLS + cell, minlength=len(sizes) * _ANGLE_CELLS)
    below = histograms.reshape(len(sizes), -1).cumsum(axis=1) / sizes[:, None]
    distance = np.abs(np.diff(below, axis=0)).max(axis=1)
    return kolmogorov(distance / np.sqrt(1 / sizes[1:] + 1 / sizes[:-1])) < KS_PROBABILITY
