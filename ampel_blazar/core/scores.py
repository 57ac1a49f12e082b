"""What a detector made of each step, kept so that people can see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from ampel_blazar.core.types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Scores:
    """One row for each step. Build one with `of`.

    Parameters
    ----------
    measure : str
        What is scored. "far_per_year" alarms below its threshold, and the others above.
    mjd, value, threshold : numpy.ndarray
        Each step's MJD, its score, and the threshold that held for it.
    ignored : numpy.ndarray
        Whether the step could raise no alarm, whatever its score.
    band : str, optional
        For a detector that scores each band alone.
    others : mapping, optional
        Further numbers for each step, by name.
    unit : str, optional
        The unit of any fluxes among those.
    """

    measure: str
    mjd: Floats
    value: Floats
    threshold: Floats
    ignored: Bools
    band: str = ""
    others: Mapping[str, Floats] = field(default_factory=dict)
    unit: str = ""

    COLUMNS: ClassVar = ("mjd", "value", "threshold", "ignored")

    @classmethod
    def of(
        cls,
        measure: str,
        mjd: Sequence[float] | Floats,
        value: Sequence[float | None] | Floats,
        threshold: float,
        ignored: Sequence[bool] | Bools | bool = False,
        band: str = "",
    ) -> Self:
        """Scores that share one threshold."""
        times, values = np.array(mjd, dtype=float), np.array(value, dtype=float)
        flags = np.full(len(times), ignored, dtype=bool)
        return cls(measure, times, values, np.full(len(times), float(threshold)), flags, band)

    def __len__(self) -> int:
        return len(self.mjd)

    def __getitem__(self, rows: Bools | Ints) -> Self:
        others = {name: column[rows] for name, column in self.others.items()}
        columns: dict[str, Any] = {name: getattr(self, name)[rows] for name in self.COLUMNS}
        return replace(self, others=others, **columns)


def merge_scores(versions: Sequence[Scores]) -> Scores:
    """From results, oldest first. The last word on a step holds, and the last measure."""
    last = versions[-1]
    alike = [scores for scores in versions[::-1] if scores.measure == last.measure]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(s, name) for s in alike]) for name in Scores.COLUMNS
    }
    others = {name: np.concatenate([s.others[name] for s in alike]) for name in last.others}
    joined = replace(last, others=others, **columns)
    return joined[np.unique(joined.mjd, return_index=True)[1]]
