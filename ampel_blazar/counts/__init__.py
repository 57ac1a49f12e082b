"""The flare monitor for on and off counts (Abeysekara et al. 2017, ApJ 843, 116)."""

from ampel_blazar.counts._calibrate import calibrate, quick_calibration
from ampel_blazar.counts._calibration import Calibration, per_year, threshold
from ampel_blazar.counts._model import HAWC_CRAB_EXCESS, Flare, simulate_hawc
from ampel_blazar.counts._quality import pauses, usable
from ampel_blazar.counts._scan import CountScan, scan_counts
from ampel_blazar.counts._settings import CountSettings

__all__ = [
    "HAWC_CRAB_EXCESS",
    "Calibration",
    "CountScan",
    "CountSettings",
    "Flare",
    "calibrate",
    "pauses",
    "per_year",
    "quick_calibration",
    "scan_counts",
    "simulate_hawc",
    "threshold",
    "usable",
]
