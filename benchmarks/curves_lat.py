"""Does `past_per_year` hold? Train on the first half of real light curves, and scan the second.

Give it files of the Fermi-LAT Light Curve Repository, one source each.
"""

import argparse
import logging
from pathlib import Path

import numpy as np

from ampel_blazar.anomaly import AnomalySettings, train
from ampel_blazar.readers import read_bands
from curves_worlds import YEAR, episodes

CUTS = [("past_per_year", 2), ("past_per_year", 1), ("past_per_year", 0.3), ("far_per_year", 1)]


def second_half_rates(path: Path, effort: str) -> list[float]:
    [curve] = read_bands([path])
    middle = (curve.stop[0] + curve.stop[-1]) / 2
    model = train([curve], AnomalySettings(train_until=middle, effort=effort))
    steps = model.scan([curve], after=middle, error_samples=0)
    years = (curve.stop[-1] - middle) / YEAR
    alarms = ([step.mjd for step in steps if getattr(step, key) <= rate] for key, rate in CUTS)
    return [episodes(np.array(times)) / years for times in alarms]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--effort", default="quick")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    rates = np.array([second_half_rates(path, options.effort) for path in options.files])
    print(f"Episodes a year in the second half of {len(rates)} light curves")
    print("| threshold | pooled | eight sources in ten |")
    for (key, rate), column in zip(CUTS, rates.T, strict=True):
        low, high = np.quantile(column, [0.1, 0.9])
        print(f"| `{key}` ≤ {rate} | {column.mean():.2f} | {low:.1f}–{high:.1f} |")


if __name__ == "__main__":
    main()
