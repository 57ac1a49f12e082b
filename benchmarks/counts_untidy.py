"""The count trigger's measured false-alarm rate over the stated one, for untidy observing.

Each pattern lasts three years. One draw of it gets the calibrations that the broker would make.
Fresh draws, from numpy's own generator, are then scored against their thresholds. Alarms are
counted from a week after regular observing begins, over calendar time.
"""

import argparse
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ampel_blazar import Counts
from ampel_blazar.counts import CountSettings, follow_calibration
from ampel_blazar.counts.calibration.instrument import hawc_means
from ampel_blazar.counts.trigger.scan import score

START, DAYS, FIRST_WEEK, RENEWAL_DAYS = 60000, 1096, 7, 90
EVERY_NIGHT = np.arange(DAYS)


def nights(
    days: np.ndarray, rows: ArrayLike = 190, minutes: ArrayLike = 2, bins: int = 3
) -> Counts:
    """Expected counts: 20 on and 100 off in each bin. A night begins at 21:36 UTC."""
    rows, minutes = np.broadcast_arrays(rows, minutes, days)[:2]
    step = np.repeat(minutes, rows) / 1440
    start = START + 0.9 + np.repeat(days, rows) + np.concatenate([*map(np.arange, rows)]) * step
    return Counts.of(start, start + step, np.full((len(start), bins), 20), 100, 0.2)


def scaled(means: Counts, factor: np.ndarray) -> Counts:
    """A factor of 0 takes a bin out."""
    alpha = means.alpha * (factor > 0)
    return replace(means, n_on=means.n_on * factor, n_off=means.n_off * factor, alpha=alpha)


def age(means: Counts) -> np.ndarray:
    return (means.start - START)[:, None]


def with_bins(bins: int, present: Callable[[np.ndarray], np.ndarray]) -> Counts:
    means = nights(EVERY_NIGHT, bins=bins)
    return scaled(means, np.arange(bins) < present(age(means)))


def moon_and_weather() -> Counts:
    generator = np.random.default_rng(0)
    days = EVERY_NIGHT[(EVERY_NIGHT % 29.5 < 21) & (generator.random(DAYS) < 0.7)]
    return nights(days, rows=14 * generator.integers(1, 9, len(days)))


def changing_cadence() -> Counts:
    stage = EVERY_NIGHT // 140 % 3
    return nights(EVERY_NIGHT, np.choose(stage, [19, 380, 76]), np.choose(stage, [20, 1, 5]))


def drifting_background() -> Counts:
    means = nights(EVERY_NIGHT, bins=5)
    return scaled(means, 10 ** (-2 - 2 * np.cos(age(means) / 100)) * [10, 3, 1, 0.3, 0.1])


def changing_alpha() -> Counts:
    means = nights(EVERY_NIGHT)
    alpha = np.random.default_rng(0).choice([1 / 3, 1 / 5, 1 / 9], (len(means) // 14 + 1, 1))
    alpha = np.repeat(alpha, 14, axis=0)[: len(means)] * np.ones(3)
    return replace(means, n_on=means.n_on * 1.5, n_off=means.n_on / alpha, alpha=alpha)


def transits_with_a_shutdown() -> Counts:
    means = hawc_means(22, start_mjd=START, transits=DAYS)
    return means[np.abs(age(means)[:, 0] - 400) > 30]


PATTERNS: dict[str, Callable[[], Counts]] = {
    "a test night 200 days early": lambda: nights(np.append(-200, EVERY_NIGHT)),
    "three test nights, then seasons": lambda: nights(
        np.append([-90, -60, -59], EVERY_NIGHT[EVERY_NIGHT % 365 < 240]), rows=100
    ),
    "seasons of five months": lambda: nights(EVERY_NIGHT[EVERY_NIGHT % 365 < 150]),
    "the Moon, weather and short runs": moon_and_weather,
    "one bin for ten nights, then three": lambda: with_bins(3, lambda t: np.where(t < 10.5, 1, 3)),
    "bins lost and regained: 6, 2, 6...": lambda: with_bins(6, lambda t: 6 - t // 130 % 2 * 4),
    "rows of 20, 1 and 5 minutes in turn": changing_cadence,
    "a background that drifts 10,000-fold": drifting_background,
    "a steady source, alpha by run": changing_alpha,
    "HAWC-like, with a 60-day shutdown": transits_with_a_shutdown,
}


def drawn(means: Counts, generator: np.random.Generator) -> Counts:
    n_on, n_off = (generator.poisson(each).astype(float) for each in (means.n_on, means.n_off))
    return replace(means, n_on=n_on, n_off=n_off)


def measure(means: Counts, settings: CountSettings, draws: int) -> tuple[int, int, int, float]:
    """The simulations made; and the alarms, episodes and stated alarms in all fresh draws."""
    generator = np.random.default_rng(1)
    first, rate = drawn(means, generator), settings.false_alarms_per_year
    made = list(follow_calibration(lambda *_: first, settings, renewal_days=RENEWAL_DAYS))
    in_force = np.searchsorted([basis.since for _, basis in made], means.stop) - 1
    limit = np.array([calibration.threshold(rate) for calibration, _ in made])[in_force]
    alarms = episodes = 0
    for _ in range(draws):
        above = score(drawn(means, generator), settings, first=0, floor=limit.min())[0] > limit
        above &= means.stop > START + FIRST_WEEK
        alarms += int((above[1:] > above[:-1]).sum())
        episodes += int((np.diff(means.stop[above], prepend=0) > 1).sum())
    stated = rate * draws * (DAYS - FIRST_WEEK) / 365.25
    return len({basis.sample_stop for _, basis in made}), alarms, episodes, stated


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--test", choices=["hawc", "template"], default="hawc")
    parser.add_argument("--per-year", type=float, default=1.0)
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("--only", default="", help="a part of one pattern's name")
    options = parser.parse_args()
    settings = CountSettings(test=options.test, false_alarms_per_year=options.per_year)
    print(f"{'':38}{'simulations':>12}{'alarms':>8}{'/ stated':>10}{'episodes / stated':>19}")
    for name, pattern in PATTERNS.items():
        if options.only in name:
            made, alarms, episodes, stated = measure(pattern(), settings, options.draws)
            ratios = f"{alarms / stated:10.2f}{episodes / stated:19.2f}"
            print(f"{name:38}{made:12}{alarms:8}{ratios}", flush=True)


if __name__ == "__main__":
    main()
