"""What every feed does, and what it says about itself."""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ampel_blazar.core import (
    Floats,
    InputError,
    Measurements,
    Secrets,
    describe_failure,
)

#: Measurements, each with its target's name, oldest first.
Deliveries = list[tuple[str, Measurements]]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FeedHealth:
    """How one feed is doing.

    Attributes
    ----------
    target : str or None
        The target's name. A stream, which serves every target, has none.
    feed : str
        The feed's name.
    newest_mjd : float or None
        When its newest measurement was known, as an MJD.
    typical_gap_days : float or None
        The longest ordinary gap between its measurements, in days.
    silent_after_hours : float or None
        How many hours it may be silent, if the channel says so.
    error : str or None
        What is wrong with it now.
    is_untracked : bool
        Whether it asks the Light Curve Repository for a source that the repository does not have.
    """

    target: str | None
    feed: str
    newest_mjd: float | None = None
    typical_gap_days: float | None = None
    silent_after_hours: float | None = None
    error: str | None = None
    is_untracked: bool = False


class Feed:
    """One source of measurements. The `Collector` guards every call."""

    def __init__(self, target: str | None, name: str, silent_after_hours: float | None) -> None:
        self.target, self.name, self._silent_after_hours = target, name, silent_after_hours
        self._newest: float | None = None
        self._gap: float | None = None
        self._errors: dict[object, str] = {}
        #: Whether the last poll stopped at its bound.
        self.has_more = False

    def start(self) -> None:
        """Begin slow work in the background, before any feed is polled."""

    def poll(self) -> Deliveries:
        """What is new or changed."""
        raise NotImplementedError

    def acknowledge(self) -> None:
        """Everything polled so far is stored."""

    def close(self) -> None:
        """Let go of connections."""

    def health(self) -> FeedHealth:
        errors = list(self._errors.values())
        more = f" (and {len(errors) - 1} more)" if len(errors) > 1 else ""
        error = errors[0] + more if errors else None
        return FeedHealth(
            self.target, self.name, self._newest, self._gap, self._silent_after_hours, error
        )

    def report(
        self, subject: object, problem: Exception | str | None, *, quietly: bool = False
    ) -> None:
        """Note what is wrong with one file or connection, or with None that it is mended."""
        if problem is None:
            self._errors.pop(subject, None)
            return
        text = problem if isinstance(problem, str) else describe_failure(problem)
        if self._errors.get(subject) != text:
            self._errors[subject] = text
            whose = f" of {self.target}" * bool(self.target)
            _log.log(
                logging.DEBUG if quietly else logging.WARNING,
                "Feed %s%s: %s",
                self.name,
                whose,
                text,
            )

    def _note_times(self, times: Floats) -> None:
        if len(times):
            self._newest, self._gap = float(times.max()), _longest_ordinary_gap(np.unique(times))


@contextmanager
def as_bad_input(origin: str) -> Iterator[None]:
    """No file or message may stop its feed, whatever it provokes in a reader."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(describe_failure(error), source=origin) from error


def _longest_ordinary_gap(times: Floats) -> float | None:
    """The longest gap, unless the history is long enough to show that it was an exception."""
    gaps = np.sort(np.diff(times))
    if not len(gaps):
        return None
    return float(gaps[-2] if gaps.sum() > 10 * gaps[-1] else gaps[-1])


def times_of(measurements: Measurements) -> Floats:
    """When each measurement was known."""
    observations = measurements.counts.stop if measurements.counts else np.empty(0)
    events = [event.mjd for event in measurements.events]
    return np.concatenate([observations, events, *(curve.stop for curve in measurements.curves)])


class BandUnits:
    """The unit of each target's bands, so that one stray delivery cannot spoil a merge."""

    def __init__(self) -> None:
        self._units: dict[tuple[str, str], str] = {}

    def check(self, deliveries: Iterable[tuple[str, Measurements]], source: str | Path) -> None:
        units = {(to, curve.band): curve.unit for to, part in deliveries for curve in part.curves}
        for (target, band), unit in units.items():
            if (known := self._units.get((target, band), unit)) != unit:
                raise InputError(
                    f"values in {unit or 'no unit'} cannot join those in {known or 'no unit'}; "
                    "give them a band of their own",
                    source=source,
                    place=f"band {band}",
                )
        self._units |= units


@dataclass(frozen=True)
class FeedContext:
    """What all of a collector's feeds share."""

    data_dir: Path
    rejected_dir: Path
    follow: bool
    units: BandUnits
    secrets: Secrets
    while_waiting: Callable[[], None] = lambda: None
    #: The bins dropped in this poll, by file. Hundreds may have some, so it is told once.
    near_the_sun: dict[str, int] = field(default_factory=dict)
