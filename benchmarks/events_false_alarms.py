"""False alarms on real runs and photons.

python benchmarks/events_false_alarms.py steady HESS [FACT]   # folders of DL3 runs
python benchmarks/events_false_alarms.py empty HESS           # all 105 runs of HESS DL3 DR1
python benchmarks/events_false_alarms.py lat FILE             # 3FHL's photons around the Crab
"""

import math
import sys
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import Table

from ampel_blazar.core import DAYS_PER_YEAR, Counts, InputError, Run, merge_counts
from ampel_blazar.counts import (
    Apertures,
    Calibration,
    CountSettings,
    EventSettings,
    ReflectedRegions,
    quick_calibration,
    scan_counts,
)
from ampel_blazar.feeds import event_files
from ampel_blazar.readers import identify
from ampel_blazar.sky import separation, tev_sources

CRAB, PKS_2155, TXS_0518 = (83.63308, 22.01450), (329.71694, -30.22559), (80.44152, 21.21429)
TRIGGER = CountSettings()
NO_BANDS = {"zenith_bands": 0, "offset_bands": 0}
WAYS = {
    "one bin": EventSettings(energies_gev=0, **NO_BANDS),
    "energy ranges": EventSettings(**NO_BANDS),
    "ranges and bands": EventSettings(),
}
#: Of observing, between false alarms.
HOURS = (100, 1000)


def hess_runs(folder: str, tag: str) -> list[Run]:
    index = Table.read(Path(folder, "obs-index.fits.gz"))
    ids = [row["OBS_ID"] for row in index if row["TARGET_TAG"].strip() == tag]
    paths = (Path(folder, f"data/hess_dl3_dr1_obs_id_{number:06d}.fits.gz") for number in ids)
    runs = (identify(path).read() for path in paths if path.exists())
    return sorted(runs, key=lambda run: run.start)


def count(run: Run, position: tuple[float, float], settings: EventSettings) -> Counts:
    return ReflectedRegions(run, settings).measure(*position).counts


def end_to_end(parts: Sequence[Counts]) -> Counts:
    """The runs in this order, without a pause."""
    moved, now = [], 60000.0
    for part in parts:
        shift = now - part.start[0]
        moved.append(replace(part, start=part.start + shift, stop=part.stop + shift))
        now = moved[-1].stop[-1]
    return merge_counts(moved)


def threshold_for(calibration: Calibration, counts: Counts, hours: float) -> float:
    """The threshold at which the calibration states one alarm in this many hours of observing."""
    updates = hours / 24 / (counts.stop - counts.start).mean()
    return calibration.threshold(calibration.observations_per_day * DAYS_PER_YEAR / updates)


def ratios(runs: Sequence[Run], position: tuple[float, float]) -> str:
    """On counts over their background, in all and in each energy range."""
    counts = merge_counts([count(run, position, WAYS["energy ranges"]) for run in runs])
    by_range = [n.sum(axis=0) for n in (counts.n_on, counts.n_off, counts.alpha * counts.n_off)]
    return " | ".join(
        f"{on / rest:.1f} ± {on / rest * math.sqrt(1 / on + 1 / off):.1f}" if off > 20 else "–"
        for on, off, rest in [np.sum(by_range, axis=1), *np.transpose(by_range)]
    )


def steady(hess: str, fact: str | None = None) -> None:
    def zenith(run: Run) -> float:
        return run.zenith

    def offset(run: Run) -> float:
        return separation(*run.pointing, *CRAB)

    sets = [
        ("PKS 2155-304, H.E.S.S.", PKS_2155, hess_runs(hess, "pks2155_steady"), zenith, [27, 33]),
        ("Crab, H.E.S.S.", CRAB, hess_runs(hess, "crab"), offset, [1]),
    ]
    if fact:
        runs = [file.read() for file in event_files([Path(fact)])]
        sets.append(("Crab, FACT", CRAB, runs, zenith, [12, 20]))
    for name, position, runs, angle, edges in sets:
        print(f"{name}: on / background in all | under 0.3 TeV | 0.3 to 1 | above 1")
        groups = np.digitize([angle(run) for run in runs], edges)
        for group in np.unique(groups):
            own = [run for run, its in zip(runs, groups, strict=True) if its == group]
            span = f"{min(map(angle, own)):.1f} to {max(map(angle, own)):.1f}"
            print(f"  {angle.__name__} {span}, {len(own)} runs: {ratios(own, position)}")
        orders = runs, sorted(runs, key=angle), sorted(runs, key=angle, reverse=True)
        for way, settings in WAYS.items():
            series = [end_to_end([count(r, position, settings) for r in order]) for order in orders]
            limit = threshold_for(quick_calibration(series[0], TRIGGER), series[0], 100)
            scans = [scan_counts(counts, TRIGGER) for counts in series]
            found = ", ".join(f"{len(s.alarms(limit))} (D ≤ {s.d_max.max():.1f})" for s in scans)
            print(f"  {way}: alarms over {limit:.1f} as taken, angle rising, falling: {found}")
    flare = hess_runs(hess, "pks2155_flare")
    for way, settings in WAYS.items():
        scan = scan_counts(merge_counts([count(r, PKS_2155, settings) for r in flare]), TRIGGER)
        print(f"the flare, {way}: MJD {scan.mjd[scan.d_max > -math.log(1.2e-7)][0]:.5f}")


def trial_targets(runs: Sequence[Run], offset: float) -> list[Counts]:
    """Each keeps its place in the camera through all runs. Their on regions do not overlap."""
    angles = np.linspace(0, 360, int(math.tau * offset / 0.23), endpoint=False)
    parts: list[list[Counts]] = [[] for _ in angles]
    sources = SkyCoord(*tev_sources()[:, :2].T, unit="deg")
    for run in runs:
        regions, pointing = (
            ReflectedRegions(run, EventSettings()),
            SkyCoord(*run.pointing, unit="deg"),
        )
        trials = pointing.directional_offset_by(angles * u.deg, offset * u.deg)
        is_empty = trials[:, None].separation(sources).deg.min(axis=1) > 0.4
        for n in np.flatnonzero(is_empty):
            with suppress(InputError):
                parts[n].append(regions.measure(trials.ra.deg[n], trials.dec.deg[n]).counts)
    return [end_to_end(own) for own in parts]


def by_chance(counts: Counts, rng: np.random.Generator) -> Counts:
    """The same events dealt at random to the regions, as if the camera were perfectly even."""
    total = (counts.n_on + counts.n_off).astype(int)
    n_on = rng.binomial(total, counts.alpha / (1 + counts.alpha)).astype(float)
    return replace(counts, n_on=n_on, n_off=total - n_on)


def empty(hess: str) -> None:
    runs, rng = hess_runs(hess, "offdata"), np.random.default_rng(0)
    observed, trials = 0.0, 0
    found: dict[tuple[int, str], list[int]] = defaultdict(list)
    for offset in np.arange(0.5, 2.1, 0.25):
        targets = trial_targets(runs, offset)
        made = quick_calibration(targets[0], TRIGGER)
        for real in targets:
            for kind, counts in ("real", real), ("dealt at random", by_chance(real, rng)):
                # Its last rows also go first, so that every row is scored with a full buffer.
                cycle = end_to_end([counts[-TRIGGER.history :], counts])
                scan = scan_counts(cycle, TRIGGER, after=cycle.stop[TRIGGER.history - 1])
                for hours in HOURS:
                    found[hours, kind].append(len(scan.alarms(threshold_for(made, counts, hours))))
            observed += 24 * (real.stop - real.start).sum()
        trials += len(targets)
    print(f"{len(runs)} runs, {trials} trial targets, {observed:.0f} hours")
    for (hours, kind), alarms in sorted(found.items()):
        print(
            f"one in {hours} hours, {kind}: {observed / hours:.1f} "
            f"stated, {sum(alarms)} found in {np.count_nonzero(alarms)} targets"
        )


def lat(path: str) -> None:
    apertures = Apertures(identify(Path(path)).read(), EventSettings(), [CRAB, TXS_0518])
    for buffer in 300, 3000:
        settings = CountSettings(buffer=buffer)
        for name, position in ("Crab", CRAB), ("TXS 0518+211", TXS_0518):
            counts = apertures.measure(*position).counts
            scan, made = scan_counts(counts, settings), quick_calibration(counts, settings)
            highest = scan.d_max[abs(scan.mjd - 56600) < 30].max()
            print(
                f"buffer {buffer}, {name}: D up to {scan.d_max.max():.1f}; in MJD 56570 to 56630 "
                f"{highest:.1f}, stated as {made.per_year(float(highest)):.2g} a year"
            )
            for rate in 1, 0.1:
                times = [round(scan.mjd[own][0]) for own in scan.alarms(made.threshold(rate))]
                print(f"  at {rate} a year (D > {made.threshold(rate):.1f}), alarms at MJD {times}")


if __name__ == "__main__":
    {"steady": steady, "empty": empty, "lat": lat}[sys.argv[1]](*sys.argv[2:])
