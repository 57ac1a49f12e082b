"""The detectors that a channel can run."""

from ampel_blazar.detectors.findings import (
    Alarm,
    BandState,
    Findings,
    FlareBlock,
    Flux,
    Neutrino,
    Record,
    Scored,
    Stream,
)
