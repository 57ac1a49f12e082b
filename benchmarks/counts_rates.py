"""Whether a calibration made from a little data holds on fresh data.

The fresh years are drawn with numpy's own generator, and scanned as an archive would be.
"""

import math

import numpy as np

from ampel_blazar import Counts
from ampel_blazar.counts import HAWC_CRAB_EXCESS, CountSettings, quick_calibration, threshold
from ampel_blazar.counts.calibration.instrument import SIDEREAL_DAY, hawc_means, with_excess
from ampel_blazar.counts.trigger.scan import score

YEARS, ASKED, SAMPLES = 20, 10.0, 3


def fresh(transits: int, crab: float, generator: np.random.Generator) -> Counts:
    means = with_excess(hawc_means(22, transits=transits), crab * np.array(HAWC_CRAB_EXCESS))
    n_on, n_off = generator.poisson(means.n_on), generator.poisson(means.n_off)
    return Counts.of(means.start, means.stop, n_on, n_off, means.alpha)


def main() -> None:
    print(f"False alarms a year on {YEARS} fresh years, where {ASKED:g} were asked for")
    for test in "hawc", "template":
        for crab in 0, 1:
            settings = CountSettings.model_validate(
                {"test": test, "crab_excess": HAWC_CRAB_EXCESS, "false_alarms_per_year": ASKED}
            )
            generator, transits = np.random.default_rng(crab), math.ceil(365.25 / SIDEREAL_DAY)
            years = (fresh(transits, crab, generator) for _ in range(YEARS))
            d_max = np.concatenate([score(year, settings, first=0, floor=6)[0] for year in years])
            for rows in 2, 191, 1910:
                rates = []
                for seed in range(SAMPLES):
                    sample = fresh(10, crab, generator)[:rows]
                    above = d_max > threshold(
                        settings, quick_calibration(sample, settings, seed=seed)
                    )
                    rates.append(f"{(above[1:] > above[:-1]).sum() / YEARS:6.1f}")
                print(f"{test:9}{crab} Crab, calibrated on {rows:4} rows:", *rates, flush=True)


if __name__ == "__main__":
    main()
