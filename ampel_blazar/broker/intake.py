"""From a delivery to the windows that AMPEL must score: the muxer's work."""

import logging
import math
from collections.abc import Iterator

from pymongo.errors import DuplicateKeyError, PyMongoError

from ampel_blazar.broker.windows import Window, count_windows, curve_windows
from ampel_blazar.broker.workshop import CountModels, CurveModels
from ampel_blazar.channel import Channel, Target
from ampel_blazar.core import (
    BlazarError,
    Counts,
    Measurements,
    Progress,
    describe_failure,
    no_progress,
    set_aside,
)
from ampel_blazar.feeds import encode_measurements
from ampel_blazar.store import Database, Document, History, ModelStore, mark_scored, read_bookmark

log = logging.getLogger(__name__)

#: The T2 units that each stream's states go to.
T2_UNITS = {
    "counts": ("T2BlazarCounts",),
    "curves": ("T2BlazarAnomaly", "T2BlazarBlocks"),
    "events": ("T2BlazarCoincidence",),
}
REJECTED_FOLDER = "rejected"
_TRIES_AGAINST_OTHER_PROCESSES = 20


class _Problems:
    """Spares the database a write for each alert, by writing only what changes."""

    def __init__(self, db: Database) -> None:
        self._db = db
        self._known: dict[tuple[str, str], str | None] = {}

    def note(self, stage: str, target: str, problem: str | None) -> bool:
        """Whether there is a new problem."""
        if self._known.get((stage, target), "") == problem:
            return False
        self._db.note_problem(stage, target, problem)
        self._known[stage, target] = problem
        return problem is not None

    def targets_at(self, stage: str) -> set[str]:
        return {target for (at, target), problem in self._known.items() if problem and at == stage}


class Intake:
    def __init__(self, db: Database, channel: Channel) -> None:
        self._db, self._channel = db, channel
        self._targets: dict[str, _TargetIntake] = {}
        self._problems = _Problems(db)
        self.model_store = ModelStore(db)
        self.progress: Progress = no_progress

    def take(self, target: str, delivered: Measurements) -> list[Document]:
        """Store what is new, and return the datapoints to score. A target's error stays its own.

        An empty delivery asks for whatever has no result yet to be scored again.
        """
        if not delivered:
            self._targets.pop(target, None)
        try:
            datapoints = self._take_in_turn(target, delivered)
        except PyMongoError:
            self._targets.clear()
            raise
        except Exception as error:
            if self._problems.note("intake", target, cause := describe_failure(error)):
                log.error(f"{target}: {cause}")
            return []
        self._problems.note("intake", target, None)
        return datapoints

    @property
    def failing(self) -> set[str]:
        """The targets whose last delivery failed."""
        return self._problems.targets_at("intake")

    def _take_in_turn(self, target: str, delivered: Measurements) -> list[Document]:
        tries = 0
        while True:
            # It is kept only after a success, since a failure leaves what it holds in doubt.
            intake = self._targets.pop(target, None)
            intake = intake or _TargetIntake(
                self._db, self._channel, self._channel.by_name[target], self.model_store
            )
            try:
                datapoints = intake.take(delivered, self.progress)
            except DuplicateKeyError:
                if (tries := tries + 1) == _TRIES_AGAINST_OTHER_PROCESSES:
                    raise
                self.model_store.refresh()
            else:
                self._targets[target] = intake
                return datapoints


class _TargetIntake:
    """One target. Its windows go out in batches, each of which names the batch it follows."""

    def __init__(
        self, db: Database, channel: Channel, target: Target, model_store: ModelStore
    ) -> None:
        self._db, self._channel, self._target = db, channel, target
        self._last_batch, self._planned_until = read_bookmark(db, target.name)
        self._history = History(db, target)
        self._counts = CountModels(channel, target, self._history, model_store)
        self._curves = CurveModels(channel, target, self._history, model_store)
        self._unplanned = self._history.unscored()
        self._problems = _Problems(db)

    def take(self, delivered: Measurements, progress: Progress) -> list[Document]:
        stored = self._store(self._history.unstored(delivered))
        entries, self._unplanned = self._unplanned + stored, []
        windows = [
            *self._count_windows(_span(entries, "counts"), progress),
            *self._curve_windows(_span(entries, "curves"), progress),
            *self._event_windows(_span(entries, "events")),
        ]
        if not windows:
            mark_scored(self._db, entries)
            return []
        entry = stored[-1] if stored else self._history.append_marker()
        batch = {
            "entry": entry["_id"],
            "follows": self._last_batch,
            "results": sum(len(T2_UNITS[window.stream]) for window in windows),
        }
        self._last_batch = entry["sequence"]
        return [
            {
                "id": self._db.datapoint_id("window", part, entry["received"], entry["_id"]),
                "stock": self._target.name,
                "body": {"window": window.to_document(), "batch": batch},
            }
            for part, window in enumerate(windows)
        ]

    def _store(self, fresh: Measurements) -> list[Document]:
        problem = None
        if (leap := self._history.leap_into_the_future(fresh)) is not None:
            fresh, misdated = fresh.between(-math.inf, leap), fresh.between(leap, math.inf)
            problem = self._set_aside(misdated, "measurements are dated years ahead")
            log.error(f"{self._target.name}: {problem}")
        self._problems.note("dates", self._target.name, problem)
        try:
            return self._history.append(fresh)
        except BlazarError as error:
            raise BlazarError(self._set_aside(fresh, str(error))) from None

    def _set_aside(self, measurements: Measurements, cause: str) -> str:
        message = encode_measurements(self._target.name, measurements)
        path = set_aside(self._channel.out_path(REJECTED_FOLDER), self._target.name, message, cause)
        return f"{cause}; they are kept in {path}"

    def _count_windows(self, changed: tuple[float, float], progress: Progress) -> list[Window]:
        history, models = self._history, self._counts
        first, last = changed
        planned = self._planned_until.get("counts", -math.inf)
        if history.last_count > planned:
            unplanned = max(history.first_count, math.nextafter(planned, math.inf))
            first, last = min(first, unplanned), history.last_count
        if first > last or not (editions := models.editions(progress)):
            return []
        margin = self._target.counts.history
        if not (rows := history.counts_around(first, last, margin, models.usable)):
            return []
        history.trim(models.rows_to_keep, models.usable)
        planned = history.last_count
        if rows.stop[-1] == planned and _last_lacks_bins(rows):
            rows, planned = rows[:-1], float(rows.stop[-2])
        models.check(rows)
        self._planned_until["counts"] = planned
        return list(count_windows(rows, first, last, margin, editions))

    def _curve_windows(self, changed: tuple[float, float], progress: Progress) -> list[Window]:
        curves, planned = self._history.curves, self._planned_until.get("curves", -math.inf)
        first = min(changed[0], math.nextafter(planned, math.inf))
        if not any(curve.stop[-1] >= first for curve in curves):
            return []
        editions = self._curves.editions(progress)
        waiting_for = self._curves.waiting_for
        if self._problems.note("model", self._target.name, waiting_for):
            log.warning(f"{self._target.name}: no light-curve model yet: {waiting_for}")
        windows = list(curve_windows(curves, first, self._curves.model_settings, editions))
        if windows:
            self._planned_until["curves"] = windows[-1].until
        return windows

    def _event_windows(self, changed: tuple[float, float]) -> Iterator[Window]:
        first, last = changed
        if first <= last:
            events = self._history.events
            ids = {e.id for e in events if e.kind == "neutrino" and first <= e.mjd <= last}
            if ids:
                yield Window("events", Measurements(events=tuple(e for e in events if e.id in ids)))


def _last_lacks_bins(rows: Counts) -> bool:
    """Then it waits for them, or for the next observation, so that it is scored once and whole."""
    return len(rows) > 1 and bool(((rows.alpha[-2] > 0) & (rows.alpha[-1] == 0)).any())


def _span(entries: list[Document], stream: str) -> tuple[float, float]:
    ours = [entry for entry in entries if entry["stream"] == stream]
    return (
        min((entry["first"] for entry in ours), default=math.inf),
        max((entry["last"] for entry in ours), default=-math.inf),
    )
