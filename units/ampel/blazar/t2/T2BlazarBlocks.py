from collections.abc import Iterable

from ampel.abstract.AbsStateT2Unit import AbsStateT2Unit
from ampel.content.DataPoint import DataPoint
from ampel.content.T1Document import T1Document
from ampel.types import UBson

from ampel_blazar.blocks import BlockSettings
from ampel_blazar.broker._curve_results import blocks_result
from ampel_blazar.broker._state import State


class T2BlazarBlocks(AbsStateT2Unit):
    """Each band's `present` state (Resconi et al. 2009), and its latest Bayesian-block flare."""

    settings: BlockSettings = BlockSettings()

    def process(self, compound: T1Document, datapoints: Iterable[DataPoint]) -> UBson:
        return blocks_result(State(datapoints), self.settings)
