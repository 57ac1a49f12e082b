from ampel.blazar.abstract.AbsBlazarT2Unit import AbsBlazarT2Unit
from ampel_blazar.detectors import ForecastDetector, ForecastSettings


class T2BlazarForecast(AbsBlazarT2Unit):
    """The probabilities of a high flux and of a flare's peak, from one model for all targets.

    Gives each band's `latest` forecast, and every alarm.
    """

    #: By the target's name.
    settings: dict[str, ForecastSettings]

    def detector_for(self, target: str) -> ForecastDetector:
        return ForecastDetector(self.settings[target])
