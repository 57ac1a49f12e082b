"""Sections 4 and 5 of Stolte et al.: σ on a steady simulated source, and on BL Lac.

The source has a noisy daily band, as Fermi is, and a precise sparse one, as CTAO is. A flare is a
top hat, and the reference flare is 4 times the steady flux in the first and 10 in the second.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from ampel_blazar import LightCurve
from ampel_blazar.anomaly import AnomalySettings, Model, train
from ampel_blazar.readers import read_bands

FORMS = "published", "improved"
#: The fractional error, the share of days observed, and the reference flare.
BANDS = {"fermi": (0.8, 1.0, 4.0), "ctao": (0.12, 0.15, 10.0)}
START, DAYS, REALISATIONS = 56000, 1000, 10
#: Table 2: the event, its first and last t (MJD − 55170), and the paper's highest σ.
TABLE_2 = [
    ("VHE flare", 570, 570, 2.5),
    ("VHE flare", 2496, 2496, 6),
    ("LAT rise", 3434, 3435, 1.7),
    ("VHE flare", 3436, 3436, 5),
    ("VHE back to low", 3467, 3498, 4),
    ("optical rise", 3896, 3899, 3.8),
    ("optical and LAT", 3909, 3911, 3),
    ("LAT flare", 3940, 3941, 2.4),
    ("LAT activity", 3951, 3957, 5),
    ("X-ray flare", 3958, 3958, 10),
]


def steady(seed: int) -> list[LightCurve]:
    """Both bands observe on each of the last five days."""
    rng, day = np.random.default_rng(seed), START + np.arange(DAYS)
    curves = []
    for band, (error, coverage, _) in BANDS.items():
        seen = day[(rng.random(DAYS) < coverage) | (day >= day[-5])]
        curves.append(LightCurve.of(seen, rng.normal(1, error, len(seen)), error, band=band))
    return curves


def sigma(model: Model, strength: float, days: int, flaring: tuple[str, ...]) -> str:
    """The mean and spread of σ on a flare's last day."""
    values = []
    for seed in range(1, 1 + REALISATIONS):
        curves = []
        for curve in steady(seed):
            inside = (curve.stop >= START + DAYS - days) & (curve.band in flaring)
            curves.append(
                replace(curve, value=curve.value + inside * strength * BANDS[curve.band][2])
            )
        values.append(model.scan(curves, after=START + DAYS - 2, error_samples=0)[-1].sigma or 0)
    return f"{np.mean(values):.1f} ± {np.std(values):.1f}"


def simulation_study(effort: str) -> None:
    models = [train(steady(0), AnomalySettings(form=form, effort=effort)) for form in FORMS]
    subsets = tuple(BANDS), ("ctao",), ("fermi",)
    print(
        "| flare | days |", " | ".join(f"{f}: {'+'.join(s)}" for f in FORMS for s in subsets), "|"
    )
    cases = [(strength, 3) for strength in (0.01, 0.1, 0.5, 1, 1.5, -0.08)] + [
        (1, 1),
        (1, 2),
        (1, 5),
    ]
    for strength, days in cases:
        cells = [sigma(model, strength, days, subset) for model in models for subset in subsets]
        print(f"| {strength:.0%} | {days} |", " | ".join(cells), "|", flush=True)


def bl_lac(files: list[Path], effort: str) -> None:
    """As in the paper, the model trains on all years, less 50 days around each VHE flare."""
    curves = read_bands(files)
    exclude = [(mjd - 50, mjd + 50) for mjd in (55725, 57200, 57675, 58100, 58600)]
    scans = []
    for form in FORMS:
        settings = AnomalySettings(train_until=59200, exclude=exclude, form=form, effort=effort)
        steps = train(curves, settings).scan(curves, error_samples=0)
        scans.append([step for step in steps if step.note is None])
        print(f"{form}: {np.mean([(s.sigma or 0) > 3 for s in scans[-1]]):.1%} of steps pass 3σ")
    print("| t | event | paper | published | improved | our lowest rate |")
    for event, first, last, theirs in TABLE_2:
        # A 3-day LAT bin is known up to three days after what it holds.
        near = [[s for s in steps if first <= s.mjd - 55170 < last + 4] for steps in scans]
        peaks = [max(steps, key=lambda step: step.sigma or 0) for steps in near]
        cells = [f"{step.sigma:.1f} at {int(step.mjd - 55170)}" for step in peaks]
        rate = min(step.far_per_year or np.inf for step in near[-1])
        print(f"| {first}–{last} | {event} | {theirs} |", " | ".join(cells), f"| {rate:.2g} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="*", help="BL Lac's; without them, simulate")
    parser.add_argument("--effort", default="full")
    options = parser.parse_args()
    if options.files:
        bl_lac(options.files, options.effort)
    else:
        simulation_study(options.effort)


if __name__ == "__main__":
    main()
