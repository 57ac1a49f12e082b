from ampel.blazar.abstract.AbsBlazarT2Unit import AbsBlazarT2Unit
from ampel_blazar.detectors import CoincidenceDetector, Context, Settings


class T2BlazarCoincidence(AbsBlazarT2Unit):
    """Whether each revision of another observatory's alert points at the target.

    The publisher knows whether the target was flaring, and adds the chance probability.
    """

    #: RA and Dec in degrees, by the target's name.
    positions: dict[str, list[float]]

    def detector_for(self, target: str) -> CoincidenceDetector:
        ra, dec = self.positions[target]
        return CoincidenceDetector(Settings(), Context((ra, dec)))
