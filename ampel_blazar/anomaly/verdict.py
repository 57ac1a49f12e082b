"""Saying what happened at a step: its kind, the bands that drive it, and the timescale."""

from dataclasses import dataclass

import numpy as np

from ampel_blazar.anomaly.rise.detector import Rises
from ampel_blazar.anomaly.settings import Kind
from ampel_blazar.core import Floats

#: A change has a direction from this significance on.
_CLEAR_Z = 3.0
#: A band drives a result if it has this share of the leading band's evidence, or this much.
_DRIVING_SHARE, _ALWAYS_DRIVING = 0.3, 3.0


@dataclass(frozen=True, eq=False)
class Verdict:
    kind: Kind
    #: Each band's evidence, which is negative if it speaks against a change.
    strength: Floats
    timescale: int

    @property
    def bands(self) -> tuple[int, ...]:
        """The indices of the driving bands, the leading one first."""
        lead, *others = np.argsort(-self.strength, kind="stable").tolist()
        least = np.clip(_DRIVING_SHARE * self.strength[lead], 0, _ALWAYS_DRIVING)
        return lead, *(band for band in others if self.strength[band] > least)

    @property
    def shares(self) -> Floats:
        """Each band's part of the evidence for a change. All are 0 if there is none."""
        in_favour = np.maximum(self.strength, 0)
        return np.asarray(in_favour / (in_favour.sum() or 1))


def verdict(rises: Rises, step: int, by_rise: bool, contributions: Floats) -> Verdict:
    """`contributions` is each band's own σ, and −inf for a band that has no window."""
    z = rises.z[step]
    if by_rise and rises.score[step] > 0:
        timescale = int(rises.evidence[step].sum(axis=0).argmax())
        return Verdict("rise", rises.evidence[step, :, timescale], timescale)
    # A band with nothing new leads only if it stands out, or if no other can.
    stale = ~rises.fresh[step] & (contributions < _CLEAR_Z)
    strength = contributions - 100 * stale
    lead = int(strength.argmax())
    timescale = int(np.abs(z[lead]).argmax())
    # The way back to the usual level, from either side, is neither a rise nor a dip.
    kind: Kind = "anomaly"
    if z[lead, timescale] > _CLEAR_Z and rises.high[step, lead]:
        kind = "rise"
    elif z[lead, timescale] < -_CLEAR_Z and rises.low[step, lead]:
        kind = "dip"
    return Verdict(kind, strength, timescale)
