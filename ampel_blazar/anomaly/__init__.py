"""Light-curve detectors: a rise detector, and the anomaly detector of Stolte et al. (2025).

TensorFlow is imported when a model is first trained or scans, and not before.
"""

from ampel_blazar.anomaly.diagnostics import Diagnostics
from ampel_blazar.anomaly.model import Model
from ampel_blazar.anomaly.rise.simulation import simulate_blazar
from ampel_blazar.anomaly.series import history_start
from ampel_blazar.anomaly.settings import AnomalySettings
from ampel_blazar.anomaly.step import Step, alarm_episodes, is_alarm
from ampel_blazar.anomaly.training import TooLittleHistory, train, usable_history

__all__ = [
    "AnomalySettings",
    "Diagnostics",
    "Model",
    "Step",
    "TooLittleHistory",
    "alarm_episodes",
    "history_start",
    "is_alarm",
    "simulate_blazar",
    "train",
]
