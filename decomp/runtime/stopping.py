"""When to stop early: a time limit, or a signal."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from decomp.runtime.ranks import Ranks

INTERRUPTED = "interrupted"
"""Why a run stopped, if by a signal."""
STOP_REQUESTED = threading.Event()
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)]
_ECHO_SECONDS = 1.0


class Stopped(Exception):
    """Raised on all ranks at once. The best plan and bound so far stay valid."""


class Control:
    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self._deadline = math.inf
        self._finishing = False

    def allow(self, seconds: float | None) -> None:
        self._deadline = math.inf if seconds is None else time.monotonic() + seconds

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def due(self) -> bool:
        """On this rank alone. Once true it stays true, so a cut-short loop is caught by `stop_if_due`."""
        return not self._finishing and (STOP_REQUESTED.is_set() or self.seconds_left <= 0)

    def stop_if_due(self) -> None:
        """Collective."""
        if self._ranks.any(self.due()):
            signalled = self._ranks.any(STOP_REQUESTED.is_set())
            raise Stopped(INTERRUPTED if signalled else "time limit reached")

    @contextmanager
    def finishing(self) -> Iterator[None]:
        """For the one pass that turns the best relaxed plan into a real one, even after a stop."""
        self._finishing = True
        try:
            yield
        finally:
            self._finishing = False


@contextmanager
def stop_on_signals() -> Iterator[None]:
    """Ctrl-C, SIGTERM and SIGUSR1 ask for the best plan so far. A second Ctrl-C gives up at once."""
    first_at = math.inf

    def request_stop(number: int, frame: FrameType | None) -> None:
        nonlocal first_at
        # A launcher may pass on a signal that the terminal has already delivered.
        if number == signal.SIGINT and time.monotonic() - first_at > _ECHO_SECONDS:
            raise KeyboardInterrupt
        first_at = min(first_at, time.monotonic())
        STOP_REQUESTED.set()

    before = {number: signal.signal(number, request_stop) for number in _SIGNALS}
    try:
        yield
    finally:
        STOP_REQUESTED.clear()
        for number, handler in before.items():
            signal.signal(number, handler)
