"""AMPEL doing nothing: one datapoint an alert, and a T2 unit that returns a constant."""

import time
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

from ampel.abstract.AbsStateT2Unit import AbsStateT2Unit
from ampel.alert.AlertConsumer import AlertConsumer
from ampel.alert.AmpelAlert import AmpelAlert
from ampel.base.AuxUnitRegister import AuxUnitRegister
from ampel.t2.T2Worker import T2Worker

from ampel_blazar.broker.config import build_context, run_process
from ampel_blazar.channel.definition import Channel


class T2Nothing(AbsStateT2Unit):
    def process(self, compound: Any, datapoints: Iterable[Any]) -> Any:
        return {"done": True}


_UNITS = {
    "T2Nothing": (__name__, ["LogicalUnit"]),
    "NoShaper": ("ampel.dev.NoShaper", ["LogicalUnit"]),
    "T1SimpleCombiner": ("ampel.t1.T1SimpleCombiner", ["LogicalUnit"]),
    "UnitTestAlertSupplier": ("ampel.dev.UnitTestAlertSupplier", []),
}


class Baseline:
    """It has no T3, and no history in its states."""

    def __init__(self, channel: Channel, uri: str) -> None:
        context = build_context(channel, uri)
        for name, (module, bases) in _UNITS.items():
            context.config.get()["unit"][name] = {"fqn": module, "base": bases, "version": "1"}
        AuxUnitRegister.initialize(context.config)
        common = {"context": context, "log_profile": "blazar", "raise_exc": True}
        combine = [{"unit": "T1SimpleCombiner", "state_t2": [{"unit": "T2Nothing"}]}]
        self._consumer = AlertConsumer(
            process_name="t0",
            supplier={"unit": "UnitTestAlertSupplier", "config": {"alerts": []}},
            shaper="NoShaper",
            directives=[{"channel": channel.channel, "ingest": {"combine": combine}}],
            **common,
        )
        self._worker = T2Worker(process_name="t2", send_beacon=False, **common)
        self._ids = count(1)
        self.close = context.db.close

    def round(self, stocks: Sequence[str]) -> float:
        alerts = [
            AmpelAlert(number, stock, [{"id": number, "stock": stock, "body": {"value": 1}}])
            for stock, number in zip(stocks, self._ids, strict=False)
        ]
        self._consumer.alert_supplier.it = iter(alerts)
        began = time.perf_counter()
        assert run_process(self._consumer) == run_process(self._worker) == len(stocks)
        return time.perf_counter() - began
