"""Scoring observations one after another, each from those before it."""

import math
from dataclasses import dataclass

import numpy as np

from ampel_blazar.core import Counts, Floats, Ints, runs_of
from ampel_blazar.counts.settings import CountSettings
from ampel_blazar.counts.trigger.excess import flare_excess
from ampel_blazar.counts.trigger.kernel import hawc_scores
from ampel_blazar.counts.trigger.template import template_scores

_ROWS_AT_ONCE = 8192


@dataclass(frozen=True, eq=False)
class CountScan:
    """The count trigger's results, with one entry for each observation scored.

    What the counts leave undefined is NaN.

    Attributes
    ----------
    mjd : ndarray
        When the observation stopped, as an MJD.
    d_max : ndarray
        The natural logarithm of the likelihood ratio of a rise to a steady source.
    start_mjd : ndarray
        When the likeliest flare began, as an MJD.
    shares : ndarray
        Each bin's fraction of `d_max`, shaped (observations, bins).
    relative_excess, usual_relative_excess : ndarray
        The excess divided by the background, of all bins together: since the flare began, and
        before it began.
    flux_crab, flux_crab_err : ndarray
        The mean flux since the flare began, steady emission included, and its standard error.
        They are in Crab units, and need the setting `crab_excess`.
    """

    mjd: Floats
    d_max: Floats
    start_mjd: Floats
    shares: Floats
    relative_excess: Floats
    usual_relative_excess: Floats
    flux_crab: Floats
    flux_crab_err: Floats

    def __len__(self) -> int:
        return len(self.mjd)

    def alarms(self, threshold: float) -> list[slice]:
        """Each run of consecutive updates above the threshold."""
        return runs_of(self.d_max > threshold)


def scan_counts(counts: Counts, settings: CountSettings, *, after: float = -math.inf) -> CountScan:
    """Score each observation as it would have been scored live.

    A score depends, to the last bit, on its own row and the `settings.history` rows before it.

    Parameters
    ----------
    counts : Counts
        One target's observations.
    settings : CountSettings
        The test and its buffer.
    after : float, optional
        Score only the observations that stop after this MJD. Earlier ones serve as history.

    Returns
    -------
    CountScan
        The scores, and the likeliest flare at each.

    Examples
    --------
    The on counts triple in the last two of ten observations:

    >>> from ampel_blazar import Counts
    >>> from ampel_blazar.counts import CountSettings, scan_counts
    >>> n_on = [10] * 8 + [30] * 2
    >>> counts = Counts.of(range(10), range(1, 11), n_on, n_off=100, alpha=0.1)
    >>> scan = scan_counts(counts, CountSettings())
    >>> print(f"D_max = {scan.d_max[-1]:.1f}, from MJD {scan.start_mjd[-1]}")
    D_max = 16.1, from MJD 8.0
    """
    first = int(np.searchsorted(counts.stop, after, side="right"))
    crab = settings.crab_in(counts.bins)
    size = len(counts) - first
    d_max, start_mjd, excess = np.zeros(size), np.zeros(size), np.zeros((4, size))
    shares = np.zeros((size, len(counts.bins)))
    for begin in range(first, len(counts), _ROWS_AT_ONCE):
        oldest = max(0, begin - settings.history)
        part = counts[oldest : begin + _ROWS_AT_ONCE]
        out = slice(begin - first, begin - first + _ROWS_AT_ONCE)
        d_max[out], start, shares[out] = score(part, settings, first=begin - oldest)
        start_mjd[out] = part.start[start]
        excess[:, out] = flare_excess(
            *_plain(part.n_on, part.n_off, part.alpha),
            np.empty(0) if crab is None else crab,
            start,
            settings.history,
        )
    # A running sum, unlike numpy's pairwise one, is not changed by a bin that is empty.
    total = shares.cumsum(axis=1)[:, -1:]
    np.divide(shares, total, out=shares, where=total > 0)
    return CountScan(counts.stop[first:], d_max, start_mjd, shares, *excess)


def score(
    counts: Counts, settings: CountSettings, *, first: int, floor: float = 0.0
) -> tuple[Floats, Ints, Floats]:
    """D_max, the flare's first row and each bin's D from row `first` on; 0 up to `floor`."""
    by_bin = _plain(counts.n_on.T, counts.n_off.T, counts.alpha.T)
    if settings.test == "hawc":
        return hawc_scores(*by_bin, settings.buffer, first, floor)
    template = settings.template_in(counts.bins)
    return template_scores(*by_bin, template, settings.buffer, settings.baseline, first, floor)


def _plain(*arrays: Floats) -> list[Floats]:
    """Numba compiles anew for each layout of an array, so it is given only one."""
    return [np.require(array, np.float64, ["C", "W"]) for array in arrays]
