"""Duty cycles and flares that are recovered from simulations with known answers."""

import numpy as np

from ampel_blazar import LightCurve
from ampel_blazar.blocks import duty_cycle, flare_states, latest_flare
from ampel_blazar.blocks.states import Method
from ampel_blazar.core.types import Floats
from ampel_blazar.counts import Flare, simulate_hawc

LEVEL, SPREAD, FLARING = 0.5, 0.25, 0.15
random = np.random.default_rng(0)


def true_states(size: int) -> Floats:
    """Gaussian around the level, or else flaring."""
    quiet, flare = random.normal(LEVEL, SPREAD, size), random.uniform(1.5, 5, size)
    return np.where(random.random(size) < FLARING, flare, quiet)


def duty_cycles(name: str, noise: float, method: Method, trials: int = 40) -> None:
    """Ten years of ten points a day, in states of 20 days, with a gap of 60 days each year."""
    time = np.arange(36_000) / 10
    seen, found, errors, negative = time % 360 < 300, [], [], []
    for _ in range(trials):
        error = noise * random.uniform(0.5, 1.5, len(time))
        flux = random.normal(true_states(180).repeat(200), error)
        states = flare_states(LightCurve.of(time, flux, error)[seen], method=method)
        duty = duty_cycle(states)
        found.append([states.level.level, states.level.spread, *duty.fraction.values()])
        errors.append([duty.level_error, duty.spread_error, *duty.fraction_error.values()])
        negative.append(np.mean(flux < 0))
    population = true_states(1_000_000)
    truth = [LEVEL, SPREAD, *(np.mean(population > LEVEL + n * SPREAD) for n in (1, 3))]
    print(f"{name}, {method}: errors of {noise}, {np.mean(negative):.0%} negative, {trials} trials")
    print(f"{'':10}   true   mean  scatter  stated error")
    columns = truth, np.mean(found, axis=0), np.std(found, axis=0), np.median(errors, axis=0)
    for label, *row in zip(("level", "spread", "above 1σ", "above 3σ"), *columns, strict=True):
        print(f"{label:10}", *(f"{value:6.3f} " for value in row))


def flares(crab: float, trials: int = 300) -> None:
    """A flare of one hour near the top of a transit, seen at its end."""
    quiet = simulate_hawc(dec=22, start_mjd=57000, transits=3, seed=0)
    start = quiet.start[len(quiet) * 5 // 6 - 15]
    flare, misses = Flare(start, hours=1, crab=crab), []
    for seed in range(trials):
        counts = simulate_hawc(dec=22, start_mjd=57000, transits=3, seed=seed, flares=[flare])
        if block := latest_flare(counts.until(start + 1 / 24)[-300:]):
            misses.append(abs(block.start_mjd - start) * 1440)
    median, most = np.quantile(misses, [0.5, 0.9])
    print(
        f"{crab} Crab: {len(misses) / trials:.0%} found; the start is off by {median:.0f} min "
        f"(median), {most:.0f} min (90%)"
    )


if __name__ == "__main__":
    duty_cycles("Precise", 0.1, "mlb")
    duty_cycles("ASM-like", 1.3, "mlb")
    duty_cycles("ASM-like", 1.3, "bayesian")
    for flux in (4, 10):
        flares(flux)
