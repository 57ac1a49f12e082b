"""The count trigger's verdict on a state."""

import math

import numpy as np

from ampel_blazar.blocks import BlockSettings, latest_flare
from ampel_blazar.broker.curve_results import as_flare
from ampel_blazar.broker.state import AmpelState
from ampel_blazar.broker.windows import BLOCK_ROWS
from ampel_blazar.broker.workshop import CALIBRATION_FILE
from ampel_blazar.core import Counts, Scores
from ampel_blazar.counts import (
    Calibration,
    CountScan,
    CountSettings,
    per_year,
    scan_counts,
    threshold,
)
from ampel_blazar.detectors import Alarm, Findings, Flux, Scored
from ampel_blazar.store import Document

#: A ratio to the earlier level means something only if that level is this many errors above zero.
_DETECTED = 5


def count_result(
    state: AmpelState, settings: CountSettings, blocks: BlockSettings, recent_days: float
) -> Document:
    window, rows = state.window, state.window.measurements.counts
    assert rows is not None
    calibration = state.model(_load_calibration)
    scan = scan_counts(rows, settings, after=window.after)
    limit = threshold(settings, calibration)
    alarms = []
    for step in map(int, np.flatnonzero(scan.d_max > limit)):
        history = rows.until(scan.mjd[step])[-settings.history - 1 :]
        alarm = _alarm(scan, step, history, settings, calibration)
        recent = history.stop > alarm.mjd - recent_days
        if (old_flare := (history.stop > alarm.onset_mjd) & ~recent).any():
            # A flare can stay in the buffer for a season, where it would mask the next one.
            rest = history[~old_flare]
            again = scan_counts(rest, settings, after=math.nextafter(alarm.mjd, -math.inf))
            if again.d_max[0] > limit:
                alarm = _alarm(again, 0, rest, settings, calibration)
            else:
                alarm = alarm.model_copy(update={"is_echo": True})
        flare = as_flare(latest_flare(history[-min(settings.buffer, BLOCK_ROWS) :], blocks))
        alarms.append(alarm.model_copy(update={"flare": flare}))
    scored = Scored(
        stream="counts",
        after=window.after,
        until=window.until,
        steps=scan.mjd.tolist(),
        alarms=tuple(alarms),
    )
    return state.result(
        Findings(scored=(scored,)),
        Scores.of("d_max", scan.mjd, scan.d_max, limit),
        threshold=limit,
        d_max=scan.d_max.tolist(),
        start_mjd=float(scan.start_mjd[-1]),
        bin_shares=_shares(scan, -1, rows),
    )


def _alarm(
    scan: CountScan, step: int, history: Counts, settings: CountSettings, calibration: Calibration
) -> Alarm:
    return Alarm(
        mjd=scan.mjd[step],
        onset_mjd=scan.start_mjd[step],
        detector="counts",
        kind="rise",
        far_per_year=per_year(settings, calibration, float(scan.d_max[step])),
        model_version=calibration.version,
        flux=_flux(scan, step, history),
        d_max=scan.d_max[step],
        bin_shares=tuple(pair for pair in _shares(scan, step, history) if pair[1]),
    )


def _load_calibration(files: dict[str, bytes]) -> Calibration:
    return Calibration.from_bytes(files[CALIBRATION_FILE], source="the database")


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
