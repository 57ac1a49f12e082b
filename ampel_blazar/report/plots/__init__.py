"""The plots of the commands. Importing this package imports matplotlib."""

from ampel_blazar.report.plots.accumulate import plot_accumulated, plot_events
from ampel_blazar.report.plots.blocks import plot_blocks
from ampel_blazar.report.plots.calibrate import plot_calibrations
from ampel_blazar.report.plots.coincidence import plot_coincidences
from ampel_blazar.report.plots.duty_cycle import plot_duty_cycle
from ampel_blazar.report.plots.forecast import plot_forecasts
from ampel_blazar.report.plots.notice import plot_notice
from ampel_blazar.report.plots.read import plot_reading
from ampel_blazar.report.plots.scan import plot_scan
from ampel_blazar.report.plots.sensitivity import plot_sensitivity
from ampel_blazar.report.plots.targets import plot_targets
from ampel_blazar.report.plots.tonight import plot_tonight
from ampel_blazar.report.plots.training import plot_training
from ampel_blazar.report.plots.trigger import plot_trigger
