"""Whether another observatory's alert points at the target."""

from collections.abc import Collection, Mapping
from typing import Any

from ampel_blazar.core import Settings, SkyEvent
from ampel_blazar.detectors.findings import Neutrino, OtherAlert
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
        neutrinos, others = [], []
        for event in window.measurements.events:
            keys = self._against_target(event)
            if event.kind == "neutrino":
                keys |= {"sky_fraction": sky_fraction(event), "signalness": event.signalness}
                neutrinos.append(Neutrino(**keys))
            else:
                others.append(OtherAlert(**keys, kind=event.kind, far_per_year=event.far_per_year))
        return Result(neutrinos=neutrinos, other_alerts=others)

    def _against_target(self, event: SkyEvent) -> dict[str, Any]:
        ra, dec = self.context.position
        distance = None
        if event.ra is not None and event.dec is not None:
            distance = round(separation(event.ra, event.dec, ra, dec), 3)
        keys = {"id": event.id, "mjd": event.mjd, "revision": event.revision}
        return keys | {"matches": contains(event, ra, dec), "separation": distance}

    @classmethod
    def unit_config(cls, by_target: Mapping[str, Detector[Any]]) -> dict[str, Any]:
        return {"positions": super().unit_config(by_target)["positions"]}
