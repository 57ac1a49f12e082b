"""Opening a Kafka client, and saying why it cannot connect."""

import os
import re
from collections.abc import Callable
from typing import Any, TypeVar

from confluent_kafka import KafkaError, KafkaException

from ampel_blazar.core import BlazarError, KafkaSettings, Secrets, printable

_Client = TypeVar("_Client")

_REFUSALS = (KafkaError._AUTHENTICATION, KafkaError.SASL_AUTHENTICATION_FAILED, KafkaError._SSL)
#: librdkafka begins a message with the broker's name, and may end it with its own state.
_FRAME = re.compile(r"^\S+://\S+: |^\S+:\d+/\S+: |\s*\(after \d+ms in state.*", re.DOTALL)
_CERTIFICATE_REFUSED = re.compile(r"alert (\w+ )?(certificate|unknown ca)")
_LONGEST_DETAIL = 300


def _is_refusal(error: KafkaError) -> bool:
    return error.code() in _REFUSALS or bool(_CERTIFICATE_REFUSED.search(error.str()))


def _telling(error: KafkaError) -> tuple[bool, bool]:
    return _is_refusal(error), error.code() != KafkaError._ALL_BROKERS_DOWN


class KafkaConnection:
    """To its caller a refused login is only a timeout; the true cause goes to an `error_cb`."""

    def __init__(self, settings: KafkaSettings, secrets: Secrets = os.environ.get) -> None:
        self.settings, self._secrets = settings, secrets
        self._error: KafkaError | None = None

    def config(self, config: dict[str, Any]) -> dict[str, Any]:
        """librdkafka's settings for a broker of one's own, for a client that others make."""
        return dict(self.settings.client_arguments(config, self._secrets)["config"])

    def open(self, client: Callable[..., _Client], config: dict[str, Any]) -> _Client:
        """One of gcn-kafka's clients. It must be polled for `explain` to learn anything."""
        arguments = self.settings.client_arguments(config | {"error_cb": self.note}, self._secrets)
        try:
            return client(**arguments)
        except KafkaException as error:
            fix = "The files must be PEM, and the key must belong to the certificate"
            if self.settings.certificate_file:
                fix += f"; a key's password goes in {self.settings.secret_names[-1]}"
            detail = self._detail(error.args[0])
            raise BlazarError(f"Kafka at {self.settings.address}: {detail}. {fix}") from None

    def note(self, error: KafkaError) -> None:
        """Keep the most telling error."""
        if self._error is None or _telling(error) >= _telling(self._error):
            self._error = error

    def succeeded(self) -> None:
        self._error = None

    @property
    def was_refused(self) -> bool:
        return self._error is not None and _is_refusal(self._error)

    def explain(self, symptom: str) -> str:
        """The cause of a failure and its fix; if the client has named none, the symptom."""
        if self._error is None:
            return f"Kafka at {self.settings.address}: {symptom}"
        detail = self._detail(self._error)
        what, fix = self._cause_and_fix(self._error.code(), detail)
        return f"Kafka at {self.settings.address}: {what} ({detail}). {fix}"

    def _cause_and_fix(self, code: int, detail: str) -> tuple[str, str]:
        settings, names = self.settings, " and ".join(self.settings.login_secrets)
        if "verify failed" in detail:
            fix = "Give its authority as ca_file, and use the host name in its certificate"
            return "its certificate is not trusted", fix
        if _CERTIFICATE_REFUSED.search(detail):
            fix = "Give a certificate_file and key_file from an authority that it trusts"
            return "it refused our certificate", fix
        if code in _REFUSALS and code != KafkaError._SSL:
            if settings.gcn:
                idle = "GCN disables credentials that were not used for 30 days"
                return "the login failed", f"Check {names}; {idle}"
            keys = "login and token_url" if settings.token_url else "login"
            return "the login failed", f"Check {names}, and the channel's {keys}"
        if code == KafkaError._RESOLVE or re.search("refused|unreachable|timed out", detail):
            return "it cannot be reached", "Check the address, the firewall, and that it runs"
        return "it closed the connection", "Check tls, login and certificate_file for this port"

    def _detail(self, error: KafkaError) -> str:
        """A server's answer may quote what it was sent."""
        detail = error.str()
        for name in self.settings.secret_names:
            if secret := self._secrets(name):
                detail = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", f"<{name}>", detail)
        return printable(_FRAME.sub("", detail))[:_LONGEST_DETAIL].rstrip(". ")
