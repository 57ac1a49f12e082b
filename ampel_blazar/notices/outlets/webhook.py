"""A notice's sentence in a chat."""

import html
import re
from collections.abc import Callable
from typing import Any

import requests

from ampel_blazar.channel import WebhookSettings
from ampel_blazar.core import BlazarError, Secrets, now_mjd
from ampel_blazar.notices.notice import Notice, caveat
from ampel_blazar.notices.outlets.outlet import DeliveryError

_TIMEOUT_SECONDS = 5


def _inert(text: str) -> str:
    """Text that Markdown leaves alone and that mentions nobody."""
    return re.sub(r"([\\*_~`\[\]<>|#])", r"\\\1", text).replace("@", "@\u200b")


_MESSAGES: dict[str, Callable[[str], dict[str, Any]]] = {
    "slack": lambda text: {"text": html.escape(text, quote=False), "mrkdwn": False},
    "mattermost": lambda text: {"text": _inert(text)},
    "discord": lambda text: {"content": _inert(text), "allowed_mentions": {"parse": []}},
}


class WebhookOutlet:
    """The URL is a credential, so no message quotes it or what `requests` says of it."""

    def __init__(self, settings: WebhookSettings, secrets: Secrets) -> None:
        self._settings = settings
        self._url = secrets(settings.url_from) or ""
        if not self._url.startswith(("https://", "http://")):
            raise BlazarError(f"the webhook needs its URL in the variable {settings.url_from}")

    def send(self, notice: Notice) -> None:
        keys = notice.keys
        text = caveat(keys, now_mjd()) + keys["additional_info"]
        message = _MESSAGES[self._settings.service](text)
        where = f"the webhook in {self._settings.url_from}"
        try:
            response = requests.post(
                self._url,
                json=message,
                headers={"Idempotency-Key": notice.name},
                timeout=_TIMEOUT_SECONDS,
                allow_redirects=False,
            )
        except (requests.RequestException, ValueError) as error:  # the latter for a bad URL
            raise DeliveryError(f"{where} did not answer ({type(error).__name__})") from None
        if not 200 <= response.status_code < 300:
            raise DeliveryError(f"{where} answered with status {response.status_code}")
