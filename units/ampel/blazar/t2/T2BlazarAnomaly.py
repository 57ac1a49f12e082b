from collections.abc import Iterable

from ampel.abstract.AbsStateT2Unit import AbsStateT2Unit
from ampel.content.DataPoint import DataPoint
from ampel.content.T1Document import T1Document
from ampel.types import UBson

from ampel_blazar.anomaly import AnomalySettings
from ampel_blazar.broker._curve_results import anomaly_result
from ampel_blazar.broker._state import State


class T2BlazarAnomaly(AbsStateT2Unit):
    """The rise detector, and the anomaly detector of Stolte et al. (2025).

    Gives the `latest` step in full, and every alarm.
    """

    #: By the target's name.
    settings: dict[str, AnomalySettings]

    def process(self, compound: T1Document, datapoints: Iterable[DataPoint]) -> UBson:
        return anomaly_result(State(datapoints), self.settings[str(compound["stock"])])
