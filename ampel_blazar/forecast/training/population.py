"""Training on many sources, and measuring the result on those that each network did not see."""

from collections.abc import Mapping, Sequence

import numpy as np

from ampel_blazar.core import InputError, LightCurve, Progress, no_progress
from ampel_blazar.forecast.campaigns import Record, tally
from ampel_blazar.forecast.flares import peak_bins
from ampel_blazar.forecast.forecaster import Forecaster, band_kind, fold_of, predict
from ampel_blazar.forecast.series import MIN_BINS, Series
from ampel_blazar.forecast.storage import Description
from ampel_blazar.forecast.training.examples import Examples, examples_of, is_bright

#: Each of this many networks is kept from one share of the sources.
FOLDS = 5
#: With fewer flares than this, nothing can be learnt or checked.
_LEAST_FLARES = 20
_THRESHOLDS = np.unique(
    np.concatenate([np.geomspace(1e-3, 0.05, 9), np.arange(1, 20) / 20]).round(4)
)


def train_forecaster(
    curves: Mapping[str, LightCurve],
    *,
    version: str = "custom",
    updates: int = 12_000,
    seed: int = 0,
    progress: Progress = no_progress,
) -> Forecaster:
    """Train a forecaster on a population of sources.

    Parameters
    ----------
    curves : mapping of str to LightCurve
        One light curve for each source, by the source's name.
    version : str, optional
        A name for the model.
    updates : int, optional
        The batches that each network is trained with.
    seed : int, optional
        Makes the result repeatable.
    progress : callable, optional
        Is told what is being done.

    Returns
    -------
    Forecaster
        The model, with its default threshold and its false-alarm rates.

    Raises
    ------
    InputError
        If the light curves hold too few flares.
    """
    sources = {name: Series.of(curves[name]) for name in sorted(curves)}
    sources = {name: series for name, series in sources.items() if len(series.steps) > MIN_BINS}
    flares = sum(int(peak_bins(series).sum()) for series in sources.values())
    if flares < _LEAST_FLARES:
        raise InputError(
            f"training needs {_LEAST_FLARES} flares or more, and these light curves hold {flares}"
        )
    from ampel_blazar.forecast.training.model import fit

    random = np.random.default_rng(seed)
    examples = {name: examples_of(series, 6, random) for name, series in sources.items()}
    networks = []
    for fold in range(FOLDS):
        seen = [part for name, part in examples.items() if fold_of(name, FOLDS) != fold]
        networks.append(fit(Examples.joined(seen), updates, seed * FOLDS + fold))
    judged = {name: series for name, series in sources.items() if is_bright(series)} or sources
    records = [
        Record.of(series, predict([networks[fold_of(name, FOLDS)]], series, series.steps)[1])
        for name, series in judged.items()
    ]
    description = Description(
        version=version,
        sources=len(sources),
        bands=tuple(sorted({band_kind(curves[name].band) for name in sources})),
        cadence_days=(1, 7),
        min_probability=_threshold_for_one_a_year(records),
        thresholds=tuple(_THRESHOLDS),
        false_per_year=_false_per_year(records),
    )
    return Forecaster(description, tuple(networks))


def _threshold_for_one_a_year(records: Sequence[Record]) -> float:
    tallies = (tally(records, percent / 100) for percent in range(1, 100))
    return min(tallies, key=lambda found: abs(found.alerts - found.years)).threshold


def _false_per_year(records: Sequence[Record]) -> tuple[float, ...]:
    tallies = [tally(records, threshold) for threshold in _THRESHOLDS]
    # One more than was counted, so that a rate is never said to be below what the data can show.
    rates = [(found.false_alerts + 1) / found.years for found in tallies]
    return tuple(float(f"{rate:.3g}") for rate in np.maximum.accumulate(rates[::-1])[::-1])
