"""Signs of life from work that is too long to be silent."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

BEAT_SECONDS = 1.0


@contextmanager
def beating(beat: Callable[[float], None] | None) -> Iterator[None]:
    """Inside, another thread calls `beat` with the seconds so far, about once a second."""
    if beat is None:
        yield
        return
    started, ended = time.monotonic(), threading.Event()

    def keep_beating() -> None:
        while not ended.wait(BEAT_SECONDS):
            beat(time.monotonic() - started)

    thread = threading.Thread(target=keep_beating, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
