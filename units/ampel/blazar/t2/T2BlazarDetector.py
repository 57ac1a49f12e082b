from typing import Any

from ampel.blazar.abstract.AbsBlazarT2Unit import AbsBlazarT2Unit
from ampel_blazar.detectors import Context, Detector, Settings, detector_types


class T2BlazarDetector(AbsBlazarT2Unit):
    """Runs any detector of the registry, such as one that another package adds."""

    #: Its name.
    detector: str
    #: By the target's name.
    settings: dict[str, dict[str, Any]]
    positions: dict[str, list[float]]
    quiet_days: float
    data_dir: str = "."

    def detector_for(self, target: str) -> Detector[Any]:
        kind, (ra, dec) = detector_types()[self.detector], self.positions[target]
        settings = (kind.settings_type or Settings).model_validate(self.settings[target])
        return kind(settings, Context((ra, dec), self.quiet_days, data_dir=self.data_dir))
