"""Adam with dropout, an L2 penalty and early stopping (Stolte et al., 3, steps I and II)."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ampel_blazar.anomaly.diagnostics import Losses
from ampel_blazar.anomaly.settings import AnomalySettings
from ampel_blazar.anomaly.stolte.tensorflow import keras, tf
from ampel_blazar.core import Floats

_PATIENCE = 3
_LEAST_GAIN = 0.005
_LONGEST_GRADIENT = 10.0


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
    variable = keras.Variable(weights, dtype="float32")
    adam = keras.optimizers.Adam(settings.learning_rate)
    adam.build([variable])

    @tf.function(autograph=False)
    def update(slope: Any) -> None:
        penalty = 2 * settings.l2 * variable
        adam.apply([tf.clip_by_norm(slope, _LONGEST_GRADIENT) + penalty])

    def evaluate(columns: Sequence[Floats], rows: Any, dropout: float) -> Any:
        kept = (rng.random((batch, 2, settings.hidden_units)) >= dropout) / (1 - dropout)
        inputs = variable.numpy(), kept, *(column[rows] for column in columns)
        return gradient(*(array.astype(np.float32) for array in inputs))

    def batches(count: int) -> Any:
        return np.resize(rng.permutation(count), (max(1, count // batch), batch))

    held_out = batches(len(validation[0]))
    best, trained, validated = weights, [], list[float]()
    for epoch in range(epochs):
        losses = []
        for rows in batches(len(training[0])):
            loss, slope = evaluate(training, rows, settings.dropout)
            update(slope)
            losses.append(loss)
        trained.append(float(np.mean(losses)))
        validated.append(float(np.mean([evaluate(validation, rows, 0)[0] for rows in held_out])))
        report((epoch + 1) / epochs)
        if validated[-1] == min(validated):
            best = variable.numpy().astype(float)
        if min(validated) > min(validated[:-_PATIENCE], default=np.inf) - _LEAST_GAIN:
            break
    return best, Losses(tuple(trained), tuple(validated))
