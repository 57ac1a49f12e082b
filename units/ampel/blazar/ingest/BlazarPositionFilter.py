from ampel.abstract.AbsAlertFilter import AbsAlertFilter
from ampel.protocol.AmpelAlertProtocol import AmpelAlertProtocol

from ampel_blazar.feeds import Source, nearest_target


class BlazarPositionFilter(AbsAlertFilter):
    """Accepts a ZTF alert whose candidate lies at one of the targets."""

    #: RA and Dec in degrees, by the target's name.
    positions: dict[str, tuple[float, float]]
    radius_arcsec: float = 2.0

    def post_init(self) -> None:
        self._sources = [Source(name, *position, {}) for name, position in self.positions.items()]

    def process(self, alert: AmpelAlertProtocol) -> bool | None:
        candidate = alert.datapoints[0] if alert.datapoints else {}
        ra, dec = candidate.get("ra"), candidate.get("dec")
        if ra is None or dec is None:
            return None
        if (target := nearest_target(ra, dec, self._sources, self.radius_arcsec)) is None:
            return None
        self.logger.info(None, extra={"target": target})
        return True
