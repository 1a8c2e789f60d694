"""Ending a whole MPI job, with one message, when any rank fails."""

import os
import sys
import time
import traceback
from typing import Any, ClassVar, NoReturn

GRACE_SECONDS = 1.0
"""How long a failed rank listens for others that failed too."""
_FAILED, _SPOKEN = 1, 2

OPEN_MPI_LAUNCHER = "Open MPI's mpiexec"
# What each launcher tells its processes: (how many there are, which one this is).
_LAUNCHERS = {
    OPEN_MPI_LAUNCHER: ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    "an MPICH-style launcher": ("PMI_SIZE", "PMI_RANK"),
    "Slurm's srun": ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
}


def launched_as() -> tuple[str, int, int]:
    """The launcher's name, its process count and this process's number, read from the environment."""
    for name, (count, number) in _LAUNCHERS.items():
        # `srun --pty bash` counts all its tasks, but gives the shell to one.
        if count.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ:
            continue
        if os.environ.get(count, "").isdigit():
            return name, int(os.environ[count]), int(os.environ.get(number, "0"))
    return "", 1, 0


class Alarm:
    """A channel of its own, so that a failure can be told while other ranks are solving or waiting."""

    installed: ClassVar["Alarm | None"] = None

    def __init__(self, comm: Any) -> None:
        self._world, self._comm = comm, comm.Dup()

    @classmethod
    def install(cls, comm: Any) -> None:
        """From now on an uncaught exception on one rank ends all, instead of leaving them waiting."""
        alarm = cls.installed = cls(comm)
        sys.excepthook = lambda *error: alarm.end_job("".join(traceback.format_exception(*error)), 1)

    def end_job(self, message: str, code: int) -> NoReturn:
        """The lowest failed rank speaks. If all failed alike they exit in order; otherwise it aborts."""
        comm = self._comm
        rank, size = comm.Get_rank(), comm.Get_size()
        notices = [comm.isend(None, higher, _FAILED) for higher in range(rank + 1, size)]
        everyone = comm.Ibarrier()
        all_failed = _completes(everyone, GRACE_SECONDS)
        is_lowest = rank == 0 or not (all_failed or comm.Iprobe(tag=_FAILED))
        if is_lowest and not comm.Iprobe(tag=_SPOKEN):
            if not all_failed:
                notices += [comm.isend(None, lower, _SPOKEN) for lower in range(rank)]
            where = "" if all_failed else f" (rank {rank} of {size})"
            print(message.rstrip() + where, file=sys.stderr, flush=True)
            if not all_failed:
                # The launcher must pass the message on before it kills.
                time.sleep(0.2)
                self._abort(code)
        if not (all_failed or _completes(everyone, 10 * GRACE_SECONDS)):
            self._abort(code)
        for lower in range(rank):
            comm.recv(source=lower, tag=_FAILED)
        for notice in notices:
            notice.wait()
        sys.exit(code)

    def _abort(self, code: int) -> NoReturn:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        self._world.Abort(code)
        os._exit(code)


def _completes(request: Any, seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not (done := request.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    return done
