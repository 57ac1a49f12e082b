"""What every outlet does."""

from typing import Protocol

from ampel_blazar.core import BlazarError
from ampel_blazar.notices.notice import Notice


class DeliveryError(BlazarError):
    """The notice may not have arrived, and must be sent again."""


class Outlet(Protocol):
    """Where notices go."""

    def send(self, notice: Notice) -> None:
        """Return once the other side has the notice, or raise `DeliveryError`."""
