"""A finished notice, and whether it can still be acted on."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ampel_blazar.core import InputError, to_datetime, to_mjd


@dataclass(frozen=True)
class Notice:
    """A notice as it is stored and sent: every outlet and every resend gets these bytes."""

    name: str
    episode: str
    tense: str
    json: bytes
    xml: bytes
    #: The names of the people that it is for.
    recipients: Sequence[str] = ()

    @property
    def keys(self) -> dict[str, Any]:
        """The JSON, parsed."""
        return dict(json.loads(self.json))


def is_late(keys: Mapping[str, Any], now: float) -> bool:
    """Whether a notice says `current`, and its `valid_until` has passed.

    Parameters
    ----------
    keys : mapping
        The notice's keys. It may be another producer's, without a readable `valid_until`.
    now : float
        The time, as an MJD.
    """
    try:
        return keys["alert_tense"] == "current" and to_mjd(keys["valid_until"]) < now
    except (KeyError, InputError):
        return False


def caveat(keys: Mapping[str, Any], now: float) -> str:
    """What a person must read before a notice's sentence; nothing if it is current at MJD `now`."""
    if is_late(keys, now):
        return f"(late: valid until {to_datetime(to_mjd(keys['valid_until'])):%F %R} UTC) "
    return "" if keys["alert_tense"] == "current" else f"({keys['alert_tense']}) "
