from ampel.blazar.abstract.AbsBlazarT2Unit import AbsBlazarT2Unit
from ampel_blazar.anomaly import AnomalySettings
from ampel_blazar.detectors import AnomalyDetector


class T2BlazarAnomaly(AbsBlazarT2Unit):
    """The rise detector, and the anomaly detector of Stolte et al. (2025).

    Gives the `latest` step in full, and every alarm.
    """

    #: By the target's name.
    settings: dict[str, AnomalySettings]

    def detector_for(self, target: str) -> AnomalyDetector:
        return AnomalyDetector(self.settings[target])
