"""On counts, and off counts by direct integration (section 3).

In one observation a target sweeps half a degree of hour angle. Its off counts are the events that
came from that patch of the local sky in the 2 hours before. No event serves two observations, so
off counts are independent Poisson numbers, as the likelihood takes them to be.
"""

import math

import erfa
import numpy as np

from ampel_blazar.core import Counts, Floats, InputError, Ints
from ampel_blazar.counts.calibration.instrument import MAX_ZENITH, OBSERVATION_DAYS, SIDEREAL_DAY
from ampel_blazar.counts.events.event_list import Events
from ampel_blazar.counts.events.quality import PAUSE_DAYS

#: The radius of the on region in degrees, by bin (table 1).
HAWC_RADII = dict(
    zip("0123456789", (1.2, 1.2, 0.75, 0.6, 0.4, 0.4, 0.3, 0.3, 0.3, 0.25), strict=True)
)

_TURN_PER_DAY = math.tau / SIDEREAL_DAY
_INTEGRATED = round(PAUSE_DAYS / OBSERVATION_DAYS)


class DirectIntegration:
    """Counts for any target from one event list. `radii` are in degrees, one for each bin."""

    def __init__(self, events: Events, radii: Floats) -> None:
        self._events, self._radii = events, np.radians(radii)
        # Observations are numbered from MJD 0, so that every run cuts time in the same places.
        self._observation = (events.mjd // OBSERVATION_DAYS).astype(np.int64)
        self._numbers = np.unique(self._observation)
        self._all_sky = self._tally(self._observation, events.bin)
        self._all_sky_before = np.vstack([np.zeros(len(radii)), self._all_sky.cumsum(axis=0)])

    def counts(self, ra: float, dec: float) -> Counts:
        """The 2-minute observations of an ICRS position, while it is under 45° of zenith."""
        events, radii = self._events, self._radii
        ra, dec = events.of_date(ra, dec)
        # The target's own events reach twice its radius ahead of it, and are not background.
        skipped = np.ceil(2 * radii / math.cos(dec) / _TURN_PER_DAY / OBSERVATION_DAYS)
        if skipped.max() > _INTEGRATED / 2:
            raise InputError("it is too near the pole, for its radius, to be integrated directly")

        strip = np.flatnonzero(np.abs(events.dec - dec) < radii.max())
        strip = strip[np.abs(events.dec[strip] - dec) < radii[events.bin[strip]]]
        bins, observation = events.bin[strip], self._observation[strip]
        on = erfa.seps(ra, dec, events.ra[strip], events.dec[strip]) < radii[bins]
        # When the target reaches the hour angle that each event came from.
        passage = events.mjd[strip] + (ra - events.ra[strip]) % math.tau / _TURN_PER_DAY
        served = (passage // OBSERVATION_DAYS).astype(np.int64)
        off = (served - observation > skipped[bins]) & (served - observation <= _INTEGRATED)

        alpha = self._alpha(dec, skipped)
        n_on = np.where(alpha > 0, self._tally(observation[on], bins[on]), 0)
        n_off = np.where(alpha > 0, self._tally(served[off], bins[off]), 0)
        start, stop = self._numbers * OBSERVATION_DAYS, (self._numbers + 1) * OBSERVATION_DAYS
        zenith, _ = events.horizontal((start + stop) / 2, ra, dec)
        kept = (zenith < math.radians(MAX_ZENITH)) & alpha.any(axis=1)
        return Counts.of(start, stop, n_on, n_off, alpha, bins=events.bins)[kept]

    def _alpha(self, dec: float, skipped: Floats) -> Floats:
        """The ratio of solid angles, times that of all-sky counts now and in the integration."""
        circle = math.tau * (1 - np.cos(self._radii))
        patch = _TURN_PER_DAY * OBSERVATION_DAYS * 2 * math.cos(dec) * np.sin(self._radii)
        begin = np.searchsorted(self._numbers, self._numbers - _INTEGRATED)
        end = np.searchsorted(self._numbers, self._numbers[:, None] - skipped)
        integrated = np.take_along_axis(self._all_sky_before, end, 0) - self._all_sky_before[begin]
        alpha = circle / patch * self._all_sky / np.maximum(1, integrated)
        # Just after the list begins there is less background than signal region.
        return np.where((integrated > 0) & (alpha <= 1), alpha, 0.0)

    def _tally(self, observation: Ints, bins: Ints) -> Floats:
        rows, width = len(self._numbers), len(self._radii)
        row = np.minimum(np.searchsorted(self._numbers, observation), rows - 1)
        cells = (row * width + bins)[self._numbers[row] == observation]
        return np.bincount(cells, minlength=rows * width).reshape(rows, width).astype(float)
