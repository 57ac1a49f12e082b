from ampel.types import UBson

from ampel.blazar.abstract.AbsBlazarT2Unit import AbsBlazarT2Unit
from ampel_blazar.anomaly import AnomalySettings
from ampel_blazar.broker import AmpelState, anomaly_result


class T2BlazarAnomaly(AbsBlazarT2Unit):
    """The rise detector, and the anomaly detector of Stolte et al. (2025).

    Gives the `latest` step in full, and every alarm.
    """

    #: By the target's name.
    settings: dict[str, AnomalySettings]

    def score(self, target: str, state: AmpelState) -> UBson:
        return anomaly_result(state, self.settings[target])
