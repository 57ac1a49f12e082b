"""Is `far_per_year` true? Count the episodes on flare-free years that the model has not seen.

Each model trains on six years. Every other one has flares in that history.
"""

import argparse

import numpy as np

from ampel_blazar.anomaly import AnomalySettings, is_alarm, train
from curves_worlds import START, WORLDS, YEAR, episodes, random_flares

TRAINING_YEARS = 6


def measure(name: str, seed: int, years: int, effort: str) -> tuple[float, float, float]:
    """Episodes a year: all kinds at 1 a year, rises at 1 a year, rises at 0.2 a year."""
    flares = random_flares(0, TRAINING_YEARS, (1, 9), (1, 5), seed) if seed % 2 else []
    curves = WORLDS[name].observe(TRAINING_YEARS + years, seed, flares)
    until = START + TRAINING_YEARS * YEAR
    usual = AnomalySettings(train_until=until, effort=effort, seed=seed)
    steps = train(curves, usual).scan(curves, after=until, error_samples=0)
    every, rises, rare = (
        episodes(np.array([step.mjd for step in steps if is_alarm(step, settings)])) / years
        for settings in (
            AnomalySettings(kinds=["rise", "dip", "anomaly"]),
            usual,
            AnomalySettings(false_alarms_per_year=0.2),
        )
    )
    return every, rises, rare


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--targets", type=int, default=4, help="targets in each world")
    parser.add_argument("--years", type=int, default=50, help="years scanned for each")
    parser.add_argument("--effort", default="quick")
    parser.add_argument("--worlds", type=int, nargs="*", default=range(len(WORLDS)))
    options = parser.parse_args()
    print("| world | rises at 1 a year | range of targets | all kinds | rises at 0.2 a year |")
    for index in options.worlds:
        name, seeds = list(WORLDS)[index], 100 * index + np.arange(options.targets)
        rates = [measure(name, int(seed), options.years, options.effort) for seed in seeds]
        every, rises, rare = np.transpose(rates)
        print(
            f"| {name} | {rises.mean():.2f} | {rises.min():.1f}–{rises.max():.1f} "
            f"| {every.mean():.2f} | {rare.mean():.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
