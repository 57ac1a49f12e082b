"""The speed of `calibrate` and `scan_counts`, against a plain numpy scan of the same buffer.

Each figure is the best of several tries, taken in turn so that all see the same machine. Ratios are
of processor time, so they do not depend on the number of cores.
"""

import resource
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ampel_blazar import Counts
from ampel_blazar.counts import CountSettings, calibrate, scan_counts, simulate_hawc

TRIES, UPDATES, PER_DAY = 5, 600_000, 191


def plain_update(counts: Counts) -> float:
    """Equations 10 and 11 for every split and bin at once."""

    def cost(on: np.ndarray, off: np.ndarray) -> np.ndarray:
        both, on, off = (x * np.log(np.maximum(x, 1e-300)) for x in (on + off, on, off))
        return both - on - off

    n, m = counts.n_on.cumsum(axis=0), counts.n_off.cumsum(axis=0)
    n1, m1, n2, m2 = n[:-1], m[:-1], n[-1] - n[:-1], m[-1] - m[:-1]
    terms = cost(n[-1], m[-1]) - cost(n1, m1) - cost(n2, m2)
    return float(np.where(n2 * m1 > n1 * m2, terms, 0).sum(axis=1).max())


def well_filled(rows: int) -> Counts:
    generator, stop = np.random.default_rng(0), np.arange(1, rows + 1) / 720
    n_on, n_off = generator.poisson(40, (rows, 10)), generator.poisson(400, (rows, 10))
    return Counts.of(stop - 1 / 720, stop, n_on, n_off, 0.1)


def with_changing_alpha(counts: Counts) -> Counts:
    """The same on counts. Each row keeps a random 90 to 100% of its off region."""
    generator = np.random.default_rng(1)
    kept = generator.uniform(0.9, 1, counts.alpha.shape)
    n_off = generator.binomial(counts.n_off.astype(int), kept).astype(float)
    return replace(counts, n_off=n_off, alpha=counts.alpha / kept)


def jobs(counts: Counts, settings: CountSettings) -> dict[str, tuple[Callable[[], object], int]]:
    """What to time, and how many updates each makes."""
    buffer, recent = counts[:300], counts[: settings.history + 1]
    day = counts[:PER_DAY]
    years, after = UPDATES / PER_DAY / 365.25, recent.stop[-2]
    return {
        "plain numpy": (lambda: [plain_update(buffer) for _ in range(200)], 200),
        "calibrate": (lambda: calibrate(day, settings, years=years), UPDATES),
        "scan an archive": (lambda: scan_counts(counts, settings), len(counts)),
        "one update": (
            lambda: [scan_counts(recent, settings, after=after) for _ in range(100)],
            100,
        ),
    }


def main() -> None:
    hawc = simulate_hawc(dec=22, start_mjd=60000, transits=100, seed=0)
    filled, usual = well_filled(20_000), CountSettings()
    cases = {
        "HAWC-like, 9 bins": jobs(hawc, usual),
        "HAWC-like, alpha changing every row": jobs(with_changing_alpha(hawc), usual),
        "HAWC-like, template test": jobs(hawc, CountSettings(test="template")),
        "10 well-filled bins": jobs(filled, usual),
        "10 well-filled bins, alpha changing every row": jobs(with_changing_alpha(filled), usual),
    }
    best = {title: {name: np.full(2, np.inf) for name in timed} for title, timed in cases.items()}
    for _ in range(TRIES):
        for title, timed in cases.items():
            for name, (job, updates) in timed.items():
                began = np.array([time.perf_counter(), time.process_time()])
                job()
                took = ([time.perf_counter(), time.process_time()] - began) / updates * 1e6
                best[title][name] = np.minimum(best[title][name], took)
    for title, times in best.items():
        print(title)
        constant = next(each for first, each in best.items() if first[:9] == title[:9])
        for name, (wall, cpu) in times.items():
            print(
                f"  {name:16}{wall:8.2f} µs ({cpu:.2f} of CPU){times['plain numpy'][1] / cpu:8.1f} "
                f"× plain{cpu / constant[name][1]:7.2f} × the constant case"
            )
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
