"""A band's forecast at one step, as notices and tonight's list quote it."""

from collections.abc import Collection, Iterable

import numpy as np

from ampel_blazar.core import Scores
from ampel_blazar.detectors.findings import Record
from ampel_blazar.forecast import HORIZON_DAYS, Forecast

#: The measure of the scores that hold a forecast.
_MEASURE = "p_peak"
_OTHERS = ("p_high", "usual_flux", "flux_10", "flux_50", "flux_90")


class Outlook(Record):
    """The numbers are those of `Forecast`."""

    mjd: float
    band: str
    unit: str
    calibrated: bool
    p_high: float
    p_peak: float
    usual_flux: float
    flux_10: float
    flux_50: float
    flux_90: float

    @classmethod
    def at(cls, scores: Scores, mjd: float = np.inf) -> "Outlook | None":
        """The newest step up to a time, if these scores are a forecast and have one."""
        row = int(np.searchsorted(scores.mjd, mjd, "right")) - 1
        if row < 0 or scores.measure != _MEASURE:
            return None
        numbers = {name: column[row] for name, column in scores.others.items()}
        numbers |= {"mjd": scores.mjd[row], "p_peak": scores.value[row]}
        return cls.model_validate(numbers | {"band": scores.band, "unit": scores.unit})


def forecast_scores(forecast: Forecast, threshold: float = 1) -> Scores:
    """The steps that have numbers. Their score is `p_peak`."""
    size = len(forecast)
    others = {name: getattr(forecast, name) for name in _OTHERS}
    others["calibrated"] = np.full(size, float(forecast.calibrated))
    columns = forecast.mjd, forecast.p_peak, np.full(size, threshold), np.zeros(size, bool)
    scores = Scores(_MEASURE, *columns, forecast.band, others, forecast.unit)
    return scores[np.isfinite(forecast.p_peak)]


def leading_outlook(
    outlooks: Iterable[Outlook | None], mjd: float, bands: Collection[str] = ()
) -> Outlook | None:
    """Of those that hold at a time: a calibrated one, then one of these bands, then the newest."""
    holding = (each for each in outlooks if each and mjd - HORIZON_DAYS < each.mjd <= mjd)
    return max(holding, key=lambda o: (o.calibrated, o.band in bands, o.mjd, o.band), default=None)
