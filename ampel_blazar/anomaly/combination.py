"""One false-alarm rate for both detectors, trials included."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from ampel_blazar.anomaly.rates import Rarity
from ampel_blazar.core import Bools, Floats

#: The share of the false alarms that the anomaly detector may use. Rises are what telescopes
#: want, and so a channel that sends only those still gets nearly the rate that it asked for.
ANOMALY_SHARE = 0.05


@dataclass(frozen=True)
class FalseAlarms:
    """How often ordinary variability reaches each detector's scores, and the better of the two."""

    rise: Rarity
    anomaly: Rarity
    either: Rarity

    @classmethod
    def of_null(
        cls, times: Floats, rise: Floats, anomaly: Floats, years: float, quiet_days: float
    ) -> Self:
        counted = partial(Rarity.of_episodes, times, years=years, quiet_days=quiet_days)
        alone = counted(rise), counted(anomaly)
        score, _ = cls(*alone, alone[0]).score(rise, anomaly)
        return cls(*alone, counted(score))

    def score(self, rise: Floats, anomaly: Floats) -> tuple[Floats, Bools]:
        """The combined score, and whether the rise detector set it."""
        ours = self.rise(rise) + math.log(1 - ANOMALY_SHARE)
        theirs = self.anomaly(anomaly) + math.log(ANOMALY_SHARE)
        return np.maximum(ours, theirs), ours >= theirs

    def per_year(self, score: Floats) -> Floats:
        return np.exp(-self.either(score))


@dataclass(frozen=True)
class Past:
    """How often the training history, flares and all, reached a combined score."""

    #: The thresholds that gave one episode, two, and so on.
    thresholds: tuple[float, ...]
    years: float

    def per_year(self, score: Floats) -> Floats:
        return np.searchsorted(-np.array(self.thresholds), -score, side="right") / self.years
