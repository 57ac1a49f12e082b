from ampel.blazar.abstract.AbsBlazarT2Unit import AbsBlazarT2Unit
from ampel_blazar.blocks import BlockSettings
from ampel_blazar.detectors import BlockDetector


class T2BlazarBlocks(AbsBlazarT2Unit):
    """Each band's `present` state (Resconi et al. 2009), and its latest Bayesian-block flare."""

    settings: BlockSettings = BlockSettings()

    def detector_for(self, target: str) -> BlockDetector:
        return BlockDetector(self.settings)
