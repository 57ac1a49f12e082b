"""The `publish:` and `sites:` blocks of a channel file."""

from typing import Annotated, Literal

from pydantic import AfterValidator, ConfigDict, Field, PositiveFloat, PositiveInt

from ampel_blazar._kafka import TOPIC_PATTERN, KafkaSettings
from ampel_blazar._settings import Settings


def _is_printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("must be one line of printable text")
    return text


Name = Annotated[str, Field(pattern=r"\S", max_length=200), AfterValidator(_is_printable)]

#: FLaapLUC's limits: up to each redshift, the largest zenith angle in degrees.
_CHERENKOV_LIMITS = ((0.1, 60.0), (0.2, 50.0), (0.5, 40.0), (1.0, 30.0), (1.5, 20.0))


class Site(Settings):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: Name
    """What notices call the site."""
    longitude: float = Field(ge=-180, le=360)
    """Degrees east."""
    latitude: float = Field(ge=-90, le=90)
    """Degrees north."""
    max_zenith: float = Field(60, gt=0, le=90)
    """The largest zenith angle, in degrees."""
    max_sun_altitude: float = Field(-16, ge=-90, le=90)
    """Night is when the Sun is below this altitude, in degrees."""
    max_moon_illumination: float = Field(0.6, ge=0, le=1)
    """A Moon that is up must be no fuller than this."""
    min_moon_separation: float = Field(45, ge=0, le=180)
    """A Moon that is up must be this many degrees from the target."""
    redshift_limits: Literal["flaapluc"] | tuple[tuple[float, float], ...] | None = None
    """Pairs of a redshift and the largest zenith angle up to it, or `flaapluc` for its table."""

    def zenith_limit(self, redshift: float | None) -> float | None:
        """The largest useful zenith angle, or None for a target too far away to be seen."""
        limits = _CHERENKOV_LIMITS if self.redshift_limits == "flaapluc" else self.redshift_limits
        if not limits or redshift is None:
            return self.max_zenith
        reach = [zenith for furthest, zenith in sorted(limits) if redshift <= furthest]
        return min(self.max_zenith, reach[0]) if reach else None


class KafkaOutletSettings(KafkaSettings):
    topic: str = Field(pattern=TOPIC_PATTERN)
    """The topic of the JSON notices."""
    voevent_topic: str | None = Field(None, pattern=TOPIC_PATTERN)
    """The topic of the VOEvents; `<topic>.voevent` if not given."""
    timeout_seconds: float = Field(5, ge=1, le=300)
    """How long to wait for the broker's delivery report before trying later."""


class WebhookSettings(Settings):
    url_from: str = Field("BLAZAR_WEBHOOK_URL", pattern=r"^[A-Z][A-Z0-9_]{0,63}$")
    """The variable that holds the webhook's URL, which is a secret."""
    service: Literal["slack", "mattermost", "discord"] = "slack"
    """Whose message format to use."""


class PublishSettings(Settings):
    directory: str = "notices"
    """The folder of notice files, under `--out`."""
    kafka: KafkaOutletSettings | None = None
    """Also send notices to a Kafka broker."""
    webhook: WebhookSettings | None = None
    """Also post each notice's sentence to a chat service."""
    mission: Name = "AMPEL"
    """Who reports, as GCN's `mission`."""
    ivorn: str = Field("ivo://ampel.blazar/flares", pattern=r"^ivo://[\w.~-]+/[\w.~/-]+$")
    """The stream that VOEvent identifiers start with."""
    data: Literal["real", "injection", "test"] = "real"
    """What the feeds hold. Only real data gives `current` notices."""
    counts_current_hours: PositiveFloat = 1
    """A notice about counts older than this is `archival`."""
    curves_current_hours: PositiveFloat = 48
    """A notice about light curves or neutrinos older than this is `archival`."""
    counts_quiet_days: PositiveFloat = 1
    """An episode lasts this long after the count trigger's last alarm."""
    curves_quiet_days: PositiveFloat = 10
    """An episode lasts this long after a light-curve detector's last alarm."""
    max_per_target_per_day: PositiveInt = 10
    """Further notices about one target, within a day of data, are held back."""
    max_per_day: PositiveInt = 50
    """The same for the whole channel."""
    only_observable: bool = False
    """Hold back a notice that none of the channel's sites can follow up tonight."""

    def is_fresh(self, mjd: float, now: float, *, counts: bool) -> bool:
        """Data dated into the future is no more live than old data."""
        hours = self.counts_current_hours if counts else self.curves_current_hours
        return abs(now - mjd) * 24 <= hours
