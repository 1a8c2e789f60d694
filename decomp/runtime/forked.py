"""Running a solver that cannot be interrupted in a child process, which can."""

import ctypes
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from decomp.runtime.errors import SolverError
from decomp.runtime.ranks import world
from decomp.runtime.stopping import raise_if_due
from decomp.runtime.usage import IN_SOLVERS, count_spawned, own_peak_megabytes

T = TypeVar("T")
CAN_FORK = sys.platform == "linux"
_PR_SET_PDEATHSIG = 1
_POLL_SECONDS = 0.05
_DIED = "the solver's process died, most likely for lack of memory"
# Not by `multiprocessing`, which would run the user's script again in the child.
_SERVE = (
    "import sys; sys.path[:] = sys.argv[1:]; "
    # The child has its rank's environment, and would try to join the job under the same number.
    "sys.modules['mpi4py'] = None; "
    "from decomp.runtime.forked import serve; serve()"
)


def run_stoppable(work: Callable[[], T], *, is_long: bool = True) -> T:
    """The result of `work`, which must be picklable. Raises `Stopped` at the deadline or on a signal.

    Without fork, a child takes a second to start, so only work that `is_long` gets one.
    """
    # A fork copies pages that InfiniBand has pinned. `subprocess` uses vfork, which copies none.
    forks = CAN_FORK and world().size == 1
    if not (forks or is_long):
        return work()
    with IN_SOLVERS.running():
        outcome = _forked(work) if forks else _spawned(work)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _forked(work: Callable[[], T]) -> T | Exception:
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_child, args=(work, sender))
    with warnings.catch_warnings():
        # The child calls neither MPI nor anything else that another thread could hold a lock of.
        warnings.simplefilter("ignore", DeprecationWarning)
        child.start()
    sender.close()
    try:
        while not receiver.poll(_POLL_SECONDS):
            raise_if_due()
        return receiver.recv()
    except EOFError:
        raise SolverError(_DIED) from None
    finally:
        child.kill()
        child.join()
        receiver.close()


def _child(work: Callable[[], T], sender: Connection) -> None:
    _end_with_parent()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    # HiGHS keeps workers per thread, and would wait forever for those that the fork left behind.
    with ThreadPoolExecutor(1) as fresh:
        sender.send(fresh.submit(_outcome, work).result())


def _end_with_parent() -> None:
    """Even if that is killed outright, and while a solver holds Python's lock."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def _spawned(work: Callable[[], T]) -> T | Exception:
    command = [sys.executable, "-c", _SERVE, *sys.path]
    # Outside the terminal's process group, so that Ctrl-C reaches the parent alone.
    apart = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    child: Any = subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True, creationflags=apart
    )

    def exchange() -> tuple[T | Exception, float]:
        pickle.dump(work, child.stdin, pickle.HIGHEST_PROTOCOL)
        child.stdin.flush()
        return pickle.load(child.stdout)

    with suppress(BrokenPipeError), child, ThreadPoolExecutor(1) as pool:
        answer = pool.submit(exchange)
        try:
            while not wait([answer], _POLL_SECONDS).done:
                raise_if_due()
        finally:
            child.kill()
    if answer.exception():
        # Closing the pipe of a killed child may have hidden the stop.
        raise_if_due()
        raise SolverError(_DIED)
    outcome, megabytes = answer.result()
    count_spawned(megabytes)
    return outcome


def serve() -> None:
    """The spawned child: work comes on standard input, whose end means that the parent is gone."""
    _end_with_parent()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    work = pickle.load(sys.stdin.buffer)

    def leave_with_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()
    pickle.dump((_outcome(work), own_peak_megabytes()), answers)
    answers.flush()


def _outcome(work: Callable[[], T]) -> T | Exception:
    try:
        return work()
    except Exception as error:
        return error
