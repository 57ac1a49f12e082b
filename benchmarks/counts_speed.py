"""The speed of `calibrate` and `scan_counts`, against a plain numpy scan of the same buffer.

Each figure is the best of several tries, taken in turn so that all see the same machine.
"""

import resource
import time
from collections.abc import Callable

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


def well_filled(rows: int, *, wobble: float = 0.0) -> Counts:
    generator, stop = np.random.default_rng(0), np.arange(1, rows + 1) / 720
    alpha = 0.1 * (1 + wobble * generator.random((rows, 10)))
    n_on, n_off = generator.poisson(40, (rows, 10)), generator.poisson(40 / alpha)
    return Counts.of(stop - 1 / 720, stop, n_on, n_off, alpha)


def jobs(counts: Counts, settings: CountSettings) -> dict[str, tuple[Callable[[], object], int]]:
    """What to time, and how many updates each makes."""
    buffer, recent = counts[:300], counts[: settings.history + 1]
    day = counts[:PER_DAY]
    years, after = UPDATES / PER_DAY / 365.25, recent.stop[-2]
    return {
        "plain numpy": (lambda: [plain_update(buffer) for _ in range(1000)], 1000),
        "calibrate": (lambda: calibrate(day, settings, years=years), UPDATES),
        "scan an archive": (lambda: scan_counts(counts, settings), len(counts)),
        "one update": (
            lambda: [scan_counts(recent, settings, after=after) for _ in range(100)],
            100,
        ),
    }


def main() -> None:
    hawc = simulate_hawc(dec=22, start_mjd=60000, transits=100, seed=0)
    cases = {
        "HAWC-like, 9 bins": (hawc, CountSettings()),
        "10 well-filled bins": (well_filled(20_000), CountSettings()),
        "the same, alpha changing every row": (well_filled(20_000, wobble=0.1), CountSettings()),
        "HAWC-like, template test": (hawc, CountSettings(test="template")),
    }
    for title, (counts, settings) in cases.items():
        timed = jobs(counts, settings)
        wall, cpu = dict.fromkeys(timed, np.inf), dict.fromkeys(timed, np.inf)
        for _ in range(TRIES):
            for name, (job, updates) in timed.items():
                began, used = time.perf_counter(), time.process_time()
                job()
                wall[name] = min(wall[name], (time.perf_counter() - began) / updates * 1e6)
                cpu[name] = min(cpu[name], (time.process_time() - used) / updates * 1e6)
        print(title)
        for name in timed:
            ratio = wall["plain numpy"] / wall[name]
            print(f"  {name:16}{wall[name]:8.2f} µs ({cpu[name]:.2f} of CPU){ratio:8.1f} × plain")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


if __name__ == "__main__":
    main()
