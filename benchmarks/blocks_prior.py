"""How often Bayesian blocks divide flare-free data, against the stated probability.

With --fit, simulate the grid behind the prior's relation and print its coefficients.
"""

import sys
from collections.abc import Callable, Iterator

import numpy as np
from scipy.optimize import least_squares

from ampel_blazar import Counts, LightCurve
from ampel_blazar.blocks import BlockSettings, bayesian_prior
from ampel_blazar.blocks.cells import cells_of
from ampel_blazar.blocks.prior import COEFFICIENTS, critical_prior, false_change_probability
from ampel_blazar.core.types import Floats
from ampel_blazar.counts.calibration.instrument import hawc_means

Draw = Callable[[], LightCurve | Counts]


def simulate_grid() -> dict[tuple[int, int], Floats]:
    """Critical priors of Gaussian noise, which well-filled counts approach, by cells and bins."""
    random, grid = np.random.default_rng(0), {}
    for bins in (1, 2, 4, 10, 20):
        floor = bins / 2
        for cells in (2, 3, 5, 10, 30, 100, 300, 1000, 3000, 10_000, 100_000):
            if cells * bins**2 > 1.3e6 or cells * bins > 1e5:
                continue
            weights, trials = np.ones((cells, bins)), min(10_000, max(150, int(4e6 / cells / bins)))
            draws = (
                np.stack([weights, random.normal(size=weights.shape)], -1) for _ in range(trials)
            )
            grid[cells, bins] = np.array([critical_prior(terms, False, floor) for terms in draws])
            floor = float(np.quantile(grid[cells, bins], 0.7))
    return grid


def fit(grid: dict[tuple[int, int], Floats]) -> Floats:
    points = [
        (np.quantile(priors, 1 - p, method="weibull"), cells, bins, p, len(priors) * p)
        for (cells, bins), priors in grid.items()
        for p in (0.1, 0.05, 0.02, 0.01, 0.003, 0.001)
        if len(priors) * p >= 7
    ]

    def residuals(coefficients: list[float]) -> list[float]:
        return [
            np.log(false_change_probability(prior, cells, bins, coefficients) / p) * in_tail**0.5
            for prior, cells, bins, p, in_tail in points
        ]

    return least_squares(residuals, COEFFICIENTS).x


def cases(random: np.random.Generator) -> Iterator[tuple[str, Draw]]:
    def curve(size: int) -> Draw:
        error = random.lognormal(0, 0.5, size)
        return lambda: LightCurve.of(range(size), random.normal(0, error), error)

    def counts(on: Floats, alpha: Floats | float) -> Draw:
        time = np.arange(len(on))
        return lambda: Counts.of(
            time, time + 1, random.poisson(on), random.poisson(on / alpha), alpha
        )

    for size in (20, 300, 5000):
        yield f"light curve, {size} points", curve(size)
    for rate in (20, 1, 0.05):
        yield f"300 x 1 counts, {rate} on", counts(np.full((300, 1), rate), 0.1)
    for rate in (20, 0.05):
        yield f"300 x 10 counts, {rate} on", counts(np.full((300, 10), rate), 0.1)
    alpha = np.tile(np.repeat([1 / 9, 1 / 3], 15), 10)[:, None]
    yield "300 x 1 counts, alpha 1/9 and 1/3", counts(np.full((300, 1), 5.0), alpha)
    hawc = hawc_means(22.0, transits=2)[:300]
    yield "300 HAWC-like observations", counts(hawc.n_on, hawc.alpha)


def check(trials: int = 2000) -> None:
    print(f"Share of {trials} fresh flare-free data sets that are divided")
    print(f"{'':36}  fitted 5%  fitted 1%  simulated 5%")
    levels = [BlockSettings(false_change_probability=p) for p in (0.05, 0.01)]
    for name, draw in cases(np.random.default_rng(1)):
        simulated = bayesian_prior(draw(), simulations=trials // 2)
        divided = np.zeros(3)
        for _ in range(trials):
            data = draw()
            priors = [*(bayesian_prior(data, level) for level in levels), simulated]
            cells = cells_of(data, levels[0])
            divided += np.less(priors, critical_prior(cells.terms, cells.on_off, min(priors)))
        print(f"{name:36}", *(f"{share:10.1%}" for share in divided / trials), flush=True)


if __name__ == "__main__":
    if "--fit" in sys.argv:
        print("COEFFICIENTS =", tuple(fit(simulate_grid()).round(3).tolist()))
    else:
        check()
