"""The count trigger of Abeysekara et al. (2017), and the calibrations that give its rates."""

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ampel_blazar.core import Counts, Scores
from ampel_blazar.counts import (
    Calibration,
    CountScan,
    CountSettings,
    pauses,
    per_year,
    quick_calibration,
    scan_counts,
    threshold,
    usable,
)
from ampel_blazar.detectors.blocks import flare_block
from ampel_blazar.detectors.findings import Alarm, Flux
from ampel_blazar.detectors.models import Archive, StoredModel, digest, is_due
from ampel_blazar.detectors.protocol import Detector, Result
from ampel_blazar.detectors.window import Window
from ampel_blazar.readers import read_table

_CALIBRATION_FILE = "calibration.json"
#: A calibration must not look ahead, so a young target is calibrated on its first 2 observations,
#: then its first 64, then its first 1024. That makes its rates the same live and in a replay.
_CALIBRATION_ROWS = (2, 64, 1024)
#: These settings correct the data, and the others choose a threshold.
_CORRECTIONS = {"bad_intervals", "monitoring"}
_NOT_CALIBRATED = _CORRECTIONS | {"false_alarms_per_year", "gamma", "k"}
#: A ratio to the earlier level means something only if that level is this many errors above zero.
_DETECTED = 5


class CountDetector(Detector[CountSettings]):
    name, takes, unit = "counts", "counts", "T2BlazarCounts"
    settings_type = CountSettings

    #: When the monitoring table was last changed, and its pauses.
    _pauses: tuple[float, list[tuple[float, float]]] = (math.nan, [])
    _opening: Counts | None = None

    @classmethod
    def is_on(cls, written: Collection[str]) -> bool:
        return True

    @property
    def history_rows(self) -> int:
        return self.settings.history

    def usable(self, counts: Counts) -> Counts:
        intervals = [*self.settings.bad_intervals, *self._monitored_pauses()]
        return usable(counts, intervals) if intervals else counts

    def check(self, counts: Counts) -> None:
        if self._given and len(counts) > 1:  # the first row's bins may still be coming
            self._given.check(self.settings, counts.bins)

    def score(self, window: Window, model: Calibration) -> Result:
        rows, settings = window.measurements.counts, self.settings
        assert rows is not None
        scan, limit = scan_counts(rows, settings, after=window.after), threshold(settings, model)
        steps = map(int, np.flatnonzero(scan.d_max > limit))
        return Result(
            [self._recent_alarm(scan, step, rows, model, limit) for step in steps],
            [Scores.of("d_max", scan.mjd, scan.d_max, limit)],
            {
                "threshold": limit,
                "d_max": scan.d_max.tolist(),
                "start_mjd": float(scan.start_mjd[-1]),
                "bin_shares": _shares(scan, -1, rows),
            },
        )

    def _recent_alarm(
        self, scan: CountScan, step: int, rows: Counts, calibration: Calibration, limit: float
    ) -> Alarm:
        """A flare can stay in the buffer for a season, where it would mask the next one."""
        settings = self.settings
        history = rows.until(scan.mjd[step])[-settings.history - 1 :]
        alarm = _alarm(scan, step, history, settings, calibration)
        recent = history.stop > alarm.mjd - self.context.quiet_days
        if (old_flare := (history.stop > alarm.onset_mjd) & ~recent).any():
            rest = history[~old_flare]
            again = scan_counts(rest, settings, after=math.nextafter(alarm.mjd, -math.inf))
            if again.d_max[0] > limit:
                alarm = _alarm(again, 0, rest, settings, calibration)
            else:
                alarm = alarm.model_copy(update={"is_echo": True})
        flare = flare_block(history[-settings.buffer :], self.context.blocks)
        return alarm.model_copy(update={"flare": flare})

    def models(self, archive: Archive, *, ahead: bool = False) -> list[StoredModel]:
        """With `ahead`, also make those that will be needed soon."""
        if self._given and not self._stored(archive):
            self._store(archive, self._given, since=0)
        for size in self._missing_sizes(archive):
            if len(rows := self._first_rows(archive)[:size]) < size:
                break
            # It takes over once as much time has passed again, which leaves time to make it.
            since = 2 * rows.stop[-1] - rows.stop[0] if size > _CALIBRATION_ROWS[0] else 0
            if ahead or since < archive.history.last_count:
                self._calibrate(archive, rows, float(since))
        return self._stored(archive)

    @classmethod
    def load_model(cls, files: dict[str, bytes]) -> Calibration:
        return Calibration.from_bytes(files[_CALIBRATION_FILE], source="the database")

    @property
    def renewal_days(self) -> float | None:
        return None if self.settings.calibration else self.context.recalibrate_days

    def renew(self, archive: Archive) -> None:
        last, size = archive.history.last_count, _CALIBRATION_ROWS[-1]
        if is_due(self.models(archive, ahead=True), self.renewal_days, last) and (
            rows := archive.history.counts_around(last, last, size, self.usable)
        ):
            self._calibrate(archive, rows[-size:], last)

    def recipe(self, archive: Archive) -> str:
        return self._digest_without(_CORRECTIONS) + self._model_recipe

    @classmethod
    def unit_config(cls, by_target: Mapping[str, Detector[Any]]) -> dict[str, Any]:
        context = next(iter(by_target.values())).context
        return {
            "settings": cls._settings_by_target(by_target),
            "blocks": context.blocks.to_plain(),
            "recent_days": context.quiet_days,
        }

    def _monitored_pauses(self) -> list[tuple[float, float]]:
        if self.settings.monitoring:
            path = self.context.path(self.settings.monitoring)
            if (modified := path.stat().st_mtime) != self._pauses[0]:
                table = read_table(path)
                self._pauses = modified, pauses({name: table[name] for name in table.columns})
        return self._pauses[1]

    def _calibrate(self, archive: Archive, rows: Counts, since: float) -> None:
        archive.report("calibrating the count trigger", len(self._stored(archive)) / 3)
        self._store(archive, quick_calibration(rows, self.settings), since, len(rows))

    def _store(self, archive: Archive, made: Calibration, since: float, rows: int = 0) -> None:
        label = StoredModel(
            archive.target, self.name, self._model_recipe, since, made.version, rows
        )
        archive.store.add(label, {_CALIBRATION_FILE: made.to_bytes()})

    def _stored(self, archive: Archive) -> list[StoredModel]:
        return archive.models(self.name, self._model_recipe)

    def _missing_sizes(self, archive: Archive) -> list[int]:
        largest = max((model.rows for model in self._stored(archive)), default=0)
        return [] if self._given else [size for size in _CALIBRATION_ROWS if size > largest]

    def _first_rows(self, archive: Archive) -> Counts:
        if self._opening:
            return self._opening
        history, size = archive.history, _CALIBRATION_ROWS[-1]
        rows = history.counts_around(history.first_count, history.first_count, size, self.usable)
        assert rows is not None
        if len(rows) >= size:
            self._opening = rows[np.arange(size)]
        return rows

    @cached_property
    def _given(self) -> Calibration | None:
        if not self.settings.calibration:
            return None
        path = self.context.path(self.settings.calibration)
        return Calibration.from_bytes(path.read_bytes(), source=path)

    @cached_property
    def _model_recipe(self) -> str:
        given = self._given
        return f"file {given.version}" if given else self._digest_without(_NOT_CALIBRATED)

    def _digest_without(self, keys: set[str]) -> str:
        return digest(self.settings.model_dump_json(exclude=keys, exclude_defaults=True))


def _alarm(
    scan: CountScan, step: int, history: Counts, settings: CountSettings, calibration: Calibration
) -> Alarm:
    return Alarm(
        mjd=scan.mjd[step],
        onset_mjd=scan.start_mjd[step],
        far_per_year=per_year(settings, calibration, float(scan.d_max[step])),
        model_version=calibration.version,
        flux=_flux(scan, step, history),
        d_max=scan.d_max[step],
        bin_shares=tuple(pair for pair in _shares(scan, step, history) if pair[1]),
    )


def _shares(scan: CountScan, step: int, rows: Counts) -> list[tuple[str, float]]:
    return list(zip(rows.bins, scan.shares[step].round(4).tolist(), strict=True))


def _flux(scan: CountScan, step: int, history: Counts) -> Flux | None:
    now, usual = scan.relative_excess[step], scan.usual_relative_excess[step]
    if not math.isfinite(now + usual):
        return None
    before = history.until(scan.start_mjd[step])
    background = math.fsum((before.alpha * before.n_off).flat)
    crab, crab_error = scan.flux_crab[step], scan.flux_crab_err[step]
    in_crab = math.isfinite(crab + crab_error)
    return Flux(
        now=now,
        usual=usual,
        unit="excess / background",
        ratio=now / usual if usual * math.sqrt(background) > _DETECTED else None,
        crab=crab if in_crab else None,
        crab_error=crab_error if in_crab else None,
    )
