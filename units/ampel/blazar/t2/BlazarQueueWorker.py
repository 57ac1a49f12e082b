from typing import Any

from ampel.t2.T2QueueWorker import T2QueueWorker

from ampel_blazar.broker import use_vault


class BlazarQueueWorker(T2QueueWorker):
    """AMPEL's queue worker, whose consumer may take its login from the vault."""

    def __init__(self, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        use_vault(self.context.loader.vault)
