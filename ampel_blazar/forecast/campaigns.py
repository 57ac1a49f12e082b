"""What a threshold on a score would have cost and caught, by the rules of the race."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ampel_blazar.core import DAYS_PER_YEAR, Bools, Floats, Ints
from ampel_blazar.forecast.flares import HORIZON_DAYS, SLACK_DAYS, follows, high_bins, peak_bins
from ampel_blazar.forecast.series import Series


@dataclass(frozen=True, eq=False)
class Record:
    """One light curve's scored steps, with what followed each."""

    mjd: Floats
    score: Floats
    high_follows: Bools
    peak_follows: Bools
    #: The times of the peaks that came after the first step.
    peaks: Floats

    @classmethod
    def of(cls, series: Series, score: Floats) -> Self:
        """`score` has a number for each of the series' steps, or NaN where it has none."""
        scored = np.isfinite(score)
        rows, peaks = series.steps[scored], peak_bins(series)
        mjd = series.mjd[rows]
        catchable = np.unique(series.mjd[peaks & (series.mjd > mjd.min(initial=np.inf))])
        high_follows = follows(series, high_bins(series))[rows]
        return cls(mjd, score[scored], high_follows, follows(series, peaks)[rows], catchable)

    @property
    def years(self) -> float:
        return float(np.ptp(self.mjd)) / DAYS_PER_YEAR if len(self.mjd) else 0.0

    def alerts(self, threshold: float) -> Ints:
        """The steps that start a campaign. None starts while another runs."""
        found, free = [], -np.inf
        for step in np.flatnonzero(self.score >= threshold):
            if self.mjd[step] > free:
                found.append(step)
                free = self.mjd[step] + HORIZON_DAYS - SLACK_DAYS
        return np.array(found, dtype=int)


@dataclass(frozen=True)
class Tally:
    """What one threshold on `p_peak` would have done. Each alert starts a campaign of 12 days.

    Attributes
    ----------
    threshold : float
        The least `p_peak` that gives an alert.
    years : float
        The time scored, summed over the targets.
    alerts : int
        The campaigns started. None starts while another runs.
    worth_it : int
        The campaigns that held a high bin.
    false_alerts : int
        The campaigns that held no flare's peak.
    flares : int
        The flares that peaked.
    caught : int
        The flares whose peak fell in a campaign.
    """

    threshold: float
    years: float
    alerts: int
    worth_it: int
    false_alerts: int
    flares: int
    caught: int


def tally(records: Sequence[Record], threshold: float) -> Tally:
    """Add up the campaigns of all these light curves."""
    alerts = worth_it = false_alerts = caught = 0
    for record in records:
        sent = record.alerts(threshold)
        lead = record.peaks[:, None] - record.mjd[sent]
        alerts += len(sent)
        worth_it += int(record.high_follows[sent].sum())
        false_alerts += int((~record.peak_follows[sent]).sum())
        caught += int(((lead > 0) & (lead < HORIZON_DAYS + SLACK_DAYS)).any(axis=1).sum())
    years, flares = sum(r.years for r in records), sum(len(r.peaks) for r in records)
    return Tally(threshold, years, alerts, worth_it, false_alerts, flares, caught)
