from ampel.abstract.AbsEventUnit import AbsEventUnit
from ampel.core.EventHandler import EventHandler
from ampel.types import Traceless

from ampel_blazar.broker import renew_models, runtime_of
from ampel_blazar.channel import Channel


class BlazarTrainer(AbsEventUnit):
    """Retrains the targets that are due. Run it beside the other processes."""

    definition: Traceless[Channel]

    def proceed(self, event_hdlr: EventHandler) -> None:
        renew_models(runtime_of(self.context, self.definition).db, self.definition)
