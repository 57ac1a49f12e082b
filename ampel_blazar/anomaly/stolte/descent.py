"""Adam with dropout, an L2 penalty and early stopping (Stolte et al., 3, steps I and II)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ampel_blazar.anomaly.settings import AnomalySettings
from ampel_blazar.core import Floats

_PATIENCE = 3
_LEAST_GAIN = 0.005
_LONGEST_GRADIENT = 10.0


@dataclass(frozen=True)
class Losses:
    """The mean loss of each epoch."""

    training: tuple[float, ...]
    validation: tuple[float, ...]


def descend(
    gradient: Callable[..., Any],
    weights: Floats,
    training: Sequence[Floats],
    validation: Sequence[Floats],
    *,
    settings: AnomalySettings,
    batch: int,
    epochs: int,
    rng: np.random.Generator,
    report: Callable[[float], None],
) -> tuple[Floats, Losses]:
    """The weights of the epoch with the lowest validation loss."""

    def evaluate(columns: Sequence[Floats], rows: Any, dropout: float) -> tuple[float, Floats]:
        kept = (rng.random((batch, 2, settings.hidden_units)) >= dropout) / (1 - dropout)
        inputs = weights, kept, *(column[rows] for column in columns)
        loss, slope = gradient(*(array.astype(np.float32) for array in inputs))
        return float(loss), np.asarray(slope, dtype=float)

    def batches(count: int) -> Any:
        return np.resize(rng.permutation(count), (max(1, count // batch), batch))

    held_out = batches(len(validation[0]))
    momentum, energy, updates = np.zeros_like(weights), np.zeros_like(weights), 0
    best, trained, validated = weights, [], list[float]()
    for epoch in range(epochs):
        losses = []
        for rows in batches(len(training[0])):
            loss, slope = evaluate(training, rows, settings.dropout)
            slope /= max(1.0, float(np.linalg.norm(slope)) / _LONGEST_GRADIENT)
            slope += 2 * settings.l2 * weights
            updates += 1
            momentum += 0.1 * (slope - momentum)
            energy += 0.001 * (slope**2 - energy)
            rate = settings.learning_rate * np.sqrt(1 - 0.999**updates) / (1 - 0.9**updates)
            weights = weights - rate * momentum / (np.sqrt(energy) + 1e-7)
            losses.append(loss)
        trained.append(float(np.mean(losses)))
        validated.append(float(np.mean([evaluate(validation, rows, 0)[0] for rows in held_out])))
        report((epoch + 1) / epochs)
        if validated[-1] == min(validated):
            best = weights
        if min(validated) > min(validated[:-_PATIENCE], default=np.inf) - _LEAST_GAIN:
            break
    return best, Losses(tuple(trained), tuple(validated))
