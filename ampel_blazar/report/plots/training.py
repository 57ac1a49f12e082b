"""One page that shows whether training converged."""

from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ampel_blazar.anomaly import Diagnostics
from ampel_blazar.report.plots.style import panels


def plot_training(destination: Path | BytesIO, diagnostics: Diagnostics) -> None:
    with panels(destination, 3, 2, share_x=False) as axes:
        networks = {"Forecaster": diagnostics.forecaster, "Autoencoder": diagnostics.autoencoder}
        for panel, (name, losses) in zip(axes, networks.items(), strict=False):
            epochs = np.arange(1, len(losses.training) + 1)
            panel.plot(epochs, losses.training, ".-", label="training, with dropout")
            panel.plot(epochs, losses.validation, ".-", label="validation")
            panel.set(title=name, xlabel="epoch", ylabel="loss")
            panel.legend()
        _draw_mixture(axes[2], diagnostics)
        _draw_embedding(axes[3], diagnostics)
        _draw_p_values(axes[4], diagnostics)
        _draw_rates(axes[5], diagnostics)
        for panel in axes[:3]:
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))


def _draw_mixture(axes: Axes, diagnostics: Diagnostics) -> None:
    fit = diagnostics.mixture
    axes.plot(np.arange(1, len(fit.distances) + 1), fit.distances, ".-")
    axes.axvline(fit.components, color="0.2", linestyle=":")
    title = "Mixture (timed out)" if fit.timed_out else "Mixture"
    axes.set(title=title, xlabel="components", ylabel="KS distance", ylim=(0, None))


def _draw_embedding(axes: Axes, diagnostics: Diagnostics) -> None:
    axes.plot(*np.transpose(diagnostics.flaring_embedding), ".C1", ms=3, label="injected")
    axes.plot(*np.transpose(diagnostics.background_embedding), ".C0", ms=3, label="background")
    axes.set(title="Embedding", xlabel="first principal axis", ylabel="second")
    axes.legend()


def _draw_p_values(axes: Axes, diagnostics: Diagnostics) -> None:
    counts = diagnostics.p_values
    axes.stairs(counts, np.linspace(0, 1, len(counts) + 1), fill=True, alpha=0.6)
    axes.axhline(float(np.mean(counts)), color="0.2", linestyle="--")
    axes.set(title="Unseen background: should be flat", xlabel="p-value", ylabel="windows")


def _draw_rates(axes: Axes, diagnostics: Diagnostics) -> None:
    stated, past = np.transpose(diagnostics.past_against_stated)
    axes.loglog(stated, stated, color="0.2", linestyle="--", label="ordinary variability")
    axes.plot(stated[past > 0], past[past > 0], ".-", label="this history, with its flares")
    axes.set(title="Episodes", xlabel="false alarms a year", ylabel="episodes a year")
    axes.legend()
