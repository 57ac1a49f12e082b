"""An AMPEL state, opened: its window and its model."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from ampel_blazar.broker.windows import Window
from ampel_blazar.core import Scores
from ampel_blazar.detectors import Findings
from ampel_blazar.store import Document, pack_scores

_Model = TypeVar("_Model")
_MODELS_KEPT = 5000
_opened: OrderedDict[int, Any] = OrderedDict()


class AmpelState:
    def __init__(self, datapoints: Iterable[Mapping[str, Any]]) -> None:
        bodies = {datapoint["id"]: datapoint["body"] for datapoint in datapoints}
        body = next(body for body in bodies.values() if "window" in body)
        self.window = Window.from_document(body["window"])
        self._batch = body["batch"]
        self._model = bodies[self.window.model]["model"] if self.window.model else {}

    def model(self, load: Callable[[dict[str, bytes]], _Model]) -> _Model:
        """The model, loaded from its files once in a process: a datapoint never changes."""
        key = self.window.model
        assert key is not None
        if key not in _opened:
            _opened[key] = load(dict(self._model["files"]))
            if len(_opened) > _MODELS_KEPT:
                _opened.popitem(last=False)
        _opened.move_to_end(key)
        model: _Model = _opened[key]
        return model

    @property
    def levels(self) -> dict[str, Document]:
        """Each band's characteristic level, found when the model was trained."""
        return dict(self._model["levels"])

    def result(
        self, findings: Findings, scores: Scores | None = None, **for_people: Any
    ) -> Document:
        """A T2 document's body. The publisher reads `batch`, `findings` and `scores`."""
        stored = findings.model_dump(mode="json", exclude_defaults=True)
        body = {"batch": self._batch, "findings": stored, **for_people}
        if scores:
            times = {"first": float(scores.mjd[0]), "last": float(scores.mjd[-1])}
            body["scores"] = {"stream": self.window.stream, **times, "data": pack_scores(scores)}
        return body
