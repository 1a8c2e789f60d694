"""Running a solver that cannot be interrupted in a child process, which can."""

import ctypes
import multiprocessing
import signal
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import TypeVar

from decomp.runtime.errors import SolverError
from decomp.runtime.usage import IN_SOLVERS

T = TypeVar("T")
_PR_SET_PDEATHSIG = 1


def run_stoppable(work: Callable[[], T], due: Callable[[], bool]) -> T | None:
    """The result of `work`, or None if `due` turns true first."""
    if sys.platform != "linux":
        return work()
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_child, args=(work, sender))
    with warnings.catch_warnings():
        # The child calls neither MPI nor anything else that another thread could hold a lock of.
        warnings.simplefilter("ignore", DeprecationWarning)
        child.start()
    sender.close()
    try:
        with IN_SOLVERS.running():
            while not receiver.poll(0.05):
                if due():
                    return None
        outcome = receiver.recv()
    except EOFError:
        raise SolverError("the solver's process died, most likely for lack of memory") from None
    finally:
        child.kill()
        child.join()
        receiver.close()
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _child(work: Callable[[], T], sender: Connection) -> None:
    # Never outlive a parent that is killed outright.
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        # HiGHS keeps workers per thread, and would wait forever for those that the fork left behind.
        with ThreadPoolExecutor(1) as fresh:
            sender.send(fresh.submit(work).result())
    except Exception as error:
        sender.send(error)
