import json
from collections.abc import Iterable
from typing import Any

from ampel.abstract.AbsStateT2Unit import AbsStateT2Unit
from ampel.base.decorator import abstractmethod
from ampel.content.DataPoint import DataPoint
from ampel.content.T1Document import T1Document
from ampel.types import UBson

from ampel_blazar.broker import score_state
from ampel_blazar.detectors import Detector


class AbsBlazarT2Unit(AbsStateT2Unit, abstract=True):
    """A T2 unit that takes a window of one target's measurements, with its model."""

    @abstractmethod
    def detector_for(self, target: str) -> Detector[Any]:
        raise NotImplementedError

    def process(self, compound: T1Document, datapoints: Iterable[DataPoint]) -> UBson:
        return score_state(self.detector_for(str(compound["stock"])), datapoints)

    @classmethod
    def validate(cls, value: dict[str, Any]) -> Any:
        """AMPEL writes this into its config, and cannot read a tuple back."""
        return json.loads(json.dumps(super().validate(value)))
