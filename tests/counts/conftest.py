import numpy as np
import pytest

from ampel_blazar import Counts

STEP = 2 / 1440


@pytest.fixture(scope="session")
def observed():
    """Counts every 2 minutes from MJD 60000."""

    def build(n_on, n_off, alpha, **names):
        edges = 60000 + STEP * np.arange(len(n_on) + 1)
        return Counts.of(edges[:-1], edges[1:], n_on, n_off, alpha, **names)

    return build


@pytest.fixture(scope="session")
def steady(observed):
    """Poisson counts. `rho` is the on counts over background, and may vary by row and bin."""

    def build(rows, bins=1, *, background=20.0, alpha=0.1, rho=1.0, seed=0):
        generator = np.random.default_rng(seed)
        means = np.ones((rows, bins)) * background
        return observed(generator.poisson(means * rho), generator.poisson(means / alpha), alpha)

    return build


@pytest.fixture
def write_counts(tmp_path):
    def write(counts):
        lines = ["mjd_start,mjd_stop,bin,n_on,n_off,alpha"]
        for row, b in zip(*np.nonzero(counts.alpha), strict=True):
            values = counts.n_on[row, b], counts.n_off[row, b], counts.alpha[row, b]
            cells = counts.start[row], counts.stop[row], counts.bins[b], *values
            lines.append(",".join(map(str, cells)))
        path = tmp_path / "counts.csv"
        path.write_text("\n".join(lines) + "\n")
        return path

    return write


@pytest.fixture
def refused(cli):
    """Run a command that must fail, and return what it said."""

    def run(*words):
        result = cli(*words)
        assert result.exit_code != 0
        assert not result.stdout
        return result.stderr

    return run
