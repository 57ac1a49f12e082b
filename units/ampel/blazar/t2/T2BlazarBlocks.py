from ampel.types import UBson

from ampel.blazar.abstract.AbsBlazarT2Unit import AbsBlazarT2Unit
from ampel_blazar.blocks import BlockSettings
from ampel_blazar.broker import AmpelState, blocks_result


class T2BlazarBlocks(AbsBlazarT2Unit):
    """Each band's `present` state (Resconi et al. 2009), and its latest Bayesian-block flare."""

    settings: BlockSettings = BlockSettings()

    def score(self, target: str, state: AmpelState) -> UBson:
        return blocks_result(state, self.settings)
