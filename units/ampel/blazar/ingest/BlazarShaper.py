from typing import Any

from ampel.abstract.AbsT0Unit import AbsT0Unit
from ampel.content.DataPoint import DataPoint
from ampel.types import StockId


class BlazarShaper(AbsT0Unit):
    """Makes each delivery a datapoint. The muxer stores its rows, and gives the windows ids."""

    def process(self, arg: Any, stock: StockId | None = None) -> list[DataPoint]:
        assert stock is not None
        return [
            {"id": number, "stock": stock, "body": delivery, "channel": [], "meta": []}
            for number, delivery in enumerate(arg)
        ]
