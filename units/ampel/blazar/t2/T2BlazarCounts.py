from collections.abc import Iterable

from ampel.abstract.AbsStateT2Unit import AbsStateT2Unit
from ampel.content.DataPoint import DataPoint
from ampel.content.T1Document import T1Document
from ampel.types import UBson

from ampel_blazar.blocks import BlockSettings
from ampel_blazar.broker._count_results import count_result
from ampel_blazar.broker._state import State
from ampel_blazar.counts import CountSettings


class T2BlazarCounts(AbsStateT2Unit):
    """The count trigger of Abeysekara et al. (2017).

    Gives `d_max` for each new observation; the latest one's `start_mjd` and `bin_shares`; and
    for each alarm its false-alarm rate and the flare's Bayesian blocks.
    """

    #: By the target's name.
    settings: dict[str, CountSettings]
    blocks: BlockSettings = BlockSettings()

    def process(self, compound: T1Document, datapoints: Iterable[DataPoint]) -> UBson:
        return count_result(State(datapoints), self.settings[str(compound["stock"])], self.blocks)
