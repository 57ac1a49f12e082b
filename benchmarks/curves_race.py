"""Who catches the most flares before their peak, at one false alarm in five years?

Every rule learns from the same eight years, and gets the threshold that gives that rate on the
same flare-free years. Ours also runs as a user would run it, on its own stated rate.
"""

import argparse
import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ampel_blazar import LightCurve
from ampel_blazar._types import Floats
from ampel_blazar.anomaly import AnomalySettings, Model, train
from ampel_blazar.anomaly._rates import episode_thresholds
from ampel_blazar.anomaly._series import averaged, step_times
from curves_peers import PEERS, any_band
from curves_worlds import WORLDS, episodes, random_flares

RATE = 0.2
TRAINING_YEARS = 8
#: The peak in median fluxes, and the e-folding rise in days.
FLARES = {
    "mixed": ((2, 10), (1, 5)),
    "faint": ((2, 3), (1, 5)),
    "bright": ((6, 10), (1, 5)),
    "fast": ((2, 10), (0.5, 1)),
    "slow": ((2, 10), (6, 12)),
}
Scores = dict[str, tuple[Floats, Floats]]


def our_scores(model: Model, curves: Sequence[LightCurve]) -> Scores:
    steps = [step for step in model.scan(curves, error_samples=0) if step.note is None]
    times = np.array([step.mjd for step in steps])
    both = [-math.log(step.far_per_year or 1) if step.kind == "rise" else -9 for step in steps]
    record, by_name = model._record, {curve.band: curve for curve in curves}
    series = [averaged(band.points(by_name[band.name])) for band in record.bands]
    return {
        "ours": (times, np.array(both)),
        "rise alone": (step_times(series), record.rise(series, step_times(series)).score),
        "anomaly alone": (times, np.array([step.sigma for step in steps])),
    }


def all_scores(
    ours: Callable[[Sequence[LightCurve]], Scores],
    history: Sequence[LightCurve],
    curves: Sequence[LightCurve],
) -> Scores:
    rules = [rule for variants in PEERS.values() for rule in variants]
    return ours(curves) | {rule.__name__: any_band(rule, history, curves) for rule in rules}


def caught(alarms: Floats, flares: Sequence[tuple[float, float, float]]) -> float:
    """The share of flares with an alarm in the four e-folds before the peak."""
    peak, _, rise = np.transpose(flares)
    return float(np.mean(np.searchsorted(alarms, peak - 4 * rise) < np.searchsorted(alarms, peak)))


def race(name: str, years: int, effort: str, seed: int) -> None:
    world = WORLDS[name]
    history = world.observe(TRAINING_YEARS, seed, random_flares(0, 8, (1, 9), (1, 5), seed, 365))
    model = train(history, AnomalySettings(effort=effort))
    score = partial(all_scores, partial(our_scores, model), history)
    quiet = score(world.observe(2 * years, seed + 1))
    allowed = round(RATE * 2 * years)
    threshold = {rule: episode_thresholds(*pair)[allowed - 1] for rule, pair in quiet.items()}
    times, scores = quiet["ours"]
    measured = episodes(times[scores >= -math.log(RATE)]) / (2 * years)
    print(f"\n{name}: our stated {RATE} a year measures {measured:.2f}")
    print("| flares | ours, as stated |", " | ".join(quiet), "|")
    for kind, ((low, high), rises) in FLARES.items():
        flares = random_flares(0, years, (low - 1, high - 1), rises, seed + 2, gap_days=150)
        found = score(world.observe(years, seed + 3, flares))
        times, scores = found["ours"]
        shares = [caught(times[scores >= -math.log(RATE)], flares)]
        shares += [caught(t[s >= threshold[rule]], flares) for rule, (t, s) in found.items()]
        print(
            f"| {kind} ({len(flares)}) |", " | ".join(f"{x:.0%}" for x in shares), "|", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=int, default=120, help="years with flares, for each kind")
    parser.add_argument("--effort", default="full")
    parser.add_argument("--seed", type=int, default=20)
    parser.add_argument("--worlds", nargs="*", default=["two damped walks", "one band"])
    options = parser.parse_args()
    for name in options.worlds:
        race(name, options.years, options.effort, options.seed)


if __name__ == "__main__":
    main()
