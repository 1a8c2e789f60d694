"""When to stop early: a time limit, or a signal.

The solver back ends consult `due`, `seconds_left` and `raise_if_due` themselves, so no caller passes a
deadline on.
"""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from decomp.runtime.ranks import Ranks

INTERRUPTED = "interrupted"
"""Why a run stopped, if by a signal."""
TIME_LIMIT = "time limit reached"
STOP_REQUESTED = threading.Event()
_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)]
_ECHO_SECONDS = 1.0
_GRACE_SECONDS, _GRACE_SHARE = 3.0, 0.15
"""Finishing may take the longer of these past a stop. The rest of 5 s or 20% is for handing over."""
_GOVERNING: ContextVar[tuple["Control", ...]] = ContextVar("governing", default=())


class Stopped(Exception):
    """The run must end. The best plan and bound so far stay valid. Catch it outside `Ranks.together`."""


class Control:
    def __init__(self, ranks: Ranks) -> None:
        self._ranks = ranks
        self.allow(None)

    def allow(self, seconds: float | None) -> None:
        self._started = time.monotonic()
        self._deadline = math.inf if seconds is None else self._started + seconds
        self._reserved = 0.0
        self._finishing = False

    def reserve(self, seconds: float) -> None:
        """Stop early enough that finishing, which is expected to take this long, still ends in time."""
        self._reserved = seconds

    @property
    def seconds_left(self) -> float:
        now = time.monotonic()
        if STOP_REQUESTED.is_set() and now < self._deadline:
            self._deadline = now
        grace = max(_GRACE_SECONDS, _GRACE_SHARE * (self._deadline - self._started))
        return self._deadline - now + (grace if self._finishing else min(grace - self._reserved, 0.0))

    def due(self) -> bool:
        """On this rank alone. Once true it stays true, so a cut-short loop is caught by `stop_if_due`."""
        return self.seconds_left <= 0

    def stop_if_due(self) -> None:
        """Collective."""
        if self._ranks.any(self.due()):
            raise Stopped(INTERRUPTED if self._ranks.any(STOP_REQUESTED.is_set()) else TIME_LIMIT)

    @contextmanager
    def governing(self) -> Iterator[None]:
        """Collective. Inside, every solve obeys this control, and what one rank raises, all raise."""
        token = _GOVERNING.set((*_GOVERNING.get(), self))
        try:
            with self._ranks.together():
                yield
        finally:
            _GOVERNING.reset(token)

    @contextmanager
    def finishing(self) -> Iterator[None]:
        """Collective. `governing`, for the pass that makes a plan real: it may run a little past a stop."""
        with self.governing(), grace():
            yield


@contextmanager
def grace() -> Iterator[None]:
    """Inside, this rank's solves may run a little past a stop."""
    before = {control: control._finishing for control in _GOVERNING.get()}
    for control in before:
        control._finishing = True
    try:
        yield
    finally:
        for control, was in before.items():
            control._finishing = was


def seconds_left() -> float:
    """Until the governing controls want every solve ended."""
    return min((control.seconds_left for control in _GOVERNING.get()), default=math.inf)


def due() -> bool:
    return seconds_left() <= 0


def raise_if_due() -> None:
    """On this rank alone; `Control.governing` takes it to the others."""
    if due():
        raise Stopped(INTERRUPTED if STOP_REQUESTED.is_set() else TIME_LIMIT)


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
