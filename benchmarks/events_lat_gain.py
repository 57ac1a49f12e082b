"""The hours that 6-hour steps gain over 3-day bins, on simulated LAT photons.

Both go through the same apertures and the same trigger, each calibrated to one false alarm a year.
"""

from dataclasses import replace

import numpy as np

from ampel_blazar.core import Counts, LatPhotons
from ampel_blazar.counts import Apertures, CountSettings, EventSettings, calibrate, scan_counts
from events_rig import EPOCH, TARGET, Events, joined, lat_sky, lat_source

DAY, FIELD, HISTORY_DAYS, SLOT_DAYS, SLOTS, ROUNDS = 86400, 16, 360, 18, 25, 8
#: Photons a day above 100 MeV: from the target, and from each square degree of sky.
STEADY, DIFFUSE = 15, 1
DAYS = HISTORY_DAYS + SLOTS * SLOT_DAYS
STEPS = {"6 hours": 360, "3 days": 4320}
TRIGGER = CountSettings()


def count(events: Events, minutes: int) -> Counts:
    columns = EPOCH + events["TIME"] / DAY, events["RA"], events["DEC"], events["ENERGY"] / 1e6
    good = EPOCH + np.array([[0.0, DAYS]])
    photons = LatPhotons("LAT", *columns, EPOCH, good, False, (*TARGET, FIELD))
    return Apertures(photons, EventSettings(step_minutes=minutes), [TARGET]).measure(*TARGET).counts


def flares(rng: np.random.Generator, peaks: np.ndarray, factor: float, days: float) -> Events:
    """Each rises to `factor` times the steady flux and falls again, with an e-folding time."""
    at = np.repeat(peaks, rng.poisson(2 * days * (factor - 1) * STEADY, len(peaks)))
    time = np.clip(rng.laplace(at, days), 0, DAYS) * DAY
    return lat_source(rng, len(at), (0, 1)) | {"TIME": time}


def hours_after_peak(steady: Counts, extra: Counts, peak: float, limit: float) -> float:
    """When the first alarm comes, with one flare's counts added; infinite if none does."""
    own = extra[abs(extra.stop - peak) < SLOT_DAYS / 2]
    counts = replace(steady, n_on=steady.n_on.copy(), n_off=steady.n_off.copy())
    cells = np.ix_(np.searchsorted(steady.stop, own.stop), list(map(steady.bins.index, own.bins)))
    counts.n_on[cells] += own.n_on
    counts.n_off[cells] += own.n_off
    scan = scan_counts(counts.until(peak + 6), TRIGGER, after=peak - 4)
    return 24 * (np.append(scan.mjd[scan.d_max > limit], np.inf)[0] - peak)


def main() -> None:
    rng, span = np.random.default_rng(0), (0, DAYS * DAY)
    diffuse = lat_sky(rng, round(DIFFUSE * np.pi * FIELD**2 * DAYS), span, radius=FIELD)
    quiet = joined(diffuse, lat_source(rng, STEADY * DAYS, span))
    steady = {name: count(quiet, minutes) for name, minutes in STEPS.items()}
    limits = {
        name: calibrate(counts, TRIGGER, years=300, steady=True).threshold(per_year=1)
        for name, counts in steady.items()
    }
    for name, counts in steady.items():
        alarms = scan_counts(counts, TRIGGER).alarms(limits[name])
        print(f"{name}: D > {limits[name]:.1f}; {len(alarms)} alarms in {DAYS} quiet days")
    for factor, days in (3, 1), (10, 1), (10, 0.25), (30, 0.25):
        delays: dict[str, list[float]] = {name: [] for name in STEPS}
        for _ in range(ROUNDS):
            peaks = HISTORY_DAYS + SLOT_DAYS * np.arange(SLOTS) + rng.uniform(7.5, 10.5, SLOTS)
            photons = flares(rng, peaks, factor, days)
            for name, minutes in STEPS.items():
                both = steady[name], count(photons, minutes)
                delays[name] += [hours_after_peak(*both, EPOCH + p, limits[name]) for p in peaks]
        fast, slow = map(np.array, delays.values())
        seen = np.isfinite(fast + slow)
        print(f"{len(fast)} flares of {factor} times, e-folding in {24 * days:.0f} h:")
        for name, hours in zip(STEPS, (fast, slow), strict=True):
            caught, early = np.isfinite(hours).mean(), (hours < 0).mean()
            print(f"  {name}: {caught:.0%} caught, {early:.0%} before the peak")
        print(f"  median gain where both catch it: {np.median(slow[seen] - fast[seen]):.0f} h")


if __name__ == "__main__":
    main()
