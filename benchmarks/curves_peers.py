"""Other tools' rules, each as a score that a threshold can be put on. None looks ahead.

Where a rule can be read in two ways, both are here, and the benchmark takes the better.
"""

from collections.abc import Callable, Sequence

import numba
import numpy as np

from ampel_blazar import LightCurve
from ampel_blazar.core.types import Floats

Rule = Callable[[LightCurve, LightCurve], Floats]


def _trailing(curve: LightCurve, days: float) -> tuple[Floats, Floats]:
    """The mean flux of the last `days` at each point, and its error."""
    first, last = np.searchsorted(curve.stop, curve.stop - days, "right"), np.arange(len(curve)) + 1
    flux, variance = (np.append(0, np.cumsum(x)) for x in (curve.value, curve.err_hi**2))
    count = last - first
    return (flux[last] - flux[first]) / count, np.sqrt(variance[last] - variance[first]) / count


def flaapluc_day(history: LightCurve, curve: LightCurve) -> Floats:
    weekly = _trailing(history, 7)[0]
    return np.asarray((curve.value - weekly.mean()) / np.hypot(weekly.std(), curve.err_hi))


def flaapluc(history: LightCurve, curve: LightCurve) -> Floats:
    weekly, (flux, error) = _trailing(history, 7)[0], _trailing(curve, 7)
    week = (flux - weekly.mean()) / np.hypot(weekly.std(), error)
    return np.asarray(np.minimum(week, flaapluc_day(history, curve)))


def fink(history: LightCurve, curve: LightCurve) -> Floats:
    high = np.quantile(history.value, 0.9)
    return np.asarray(np.minimum(curve.value, _trailing(curve, 5)[0]) / high)


@numba.njit(cache=True)
def _newest_blocks(flux: Floats, error: Floats, prior: float) -> Floats:
    """Scargle's search, stopped at each point: the newest block's mean, error and predecessor."""
    best, blocks = np.zeros(len(flux) + 1), np.ones((3, len(flux)))
    for last in range(len(flux)):
        weight = total = 0.0
        best[last + 1] = -np.inf
        for first in range(last, max(last - 300, -1), -1):
            weight += error[first] ** -2
            total += flux[first] * error[first] ** -2
            fitness = best[first] + total**2 / (2 * weight) - prior
            if fitness > best[last + 1]:
                best[last + 1] = fitness
                blocks[0, last], blocks[1, last] = total / weight, weight**-0.5
                blocks[2, last] = blocks[0, first - 1] if first else total / weight
    return blocks


def _blocks(curve: LightCurve) -> Floats:
    prior = 4 - np.log(73.53 * 0.05 * 300**-0.478)  # p0 = 0.05, for the 300 points searched
    return np.asarray(_newest_blocks(curve.value, curve.err_hi, prior))


def blocks_level(history: LightCurve, curve: LightCurve) -> Floats:
    """The newest block against a baseline of the faintest blocks."""
    past = _blocks(history)[0]
    baseline = history.value[past <= np.median(past)]
    mean, error, _ = _blocks(curve)
    return np.asarray((mean - baseline.mean()) / np.hypot(baseline.std(), error))


def blocks_step(history: LightCurve, curve: LightCurve) -> Floats:
    """The newest block against the one before, in units of the history's steps."""
    past, _, before = _blocks(history)
    mean, error, previous = _blocks(curve)
    return np.asarray((mean - previous) / np.hypot(np.std(past - before), error))


PEERS: dict[str, list[Rule]] = {
    "FLaapLUC": [flaapluc, flaapluc_day],
    "Fink": [fink],
    "Bayesian blocks": [blocks_level, blocks_step],
}


def any_band(
    rule: Rule, history: Sequence[LightCurve], curves: Sequence[LightCurve]
) -> tuple[Floats, Floats]:
    """The times and scores of all bands together."""
    times = np.concatenate([curve.stop for curve in curves])
    scores = np.concatenate([rule(*pair) for pair in zip(history, curves, strict=True)])
    order = np.argsort(times, kind="stable")
    return times[order], scores[order]
