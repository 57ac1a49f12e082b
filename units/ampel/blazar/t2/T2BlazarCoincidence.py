from collections.abc import Iterable

from ampel.abstract.AbsStateT2Unit import AbsStateT2Unit
from ampel.content.DataPoint import DataPoint
from ampel.content.T1Document import T1Document
from ampel.types import UBson

from ampel_blazar._sky import contains, separation, sky_fraction
from ampel_blazar.broker._state import State
from ampel_blazar.notices._findings import Findings, Neutrino


class T2BlazarCoincidence(AbsStateT2Unit):
    """Whether each revision of a neutrino alert points at the target.

    The publisher knows whether the target was flaring, and adds the chance probability.
    """

    #: RA and Dec in degrees, by the target's name.
    positions: dict[str, list[float]]

    def process(self, compound: T1Document, datapoints: Iterable[DataPoint]) -> UBson:
        state, (ra, dec) = State(datapoints), self.positions[str(compound["stock"])]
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
