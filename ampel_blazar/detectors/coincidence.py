"""Whether a neutrino alert points at the target."""

from collections.abc import Collection, Mapping
from typing import Any

from ampel_blazar.core import Settings, SkyEvent
from ampel_blazar.detectors.findings import Neutrino
from ampel_blazar.detectors.protocol import Detector, Result
from ampel_blazar.detectors.window import Window
from ampel_blazar.sky import contains, separation, sky_fraction


class CoincidenceDetector(Detector[Settings]):
    """It tests positions alone. The episode knows whether the target was flaring."""

    name, takes, unit = "coincidence", "events", "T2BlazarCoincidence"
    settings_type = None

    @classmethod
    def is_on(cls, written: Collection[str]) -> bool:
        return True

    def score(self, window: Window, model: None) -> Result:
        return Result(neutrinos=list(map(self._against_target, window.measurements.events)))

    def _against_target(self, event: SkyEvent) -> Neutrino:
        ra, dec = self.context.position
        distance = None
        if event.ra is not None and event.dec is not None:
            distance = round(separation(event.ra, event.dec, ra, dec), 3)
        return Neutrino(
            id=event.id,
            mjd=event.mjd,
            revision=event.revision,
            matches=contains(event, ra, dec),
            separation=distance,
            sky_fraction=sky_fraction(event),
            signalness=event.signalness,
        )

    @classmethod
    def unit_config(cls, by_target: Mapping[str, Detector[Any]]) -> dict[str, Any]:
        return {"positions": super().unit_config(by_target)["positions"]}
