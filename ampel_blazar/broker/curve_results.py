"""The light-curve detectors' verdict on a state, and its block analyses."""

from dataclasses import asdict

import numpy as np

from ampel_blazar.anomaly import AnomalySettings, Model, Step, is_alarm
from ampel_blazar.blocks import Block, BlockSettings, Level, latest_flare, present_state
from ampel_blazar.broker.state import AmpelState
from ampel_blazar.broker.windows import BLOCK_ROWS
from ampel_blazar.core import Scores
from ampel_blazar.detectors import Alarm, BandState, Findings, FlareBlock, Flux, Scored
from ampel_blazar.store import Document


def anomaly_result(state: AmpelState, settings: AnomalySettings) -> Document:
    window = state.window
    model = state.model(lambda files: Model.from_files(files, source="the database"))
    curves = window.measurements.curves
    steps = model.scan(curves, after=window.after, error_samples=settings.error_samples)
    scored = Scored(
        stream="curves",
        after=window.after,
        until=window.until,
        steps=tuple(step.mjd for step in steps),
        alarms=tuple(_alarm(step, model) for step in steps if is_alarm(step, settings)),
    )
    latest = asdict(steps[-1]) if steps else None
    return state.result(Findings(scored=(scored,)), _scores(steps, settings), latest=latest)


def _scores(steps: list[Step], settings: AnomalySettings) -> Scores:
    """In the measure that the channel's threshold is in."""
    steps = [step for step in steps if step.note is None]
    mjd, ignored = [s.mjd for s in steps], [s.kind not in settings.kinds for s in steps]
    if settings.sigma is not None:
        return Scores.of("sigma", mjd, [s.sigma for s in steps], settings.sigma, ignored)
    rates = [step.far_per_year for step in steps]
    return Scores.of("far_per_year", mjd, rates, settings.false_alarms_per_year, ignored)


def _alarm(step: Step, model: Model) -> Alarm:
    assert step.detector
    assert step.kind
    assert step.far_per_year is not None
    flux = None
    if step.flux is not None and step.usual_flux is not None:
        flux = Flux(
            now=step.flux,
            usual=step.usual_flux,
            unit=step.flux_unit,
            ratio=step.flux_ratio,
            band=step.flux_band,
        )
    return Alarm(
        mjd=step.mjd,
        onset_mjd=step.mjd - 2 * (step.timescale_days or 0),  # 86% of the rise came since
        detector=step.detector,
        kind=step.kind,
        far_per_year=step.far_per_year,
        past_per_year=step.past_per_year,
        model_version=model.version,
        bands=step.driving_bands,
        band_shares=tuple(sorted(step.band_shares.items(), key=lambda pair: -pair[1])),
        flux=flux,
        sigma=step.sigma,
        sigma_error=step.sigma_err,
    )


def blocks_result(state: AmpelState, settings: BlockSettings) -> Document:
    """Each band's state and latest flare, as they stood at each of its new points."""
    levels = {band: Level(**level) for band, level in state.levels.items()}
    states = []
    for curve in state.window.measurements.curves:
        level = levels.get(curve.band)
        for mjd in np.unique(curve.stop[curve.stop > state.window.after]):
            recent = curve.until(mjd)[-BLOCK_ROWS:]
            found = BandState(
                mjd=mjd,
                band=curve.band,
                state=present_state(recent, level, settings) if level else None,
                flare=as_flare(latest_flare(recent, settings)),
            )
            states.append(found)
    present = {found.band: found.state for found in states}
    return state.result(Findings(states=tuple(states)), present=list(present.items()))


def as_flare(block: Block | None) -> FlareBlock | None:
    if block is None or not np.isfinite(block.value + block.error):
        return None
    return FlareBlock(
        start_mjd=block.start_mjd, stop_mjd=block.stop_mjd, value=block.value, error=block.error
    )
