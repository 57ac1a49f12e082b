"""Time and memory of Bayesian blocks, against astropy and against trying every start."""

import resource
import time
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np
from astropy.stats import bayesian_blocks as astropy_blocks
from numba import njit

from ampel_blazar import Counts, LightCurve
from ampel_blazar.blocks import bayesian_blocks, bayesian_prior, latest_flare
from ampel_blazar.blocks.cells import CountCells
from ampel_blazar.blocks.search import fitness, running_sums
from ampel_blazar.core.types import Floats
from ampel_blazar.counts import simulate_hawc

T = TypeVar("T")
random = np.random.default_rng(0)


def timed(work: Callable[[], T]) -> tuple[T, float]:
    began = time.process_time()
    return work(), time.process_time() - began


@njit
def every_start(sums: Floats, prior: float) -> list[int]:
    """The N² search, compiled, with the same likelihood."""
    best, last = np.zeros(len(sums)), np.zeros(len(sums), dtype=np.int64)
    for stop in range(1, len(sums)):
        scores = np.array([best[start] + fitness(sums, True, start, stop) for start in range(stop)])
        best[stop], last[stop] = scores.max() - prior, scores.argmax()
    edges = [len(sums) - 1]
    while edges[-1]:
        edges.append(last[edges[-1]])
    return edges[::-1]


def counts(size: int, flux: Floats | float = 1.0) -> Counts:
    time, rates = np.arange(size), np.full((size, 10), 20.0)
    return Counts.of(time, time + 1, random.poisson(rates * flux), random.poisson(10 * rates), 0.1)


def large_counts() -> None:
    hawc = simulate_hawc(dec=22, start_mjd=57000, transits=530, seed=0)[:100_000]
    ramp = np.linspace(0, 1, 100_000)[:, None]
    steady = [timed(partial(bayesian_blocks, counts(100_000)))[1] for _ in range(10)]
    print(f"(100000, 10) counts, flare-free, 10 draws: {min(steady):.1f} to {max(steady):.1f} s")
    for name, data in {
        "flare-free, HAWC-like": hawc,
        "a drift of 5%": counts(100_000, 1 + 0.05 * ramp),
    }.items():
        blocks, seconds = timed(partial(bayesian_blocks, data))
        print(f"{data.n_on.shape} counts, {name}: {seconds:.1f} s, {len(blocks)} blocks")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def against_every_start() -> None:
    data = counts(10_000)
    prior, sums = bayesian_prior(data), running_sums(CountCells(data).terms)
    every_start(sums[:3], prior)
    edges, plain = timed(lambda: every_start(sums, prior))
    blocks, seconds = timed(lambda: bayesian_blocks(data))
    same = [block.start_mjd for block in blocks] == edges[:-1]
    print(f"(10000, 10) counts: {seconds:.2f} s, {plain / seconds:.0f} x every start; same: {same}")


def against_astropy(size: int = 10_000) -> None:
    time, error = np.arange(size, dtype=float), random.uniform(0.5, 2, size)
    for name, flux in {
        "flare-free": np.zeros(size),
        "red noise": np.cumsum(random.normal(0, 0.2, size)),
    }.items():
        curve = LightCurve.of(time, random.normal(flux, error), error)
        prior = bayesian_prior(curve)
        theirs = partial(astropy_blocks, time, curve.value, error, "measures", ncp_prior=prior)
        edges, slow = timed(theirs)
        blocks, seconds = timed(partial(bayesian_blocks, curve, prior=prior))
        same = [block.start_mjd for block in blocks] == edges[:-1].tolist()
        print(
            f"{size} points, {name}: {seconds * 1e3:.1f} ms, {slow / seconds:.0f} x astropy; "
            f"{len(blocks)} blocks, same: {same}"
        )


def per_alarm() -> None:
    histories = [counts(300, np.repeat([1, 1.5], [290, 10])[:, None]) for _ in range(100)]
    seconds = np.median([timed(partial(latest_flare, data))[1] for data in histories])
    print(f"latest_flare, (300, 10) counts: {seconds * 1e3:.1f} ms")


if __name__ == "__main__":
    bayesian_blocks(counts(3))  # compile
    large_counts()
    against_every_start()
    against_astropy()
    per_alarm()
