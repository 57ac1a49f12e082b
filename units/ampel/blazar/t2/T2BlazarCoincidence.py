from ampel.types import UBson

from ampel.blazar.abstract.AbsBlazarT2Unit import AbsBlazarT2Unit
from ampel_blazar.broker import AmpelState
from ampel_blazar.detectors import Findings, Neutrino
from ampel_blazar.sky import contains, separation, sky_fraction


class T2BlazarCoincidence(AbsBlazarT2Unit):
    """Whether each revision of a neutrino alert points at the target.

    The publisher knows whether the target was flaring, and adds the chance probability.
    """

    #: RA and Dec in degrees, by the target's name.
    positions: dict[str, list[float]]

    def score(self, target: str, state: AmpelState) -> UBson:
        ra, dec = self.positions[target]
        neutrinos = tuple(
            Neutrino(
                id=event.id,
                mjd=event.mjd,
                revision=event.revision,
                matches=contains(event, ra, dec),
                separation=None
                if event.ra is None or event.dec is None
                else round(separation(event.ra, event.dec, ra, dec), 3),
                sky_fraction=sky_fraction(event),
                signalness=event.signalness,
            )
            for event in state.window.measurements.events
        )
        return state.result(Findings(neutrinos=neutrinos))
