"""What the detectors say at one time, and whether a channel acts on it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from ampel_blazar.anomaly.rates import EPISODE_GAP_DAYS
from ampel_blazar.anomaly.settings import AnomalySettings, Kind

TOO_LITTLE_HISTORY = "too little history"


@dataclass(frozen=True)
class Step:
    """The result when a new measurement became known. With a `note`, it holds no numbers."""

    mjd: float
    #: The combined significance of Stolte et al., never below 0, and its spread under the errors.
    sigma: float | None = None
    sigma_err: float | None = None
    sigma_mm: float | None = None
    sigma_rec: float | None = None
    #: Whether `sigma` lies beyond what the calibration sample can count.
    extrapolated: bool = False
    #: `sigma` with all other bands masked, for each band and for each subset that was asked for.
    bands: dict[str, float] = field(default_factory=dict)
    subsets: dict[str, float] = field(default_factory=dict)
    #: Episodes a year that score this high: from ordinary variability, and in the real history.
    far_per_year: float | None = None
    past_per_year: float | None = None
    kind: Kind | None = None
    #: The detector that set the rate.
    detector: Literal["rise", "anomaly"] | None = None
    #: The leading band comes first.
    driving_bands: tuple[str, ...] = ()
    #: The e-folding time of the change.
    timescale_days: float | None = None
    #: The leading band now and over the last months, in its own units, and their linear ratio.
    #: Difference photometry has no ratio.
    flux: float | None = None
    usual_flux: float | None = None
    flux_ratio: float | None = None
    flux_unit: str = ""
    flux_band: str = ""
    note: str | None = None
    #: Each band's part of the evidence, in the detector that set the rate.
    band_shares: dict[str, float] = field(default_factory=dict)


def is_alarm(step: Step, settings: AnomalySettings) -> bool:
    """Whether a channel with these settings triggers on a step."""
    if step.sigma is None or step.far_per_year is None or step.kind not in settings.kinds:
        return False
    if settings.sigma is not None:
        return step.sigma >= settings.sigma
    return step.far_per_year <= settings.false_alarms_per_year


def alarm_episodes(steps: Iterable[Step], settings: AnomalySettings) -> list[list[Step]]:
    """The alarms among `steps`, grouped: those under 10 days apart are one episode."""
    episodes: list[list[Step]] = []
    for step in steps:
        if is_alarm(step, settings):
            if not episodes or step.mjd - episodes[-1][-1].mjd >= EPISODE_GAP_DAYS:
                episodes.append([])
            episodes[-1].append(step)
    return episodes
