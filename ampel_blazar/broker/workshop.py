"""Which models one target needs, and making them."""

import hashlib
import logging
import math
from dataclasses import asdict
from functools import cached_property

import numpy as np

from ampel_blazar import anomaly, counts
from ampel_blazar.blocks import characteristic_level
from ampel_blazar.channel import Channel, Target
from ampel_blazar.core import Counts, InputError, Progress, now_mjd, to_datetime
from ampel_blazar.readers import read_table
from ampel_blazar.store import History, ModelStore, StoredModel, span_of

log = logging.getLogger(__name__)

CALIBRATION_FILE = "calibration.json"
#: A calibration must not look ahead, so a young target is calibrated on its first 2 observations,
#: then its first 64, then its first 1024. That makes its rates the same live and in a replay.
_CALIBRATION_ROWS = (2, 64, 1024)
#: Without `train_until`, this many days are left to be scored, so a flare under way is reported.
_DAYS_LEFT_TO_SCORE = 30
_NOT_CALIBRATED = {"false_alarms_per_year", "gamma", "k", "bad_intervals", "monitoring"}


class CountModels:
    def __init__(
        self, channel: Channel, target: Target, history: History, model_store: ModelStore
    ) -> None:
        self._channel, self._target, self._history, self._model_store = (
            channel,
            target,
            history,
            model_store,
        )
        self._settings = target.counts
        self._pauses: tuple[float, list[tuple[float, float]]] = (math.nan, [])
        self._opening: Counts | None = None

    def usable(self, rows: Counts) -> Counts:
        intervals = [*self._settings.bad_intervals, *self._monitored_pauses()]
        return counts.usable(rows, intervals) if intervals else rows

    def _monitored_pauses(self) -> list[tuple[float, float]]:
        if self._settings.monitoring:
            path = self._channel.data_path(self._settings.monitoring)
            if (modified := path.stat().st_mtime) != self._pauses[0]:
                table = read_table(path)
                self._pauses = (
                    modified,
                    counts.pauses({name: table[name] for name in table.columns}),
                )
        return self._pauses[1]

    @property
    def rows_to_keep(self) -> int:
        is_young = self._missing_sizes() and not self._opening
        return max(self._settings.history, _CALIBRATION_ROWS[-1] if is_young else 0)

    def editions(self, progress: Progress, *, ahead: bool = False) -> list[StoredModel]:
        """The calibrations in force. With `ahead`, also make those that will be needed soon."""
        if self._given and not self._stored():
            edition = StoredModel(self._target.name, "counts", self._recipe, 0, self._given.version)
            self._model_store.add(edition, {CALIBRATION_FILE: self._given.to_bytes()})
        for size in self._missing_sizes():
            if len(rows := self._first_rows()[:size]) < size:
                break
            # It takes over once as much time has passed again, which leaves time to make it.
            since = 2 * rows.stop[-1] - rows.stop[0] if size > _CALIBRATION_ROWS[0] else 0
            if ahead or since < self._history.last_count:
                self._calibrate(rows, float(since), progress)
        return self._stored()

    def check(self, rows: Counts) -> None:
        if self._given and len(rows) > 1:  # the first row's bins may still be coming
            self._given.check(self._settings, rows.bins)

    def renew(self, progress: Progress) -> None:
        editions, last = self.editions(progress, ahead=True), self._history.last_count
        if not self._given and _is_due(editions, self._channel.service.recalibrate_days, last):
            size = _CALIBRATION_ROWS[-1]
            if rows := self._history.counts_around(last, last, size, self.usable):
                self._calibrate(rows[-size:], last, progress)

    def _calibrate(self, rows: Counts, since: float, progress: Progress) -> None:
        name = self._target.name
        progress(f"{name}: calibrating the count trigger", len(self._stored()) / 3)
        made = counts.quick_calibration(rows, self._settings)
        edition = StoredModel(name, "counts", self._recipe, since, made.version, len(rows))
        self._model_store.add(edition, {CALIBRATION_FILE: made.to_bytes()})

    def _stored(self) -> list[StoredModel]:
        return self._model_store.editions(self._target.name, "counts", self._recipe)

    def _missing_sizes(self) -> list[int]:
        largest = max((edition.rows for edition in self._stored()), default=0)
        return [] if self._given else [size for size in _CALIBRATION_ROWS if size > largest]

    def _first_rows(self) -> Counts:
        if self._opening:
            return self._opening
        history, size = self._history, _CALIBRATION_ROWS[-1]
        rows = history.counts_around(history.first_count, history.first_count, size, self.usable)
        assert rows is not None
        if len(rows) >= size:
            self._opening = rows[np.arange(size)]
        return rows

    @cached_property
    def _given(self) -> counts.Calibration | None:
        if not self._settings.calibration:
            return None
        path = self._channel.data_path(self._settings.calibration)
        return counts.Calibration.from_bytes(path.read_bytes(), source=path)

    @cached_property
    def _recipe(self) -> str:
        if self._given:
            return f"file {self._given.version}"
        settings = self._settings.model_dump_json(exclude=_NOT_CALIBRATED, exclude_defaults=True)
        return _digest(settings)


class CurveModels:
    def __init__(
        self, channel: Channel, target: Target, history: History, model_store: ModelStore
    ) -> None:
        self._channel, self._target, self._history, self._model_store = (
            channel,
            target,
            history,
            model_store,
        )
        self._settings = target.anomaly
        #: Why there is no model yet.
        self.waiting_for: str | None = None

    @property
    def model_settings(self) -> anomaly.AnomalySettings:
        """What the models were trained with, which decides how much history they need."""
        return self._given.settings if self._given else self._settings

    def editions(self, progress: Progress) -> list[StoredModel]:
        """The models in force. The first is made here, once there is enough history."""
        bands = [curve.band for curve in self._history.curves]
        if self._given and not set(bands) & set(self._given.bands):
            raise InputError(
                f"the model knows the bands {', '.join(self._given.bands)}, and the feeds give "
                f"{', '.join(bands)}; name them alike",
                source=self._settings.model,
            )
        if not self._stored():
            until = self._first_training_time()
            if self._given:
                self._store(self._given, self._settings.train_until or self._given.trained_until)
            elif span_of(self._history.curves)[1] < until:
                self.waiting_for = f"the data has not reached train_until (MJD {until:g})"
            else:
                self._train(until, progress)
        return self._stored()

    def renew(self, progress: Progress) -> None:
        newest = span_of(self._history.curves)[1]
        if not self._given and _is_due(self._stored(), self._settings.retrain_days, newest):
            self._train(newest, progress)

    def _train(self, until: float, progress: Progress) -> None:
        name = self._target.name
        try:
            model = anomaly.train(
                self._history.curves,
                self._settings.model_copy(update={"train_until": until}),
                progress=lambda stage, done: progress(f"{name}: {stage}", done),
            )
        except anomaly.TooLittleHistory as error:
            self.waiting_for = str(error)
            return
        self._store(model, until)
        log.info(f"{name}: trained model {model.version} on data until {to_datetime(until):%F}")

    def _store(self, model: anomaly.Model, since: float) -> None:
        levels = {
            curve.band: asdict(level)
            for curve in self._history.curves
            if (level := characteristic_level(curve.until(since), self._channel.blocks))
        }
        edition = StoredModel(self._target.name, "curves", self._recipe, since, model.version)
        self._model_store.add(edition, model.to_files(), levels)
        self.waiting_for = None

    def _stored(self) -> list[StoredModel]:
        return self._model_store.editions(self._target.name, "curves", self._recipe)

    @cached_property
    def _given(self) -> anomaly.Model | None:
        folder = self._settings.model
        return anomaly.Model.load(self._channel.data_path(folder)) if folder else None

    def _first_training_time(self) -> float:
        if self._settings.train_until is not None:
            return self._settings.train_until
        earlier = self._model_store.editions(self._target.name, "curves")
        if first := next((e for e in earlier if e.recipe.startswith(self._training_key)), None):
            return first.since
        return span_of(self._history.curves)[1] - _DAYS_LEFT_TO_SCORE

    @cached_property
    def _training_key(self) -> str:
        return self._settings.training_key()

    @property
    def _recipe(self) -> str:
        """It names the bands, so a band whose archive comes late, or is added, gets a new model."""
        if self._given:
            return f"file {self._given.version}"
        until = self._first_training_time()
        bands = [curve.band for curve in self._history.curves if curve.stop[0] <= until]
        return f"{self._training_key} {_digest(repr(bands))}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _is_due(editions: list[StoredModel], days: float | None, newest_data: float) -> bool:
    """An old model is renewed only if there is newer data to learn from."""
    if not editions or days is None:
        return False
    return now_mjd() - editions[-1].made > days and newest_data > editions[-1].since
