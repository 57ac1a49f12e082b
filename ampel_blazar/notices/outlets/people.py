"""E-mail and phones, through Apprise."""

import logging
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias
from urllib.parse import unquote

from ampel_blazar.channel import Recipient
from ampel_blazar.core import BlazarError, Secrets, now_mjd, printable, to_mjd
from ampel_blazar.notices.notice import Notice, caveat
from ampel_blazar.notices.outlets.outlet import DeliveryError
from ampel_blazar.tonight import crab_text, span_text

#: Gives a notice's plot as PNG, if there is one.
Plotter: TypeAlias = Callable[[Mapping[str, Any]], bytes | None]

_TIMEOUT_SECONDS = 20
_SUBJECTS = {
    "end": "flare is over",
    "retraction": "alert retracted",
    "neutrino": "neutrino during flare",
    "neutrino_withdrawn": "neutrino withdrawn",
}
_URL_PARTS = re.compile(r"[^:/@?&=,]{4,}")
_MENTION = re.compile(r"@(?=\w)")


class RecipientOutlet:
    """The URL is a credential, so Apprise's log is kept from ours, and no error quotes it."""

    def __init__(self, recipient: Recipient, secrets: Secrets, plotter: Plotter | None) -> None:
        import apprise  # It takes long to load, and most channels have no recipients.

        self._recipient, self._plotter = recipient, plotter
        self._url = (secrets(recipient.url_from) or "").strip()
        self._apprise = apprise.Apprise(asset=apprise.AppriseAsset(app_id="ampel-blazar"))
        log = logging.getLogger("apprise")
        log.propagate, log.disabled = False, True  # It would quote a URL that it cannot read.
        is_read = self._url and self._apprise.add(self._url)
        log.disabled = False
        # With several, one's failure would send the notice to all the others again.
        if not is_read or len(self._apprise) != 1:
            raise BlazarError(
                f"the recipient {recipient.name} needs one Apprise URL, such as mailtos://..., "
                f"in the variable {recipient.url_from}"
            )

    def send(self, notice: Notice) -> None:
        keys = notice.keys
        warning = caveat(keys, now_mjd())
        news = "flare alert" if keys["alert_type"] == "initial" else "flare update"
        subject = f"{warning}{keys['event_name']}: {_SUBJECTS.get(keys['reason'], news)}"
        sites = [s for s in keys.get("sites", ()) if self._recipient.observes_at(s["name"])]
        lines = [warning + keys["additional_info"], *map(_window, sites), keys["notice_id"]]
        self.post(subject, "\n\n".join(lines), lambda: self._plotter and self._plotter(keys))

    def post(self, subject: str, text: str, plot: Callable[[], bytes | None]) -> None:
        """Send plain text, with the plot if the service takes one."""
        from apprise.attachment.memory import AttachMemory

        (service,) = self._apprise
        if service.service_name != "E-Mail":  # A chat would take @everyone for a mention.
            subject, text = (_MENTION.sub("@\u200b", part) for part in (subject, text))
        png = plot() if service.attachment_support else None
        with self._apprise.notify(
            text,
            title=printable(subject),
            body_format="text",
            attach=png and AttachMemory(png, name="plot.png", mimetype="image/png"),
            interpret_escapes=False,
            timeout=_TIMEOUT_SECONDS,
        ) as result:
            if not result:
                said = self._without_secrets(" ".join(entry.message for entry in result.logs()))
                raise DeliveryError(
                    f"the recipient {self._recipient.name} was not reached ({said}). "
                    f"Check the address and the login in {self._recipient.url_from}"
                )

    def _without_secrets(self, text: str) -> str:
        parts = _URL_PARTS.findall(self._url.partition("://")[2])
        for part in sorted({*parts, *map(unquote, parts)}, key=len, reverse=True):
            text = text.replace(part, "…")
        return printable(text)[:300].rstrip(". ") or "no answer"


def _window(site: Mapping[str, Any]) -> str:
    if not site["observable"]:
        return f"{site['name']}: not observable: {site['why_not']}."
    span = span_text(to_mjd(site["start"]), to_mjd(site["stop"]))
    flux = f", about {crab_text(site['vhe_flux_crab'])} Crab" if "vhe_flux_crab" in site else ""
    return (
        f"{site['name']}: {site['start'][:10]} {span} UTC, zenith {site['min_zenith']:.0f}°{flux}."
    )
