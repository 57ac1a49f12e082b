"""What the detectors report about a stretch of one target's data."""

from typing import Literal, TypeAlias

from pydantic import BaseModel, ConfigDict

Stream: TypeAlias = Literal["counts", "curves"]


class Record(BaseModel):
    """A value that goes into the database and comes back the same."""

    model_config = ConfigDict(frozen=True, extra="forbid")


class FlareBlock(Record):
    """The latest flare among the Bayesian blocks."""

    start_mjd: float
    stop_mjd: float
    value: float
    error: float


class Flux(Record):
    now: float
    usual: float
    unit: str
    ratio: float | None = None
    band: str | None = None
    crab: float | None = None
    crab_error: float | None = None


class Alarm(Record):
    """A step that passed the channel's threshold."""

    mjd: float
    #: When the change began, as the detector sees it.
    onset_mjd: float
    detector: Literal["counts", "rise", "anomaly"]
    kind: Literal["rise", "dip", "anomaly"]
    far_per_year: float
    model_version: str
    past_per_year: float | None = None
    bands: tuple[str, ...] = ()
    flux: Flux | None = None
    flare: FlareBlock | None = None
    d_max: float | None = None
    bin_shares: tuple[tuple[str, float], ...] = ()
    band_shares: tuple[tuple[str, float], ...] = ()
    sigma: float | None = None
    sigma_error: float | None = None
    #: It rests on old rows in the count trigger's buffer; the recent ones alone would not alarm.
    is_echo: bool = False

    @property
    def stream(self) -> Stream:
        return "counts" if self.detector == "counts" else "curves"

    @property
    def has_faded(self) -> bool:
        """Whether the flare that it rests on is over."""
        return self.flare is not None and self.flare.stop_mjd < self.mjd

    def goes_on_since(self, mjd: float) -> bool:
        """Whether the blocks show no end of the flare, and no new one, after this time."""
        return self.flare is None or (self.flare.start_mjd < mjd and not self.has_faded)


class BandState(Record):
    """The block analyses of one band, as they stood at `mjd`."""

    mjd: float
    band: str
    state: Literal["characteristic", "active", "very high"] | None
    flare: FlareBlock | None


class Neutrino(Record):
    """One revision of a neutrino alert, against one target's position."""

    id: str
    mjd: float
    revision: int
    matches: bool
    separation: float | None = None
    sky_fraction: float = 0
    signalness: float | None = None
    #: Set when it joins an episode.
    chance_probability: float | None = None

    @property
    def rank(self) -> tuple[int, bool]:
        """The higher one holds. A retraction may repeat the number of what it retracts."""
        return self.revision, not self.matches


class Scored(Record):
    """A detector's whole verdict on the times in (after, until]. It replaces earlier ones."""

    stream: Stream
    after: float
    until: float
    steps: tuple[float, ...]
    alarms: tuple[Alarm, ...]


class Findings(Record):
    scored: tuple[Scored, ...] = ()
    states: tuple[BandState, ...] = ()
    neutrinos: tuple[Neutrino, ...] = ()
