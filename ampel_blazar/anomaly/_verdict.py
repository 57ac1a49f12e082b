"""Saying what happened at a step: its kind, the bands that drive it, and the timescale."""

from dataclasses import dataclass

import numpy as np

from ampel_blazar._types import Floats
from ampel_blazar.anomaly._rise import Rises
from ampel_blazar.anomaly._settings import Kind

#: A change has a direction from this significance on.
_CLEAR_Z = 3.0
#: A band drives a result if it has this share of the leading band's evidence, or this much.
_DRIVING_SHARE, _ALWAYS_DRIVING = 0.3, 3.0


@dataclass(frozen=True)
class Verdict:
    kind: Kind
    #: Indices of bands, the leading one first, and of the timescale.
    bands: tuple[int, ...]
    timescale: int


def verdict(rises: Rises, step: int, by_rise: bool, contributions: Floats) -> Verdict:
    """`contributions` is each band's own σ, and −inf for a band that has no window."""
    z, brighter = rises.z[step], rises.level[step] > rises.usual[step]
    if by_rise and rises.score[step] > 0:
        timescale = int(rises.evidence[step].sum(axis=0).argmax())
        return Verdict("rise", _driving(rises.evidence[step, :, timescale]), timescale)
    # A band with nothing new leads only if it stands out, or if no other can.
    stale = ~rises.fresh[step] & (contributions < _CLEAR_Z)
    bands = _driving(contributions - 100 * stale)
    lead = bands[0]
    timescale = int(np.abs(z[lead]).argmax())
    # The way back to the usual level, from either side, is neither a rise nor a dip.
    kind: Kind = "anomaly"
    if z[lead, timescale] > _CLEAR_Z and brighter[lead]:
        kind = "rise"
    elif z[lead, timescale] < -_CLEAR_Z and rises.low[step, lead]:
        kind = "dip"
    return Verdict(kind, bands, timescale)


def _driving(strength: Floats) -> tuple[int, ...]:
    lead, *others = np.argsort(-strength, kind="stable").tolist()
    least = np.clip(_DRIVING_SHARE * strength[lead], 0, _ALWAYS_DRIVING)
    return lead, *(band for band in others if strength[band] > least)
