import numpy as np
import pytest
from scipy.signal import lfilter

from ampel_blazar import LightCurve
from ampel_blazar.forecast import Forecaster


@pytest.fixture(scope="session")
def forecaster():
    return Forecaster.load()


@pytest.fixture(scope="session")
def blazar():
    """Make a light curve of log-normal red noise, with upper limits and lost bins."""

    def make(seed=0, bins=600, cadence=3.0, noise=0.5, lost=0.1, band="lat"):
        random = np.random.default_rng(seed)
        true = np.exp(lfilter([0.35], [1, -0.92], random.normal(size=bins)))
        error = noise * np.sqrt(0.5 + true / 2) * random.lognormal(0, 0.2, bins)
        flux = random.normal(true, error)
        limit = flux < error
        start = 57000 + cadence * np.arange(bins)
        curve = LightCurve.of(
            start,
            1e-7 * np.where(limit, np.maximum(flux, 0) + 2 * error, flux),
            1e-7 * np.where(limit, 0, error),
            stop=start + cadence,
            upper_limit=limit,
            band=band,
        )
        return curve[random.random(bins) >= lost]

    return make


@pytest.fixture
def write(tmp_path):
    """Save a light curve as a plain table."""

    def save(name, curve):
        columns = curve.start, curve.stop, curve.value, curve.err_lo, curve.upper_limit.astype(int)
        rows = [",".join(map(str, (*row, curve.band))) for row in zip(*columns, strict=True)]
        path = tmp_path / name
        path.write_text("\n".join(["mjd_start,mjd_stop,flux,flux_err,upper_limit,band", *rows]))
        return path

    return save
