"""How to reach a Kafka broker. gcn-kafka's own default is GCN's production service; ours is not."""

import logging
import os
import re
from collections.abc import Callable
from typing import Any, Literal, Self, TypeAlias

from pydantic import Field, model_validator

from ampel_blazar.core.errors import InputError
from ampel_blazar.core.settings import Settings

#: Looks a secret up by its name.
Secrets: TypeAlias = Callable[[str], str | None]

TOPIC_PATTERN = r"^[A-Za-z0-9._-]{1,249}$"
_GCN_DOMAINS = {"production": "gcn.nasa.gov", "test": "test.gcn.nasa.gov"}


class KafkaSettings(Settings):
    """A broker of one's own, or one of GCN's."""

    bootstrap_servers: str | None = Field(None, pattern=r"\S")
    """`host:port` of your own broker, reached without encryption or login."""
    gcn: Literal["production", "test"] | None = None
    """One of GCN's services instead. It needs credentials."""
    credentials: str = Field("GCN", pattern=r"^[A-Z][A-Z0-9_]{0,31}$")
    """Where GCN's credentials are: the variables `<this>_CLIENT_ID` and `<this>_CLIENT_SECRET`."""

    @model_validator(mode="after")
    def _names_one_broker(self) -> Self:
        if (self.bootstrap_servers is None) == (self.gcn is None):
            raise ValueError("give either bootstrap_servers or gcn")
        if re.search(r"gcn\.nasa\.gov", self.bootstrap_servers or "", re.IGNORECASE):
            raise ValueError("to use GCN, write gcn: production or gcn: test")
        return self

    @property
    def address(self) -> str:
        """The broker's name, for messages."""
        return self.bootstrap_servers or f"kafka.{_GCN_DOMAINS[str(self.gcn)]}:9092"

    def client_arguments(
        self, config: dict[str, Any], secrets: Secrets = os.environ.get
    ) -> dict[str, Any]:
        """The arguments of a gcn-kafka client, around librdkafka's `config`."""
        # librdkafka repeats each failure many times a second; callers report it once.
        quiet = logging.getLogger("librdkafka")
        quiet.disabled = True
        config = {"logger": quiet, **config}
        if self.gcn is None:
            own = {"bootstrap.servers": self.bootstrap_servers, "security.protocol": "plaintext"}
            return {"config": config | own}
        names = [f"{self.credentials}_CLIENT_ID", f"{self.credentials}_CLIENT_SECRET"]
        client_id, client_secret = map(secrets, names)
        if not (client_id and client_secret):
            raise InputError(f"GCN's {self.gcn} service needs the variables {' and '.join(names)}")
        return {
            "config": config,
            "client_id": client_id,
            "client_secret": client_secret,
            "domain": _GCN_DOMAINS[self.gcn],
        }
