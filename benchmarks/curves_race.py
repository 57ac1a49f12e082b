"""Who catches the most flares before their peak, at one false alarm in five years?

Every rule learns from the same eight years, and gets the threshold that gives that rate on the
same flare-free years. Ours also runs as a user would run it, on its own stated rate.
"""

import argparse
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from ampel_blazar import LightCurve
from ampel_blazar.anomaly import AnomalySettings, Model, train
from ampel_blazar.anomaly.rates import episode_thresholds
from ampel_blazar.anomaly.series import averaged
from ampel_blazar.core.types import Floats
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
    """The default rule, and each detector alone, on brightenings only."""
    steps = [step for step in model.scan(curves, error_samples=0) if step.note is None]
    times, far, sigma, ratio, rise = np.array(
        [(s.mjd, s.far_per_year, s.sigma, s.flux_ratio, s.kind == "rise") for s in steps]
    ).T.copy()
    record, by_name = model._record, {curve.band: curve for curve in curves}
    series = [averaged(band.points(by_name[band.name])) for band in record.bands]
    return {
        "ours": (times, np.where(rise, -np.log(far), -9)),
        "rise alone": (times, record.rise(record.bands, series, times).score),
        "anomaly alone": (times, sigma * (ratio > 1)),
    }


def all_scores(model: Model, history: Sequence[LightCurve], curves: Sequence[LightCurve]) -> Scores:
    rules = [rule for variants in PEERS.values() for rule in variants]
    peers = {rule.__name__: any_band(rule, history, curves) for rule in rules}
    return our_scores(model, curves) | peers


def caught(alarms: Floats, flares: Sequence[tuple[float, float, float]]) -> float:
    """The share of flares with an alarm in the four e-folds before the peak."""
    peak, _, rise = np.transpose(flares)
    return float(np.mean(np.searchsorted(alarms, peak - 4 * rise) < np.searchsorted(alarms, peak)))


def race(name: str, years: int, settings: AnomalySettings, seed: int) -> None:
    world = WORLDS[name]
    history = world.observe(TRAINING_YEARS, seed, random_flares(0, 8, (1, 9), (1, 5), seed, 365))
    model = train(history, settings)
    score = partial(all_scores, model, history)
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
    parser.add_argument("--form", default="improved")
    parser.add_argument("--seed", type=int, default=20)
    parser.add_argument("--worlds", nargs="*", default=["two damped walks", "one band"])
    options = parser.parse_args()
    settings = AnomalySettings(effort=options.effort, form=options.form)
    for name in options.worlds:
        race(name, options.years, settings, options.seed)


if __name__ == "__main__":
    main()
