"""Windows: the steps to score, together with the bounded history that they depend on."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from ampel_blazar.anomaly import AnomalySettings, history_start
from ampel_blazar.core import Counts, Floats, LightCurve, Measurements
from ampel_blazar.store import Document, StoredModel, pack, unpack

#: The block analyses look at this many points of a band, or rows of counts.
BLOCK_ROWS = 300
#: These keep a window and its result far below MongoDB's 16 MB.
_MOST_STEPS = 5000
_MOST_CELLS = 100_000


@dataclass(frozen=True)
class Window:
    """Asks for a verdict on the times in (after, until]."""

    stream: Literal["counts", "curves", "events"]
    measurements: Measurements
    after: float = 0
    until: float = 0
    #: The datapoint that holds the model to score with.
    model: int | None = None

    def to_document(self) -> Document:
        times = {"after": self.after, "until": self.until}
        return {"stream": self.stream, "model": self.model, **times, **pack(self.measurements)}

    @classmethod
    def from_document(cls, stored: Document) -> Self:
        measurements = unpack(stored)
        return cls(
            stored["stream"], measurements, stored["after"], stored["until"], stored["model"]
        )


def count_windows(
    rows: Counts, first: float, last: float, history: int, editions: Sequence[StoredModel]
) -> Iterator[Window]:
    """The observations from `first` to `last`, and the later ones whose history they are in."""
    steps = rows.stop[np.searchsorted(rows.stop, first) : len(rows.until(last)) + history]
    size = max(1, min(_MOST_STEPS, _MOST_CELLS // len(rows.bins)))
    for after, until, model in _portions(steps, size, editions):
        part = rows[max(0, len(rows.until(after)) - history) : len(rows.until(until))]
        yield Window("counts", Measurements(counts=part), after, until, model)


def curve_windows(
    curves: Sequence[LightCurve],
    first: float,
    settings: AnomalySettings,
    editions: Sequence[StoredModel],
) -> Iterator[Window]:
    """Every step from `first` on."""
    steps = np.unique(np.concatenate([curve.stop[curve.stop >= first] for curve in curves]))
    for after, until, model in _portions(steps, _MOST_STEPS, editions):
        parts = []
        for curve in curves:
            for_blocks = max(0, len(curve.until(after)) - BLOCK_ROWS)
            start = min(history_start(curve, after, settings), for_blocks)
            parts.append(curve.until(until)[start:])
        yield Window("curves", Measurements(curves=tuple(filter(len, parts))), after, until, model)


def _portions(
    steps: Floats, size: int, editions: Sequence[StoredModel]
) -> Iterator[tuple[float, float, int]]:
    """Ranges of at most `size` steps, each with the one model that is in force throughout."""
    edges = np.searchsorted(steps, [*(edition.since for edition in editions), math.inf], "right")
    for edition, begin, end in zip(editions, edges, edges[1:], strict=False):
        for start in range(begin, end, size):
            after = math.nextafter(steps[start], -math.inf)
            yield after, float(steps[min(start + size, end) - 1]), edition.datapoint
