from collections.abc import Iterable
from typing import Any, Literal

from ampel.abstract.AbsT1CombineUnit import AbsT1CombineUnit
from ampel.content.DataPoint import DataPoint
from ampel.struct.T1CombineResult import T1CombineResult


class T1BlazarWindows(AbsT1CombineUnit):
    """Makes one state of each window of a stream, together with the model that scores it."""

    stream: Literal["counts", "curves", "events"]
    #: Only the windows of this detector; by default, all of the stream's.
    detector: str | None = None

    def combine(self, datapoints: Iterable[DataPoint]) -> Any:
        windows = {datapoint["id"]: datapoint["body"]["window"] for datapoint in datapoints}
        return [
            T1CombineResult(dps=[datapoint, *window["more"], *filter(None, [window["model"]])])
            for datapoint, window in windows.items()
            if window.get("stream") == self.stream and self.detector in (None, window["detector"])
        ]
