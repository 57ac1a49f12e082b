"""The LAT's point spread, and a photon's chance of being background."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ampel_blazar.core import Counts, Floats, Photon

#: In a King profile with a tail of γ = 2, the radius that holds 68% over the profile's own.
_R68_OVER_CORE = (0.68 / 0.32) ** 0.5


def containment_radius(energy_gev: ArrayLike) -> Floats:
    """The degrees that hold 68% of a source's photons: 5 at 100 MeV, 0.8 at 1 GeV, 0.16 at 10."""
    return np.asarray(np.hypot(0.8 * np.asarray(energy_gev, dtype=float) ** -0.8, 0.1))


def concentration(energy_gev: Floats, separation: Floats, aperture: float) -> Floats:
    """The density of the target's photons at a separation, over its mean in the aperture."""
    core = containment_radius(energy_gev) / _R68_OVER_CORE
    return np.asarray((1 + (aperture / core) ** 2) / (1 + (separation / core) ** 2) ** 2)


def background_chances(photons: Sequence[Photon], counts: Counts) -> Floats:
    """For each photon of a stretch of time, the probability that it is not the target's.

    `counts` are that stretch's observations. Their ring gives the background B in the aperture.
    The target's photons S maximise Σ ln(S w + B) − S, with each photon's concentration w, and the
    chance is B / (S w + B).
    """
    chances = np.ones(len(photons))
    for b, name in enumerate(counts.bins):
        own = [n for n, photon in enumerate(photons) if photon.bin == name]
        if not own or not (alpha := counts.alpha[:, b]).any():
            continue
        # One count more, so that an empty ring does not make a photon certain.
        background = alpha @ counts.n_off[:, b] + alpha.max()
        weights, source = np.array([photons[n].concentration for n in own]), float(len(own))
        for _ in range(200):
            chances[own] = background / (source * weights + background)
            source = len(own) - chances[own].sum()
    return chances
