"""What training records about itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Losses:
    """The mean loss of each epoch."""

    training: tuple[float, ...]
    validation: tuple[float, ...]


@dataclass(frozen=True)
class MixtureFit:
    components: int
    #: The best chain's Kolmogorov–Smirnov distance with one component, two, and so on.
    distances: tuple[float, ...]
    timed_out: bool


@dataclass(frozen=True)
class NetworkFits:
    """How well the stages of Stolte et al. converged."""

    forecaster: Losses
    autoencoder: Losses
    mixture: MixtureFit
    #: Counts, in equal bins from 0 to 1, of the p-values of background that no stage has seen.
    p_values: tuple[int, ...]
    #: The two principal components of the embedding, without and with injected fluctuations.
    background_embedding: tuple[tuple[float, float], ...]
    flaring_embedding: tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class BandFit:
    """One band's ordinary variability. Spreads are standard deviations of ln flux."""

    time_bins: int
    flaring_bins: int
    fast_spread: float
    fast_days: float
    slow_spread: float
    slow_days: float
    error_scale: float


@dataclass(frozen=True)
class Diagnostics(NetworkFits):
    """How well a model's networks converged, and what stands behind its false-alarm rate.

    `ampel-blazar train` draws these in ``diagnostics.png``.

    Attributes
    ----------
    forecaster, autoencoder : Losses
        Each network's loss during training.
    mixture : MixtureFit
        The Gaussian mixture's size, and how well it fits.
    p_values : tuple of int
        A histogram of the p-values of unseen background, in equal bins from 0 to 1. It should be
        flat.
    background_embedding, flaring_embedding : tuple of (float, float)
        The embedding's two principal components, without and with injected fluctuations.
    bands : dict of str to BandFit
        Each band's ordinary variability.
    simulated_years : float
        The flare-free time on which false alarms were counted, in years.
    past_against_stated : tuple of (float, float)
        Pairs of `far_per_year` and `past_per_year`.
    """

    bands: dict[str, BandFit]
    simulated_years: float
    past_against_stated: tuple[tuple[float, float], ...]
