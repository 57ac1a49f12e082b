"""Knowing that a stop was asked for, also when AMPEL's own handlers took the signal."""

import select
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Stopped(BaseException):
    """Leaves long work at once. It is no `Exception`, so that AMPEL lets it through."""


class StopRequest:
    def __init__(self, wakeups: socket.socket) -> None:
        self._wakeups = wakeups

    def wait(self, seconds: float = 0) -> bool:
        """Rest until a stop is asked for or the time is up, and say which."""
        return bool(select.select([self._wakeups], [], [], seconds)[0])

    def check(self) -> None:
        if self.wait():
            raise Stopped


@contextmanager
def stop_request() -> Iterator[StopRequest]:
    """Python writes a byte for every signal that it handles, whoever's handler is installed."""
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    with reader, writer:
        handlers = {number: signal.signal(number, lambda *_: None) for number in _STOP_SIGNALS}
        earlier = signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        try:
            yield StopRequest(reader)
        finally:
            signal.set_wakeup_fd(earlier)
            for number, handler in handlers.items():
                signal.signal(number, handler)
