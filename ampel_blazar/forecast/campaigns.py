"""What a threshold on a score would have cost and caught, by the rules of the race."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ampel_blazar.core import DAYS_PER_YEAR, Bools, Floats, Ints, LightCurve
from ampel_blazar.forecast.flares import HORIZON_DAYS, SLACK_DAYS, follows, high_bins, peak_bins
from ampel_blazar.forecast.result import Forecast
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
    def of(cls, curve: LightCurve, forecast: Forecast) -> Self:
        """The record of `p_peak`."""
        return cls.of_scores(Series.of(curve), forecast.p_peak)

    @classmethod
    def of_scores(cls, series: Series, score: Floats) -> Self:
        """`score` belongs to the series' last steps. It is NaN where there is none."""
        scored = np.isfinite(score)
        rows, peaks = series.steps[len(series.steps) - len(score) :][scored], peak_bins(series)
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
    """What one threshold would have done. Each alert starts a campaign of 12 days."""

    threshold: float
    #: The targets that had steps to score, and the sum of their years.
    targets: int
    years: float
    alerts: int
    #: The campaigns that held a high bin, and those that held no peak.
    worth_it: int
    false_alerts: int
    #: The flares that peaked, and those that did so in a campaign.
    flares: int
    caught: int

    @property
    def alerts_per_year(self) -> float:
        """For all the targets together."""
        return self.alerts * self.targets / self.years if self.years else np.nan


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
    targets = sum(record.years > 0 for record in records)
    return Tally(threshold, targets, years, alerts, worth_it, false_alerts, flares, caught)
