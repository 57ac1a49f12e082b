from collections.abc import Iterable
from typing import Any, Literal

from ampel.abstract.AbsT1CombineUnit import AbsT1CombineUnit
from ampel.content.DataPoint import DataPoint
from ampel.struct.T1CombineResult import T1CombineResult


class T1BlazarWindows(AbsT1CombineUnit):
    """Makes one state of each window of a stream, together with the model that scores it."""

    stream: Literal["counts", "curves", "events"]

    def combine(self, datapoints: Iterable[DataPoint]) -> Any:
        windows = {datapoint["id"]: datapoint["body"]["window"] for datapoint in datapoints}
        return [
            T1CombineResult(dps=[datapoint, window["model"]] if window["model"] else [datapoint])
            for datapoint, window in windows.items()
            if window["stream"] == self.stream
        ]
