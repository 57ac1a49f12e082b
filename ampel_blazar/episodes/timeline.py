"""A batch of findings, in the order in which they would have come live."""

from operator import itemgetter
from typing import NamedTuple, TypeAlias

from ampel_blazar.detectors import Alarm, BandState, Findings, Neutrino, OtherAlert


class Step(NamedTuple):
    detector: str
    band: str


_Timed: TypeAlias = tuple[float, BandState | Alarm | Step | Neutrino | OtherAlert]


def in_time_order(findings: Findings) -> list[_Timed]:
    """At one time: states, then alarms, then steps, then others' alerts by revision."""
    scored = sorted(findings.scored, key=lambda part: (part.stream, part.detector))
    alerts: list[Neutrino | OtherAlert] = [*findings.neutrinos, *findings.other_alerts]
    alerts.sort(key=lambda alert: (alert.rank, alert.id))
    timed: list[_Timed] = [(state.mjd, state) for state in findings.states]
    timed += [(alarm.mjd, alarm) for part in scored for alarm in part.alarms]
    for part in scored:
        for band, times in part.steps:
            step = Step(part.detector, band)
            timed += [(mjd, step) for mjd in times]
    timed += [(alert.mjd, alert) for alert in alerts]
    return sorted(timed, key=itemgetter(0))
