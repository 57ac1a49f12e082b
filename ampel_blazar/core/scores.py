"""What a detector made of each step, kept so that people can see it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np

from ampel_blazar.core.types import Bools, Floats, Ints

Measure: TypeAlias = Literal["d_max", "far_per_year", "sigma"]


@dataclass(frozen=True, eq=False)
class Scores:
    """One row for each step. `far_per_year` alarms below its threshold, the others above."""

    measure: Measure
    mjd: Floats
    value: Floats
    threshold: Floats
    #: The change was of a kind on which the channel raises no alarm.
    ignored: Bools

    COLUMNS: ClassVar = ("mjd", "value", "threshold", "ignored")

    @classmethod
    def of(
        cls,
        measure: Measure,
        mjd: Sequence[float] | Floats,
        value: Sequence[float | None] | Floats,
        threshold: float,
        ignored: Sequence[bool] | bool = False,
    ) -> Self:
        times, values = np.array(mjd, dtype=float), np.array(value, dtype=float)
        flags = np.full(len(times), ignored, dtype=bool)
        return cls(measure, times, values, np.full(len(times), float(threshold)), flags)

    def __len__(self) -> int:
        return len(self.mjd)

    def __getitem__(self, rows: Bools | Ints) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in self.COLUMNS})


def merge_scores(versions: Sequence[Scores]) -> Scores:
    """From results, oldest first. The last word on a step holds, and the last measure."""
    newest_first = [scores for scores in versions[::-1] if scores.measure == versions[-1].measure]
    columns = (np.concatenate([getattr(s, name) for s in newest_first]) for name in Scores.COLUMNS)
    joined = Scores(versions[-1].measure, *columns)
    return joined[np.unique(joined.mjd, return_index=True)[1]]
