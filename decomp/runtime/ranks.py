"""The processes of a job. With no MPI library there is one, and nothing here needs MPI."""

import os
import pickle
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache, cached_property
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from decomp.runtime.abort import GRACE_SECONDS, OPEN_MPI_LAUNCHER, Alarm, launched_as
from decomp.runtime.errors import DecompError, InputError

T = TypeVar("T")
LARGE_BYTES = 2**26
"""Far below the 2 GiB at which MPI's counts end before MPI-4."""


class Ranks:
    """Every method that communicates is collective: all ranks must call it, in the same order."""

    def __init__(self, comm: Any = None) -> None:
        self.comm = comm
        self.rank: int = 0 if comm is None else comm.Get_rank()
        self.size: int = 1 if comm is None else comm.Get_size()
        self._shared: BaseException | None = None

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def share(self, count: int) -> range:
        """This rank's part of `count` items."""
        return self.shares(count)[self.rank]

    def shares(self, count: int) -> list[range]:
        """The root, which has other work, never gets the most."""
        return [
            range(rank * count // self.size, (rank + 1) * count // self.size) for rank in range(self.size)
        ]

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        if self.size == 1:
            return [value]
        comm, packed = self._packed(value)
        return [pickle.loads(part) for part in comm.allgather(packed)]

    def collect(self, value: T) -> list[T]:
        """Every rank's value, on the root alone."""
        if self.size == 1:
            return [value]
        comm, packed = self._packed(value)
        return [pickle.loads(part) for part in comm.gather(packed) or []]

    def merge(self, values: dict[int, T]) -> dict[int, T]:
        """The union of every rank's entries, in key order."""
        return _union(self.gather(values))

    def merge_at_root(self, values: dict[int, T]) -> dict[int, T]:
        """Like `merge` on the root. Any other rank keeps only its own entries."""
        return _union(self.collect(values) or [values])

    def any(self, flag: bool) -> bool:
        return bool(flag) if self.size == 1 else self._meet(count=bool(flag)) > 0

    def sum(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        if self.size == 1:
            return values
        self._meet()
        own = np.ascontiguousarray(values, dtype=np.float64).ravel()
        total, step = np.empty_like(own), LARGE_BYTES // own.itemsize
        for start in range(0, len(own), step):
            # Reduced on one rank, so that all see the same rounding and take the same branches.
            self.comm.Reduce(own[start : start + step], total[start : start + step])
            self.comm.Bcast(total[start : start + step])
        return total.reshape(np.shape(values))

    def from_root(self, work: Callable[[], T]) -> T:
        """Do `work` on the root alone and give every rank its result, or raise its exception on all."""
        if self.size == 1:
            return work()
        with self._sharing():
            outcome = work() if self.is_root else None
        return cast(T, self._unlimited.bcast(outcome))

    @contextmanager
    def together(self) -> Iterator[None]:
        """An exception that one rank raises inside is raised on all, at the others' next collective."""
        if self.size == 1:
            yield
            return
        # A rank that failed before it came here must not be met inside, where the others might catch that.
        self._meet()
        with self._sharing():
            yield

    @contextmanager
    def _sharing(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            if error is self._shared:
                raise
            self._meet(error)
        self._meet()

    def deal(self, work: Callable[[], Sequence[T]]) -> T:
        """Like `from_root`, but `work` gives an item for each rank, and each gets only its own."""
        items: list[T] = []
        self.from_root(lambda: items.extend(work()))
        received = self._unlimited.scatter([None, *items[1:]]) if self.size > 1 else None
        return items[0] if self.is_root else cast(T, received)

    @cached_property
    def _unlimited(self) -> Any:
        """The same ranks, for messages of any size. It gathers rank by rank, which is slow on many."""
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.comm)

    def _packed(self, value: object) -> tuple[Any, bytes | pickle.PickleBuffer]:
        """Collective. The communicator that suits all ranks' values together, and this one for it to send."""
        packed = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        if self._meet(count=len(packed)) < LARGE_BYTES:
            return self.comm, packed
        return self._unlimited, pickle.PickleBuffer(packed)

    def _meet(self, failure: BaseException | None = None, count: int = 0) -> int:
        """Wait asleep. MPI's own waiting spins, and takes the core from a rank that still works.

        Every collective starts here, so this is where a failed rank finds the others, wherever they are.
        Gives the sum of all ranks' `count`.
        """
        own, total = np.array([failure is not None, count], dtype=np.int64), np.zeros(2, dtype=np.int64)
        request, pause = self.comm.Iallreduce(own, total), 2e-5
        while not request.Test():
            time.sleep(pause)
            pause = min(pause * 1.3, 2e-3)
        self._shared = None
        if total[0]:
            failures = self._unlimited.allgather(None if failure is None else _portable(failure))
            lowest = next(rank for rank, found in enumerate(failures) if found is not None)
            shared = self._shared = (
                failure if lowest == self.rank and failure is not None else failures[lowest]
            )
            if lowest:
                shared.add_note(f"(rank {lowest} of {self.size})")
            raise shared
        return int(total[1])


def _portable(error: BaseException) -> BaseException:
    """The exception, or its words where it would not survive the way to another rank."""
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return (DecompError if isinstance(error, DecompError) else RuntimeError)(str(error))


def _union(parts: list[dict[int, T]]) -> dict[int, T]:
    return dict(sorted({key: value for part in parts for key, value in part.items()}.items()))


@cache
def world() -> Ranks:
    """All processes of this job."""
    try:
        MPI = _load_mpi()
    except (ImportError, RuntimeError):
        # mpi-sppy falls back to one process on ImportError, but crashes on mpi4py's RuntimeError.
        sys.modules["mpi4py.MPI"] = None  # type: ignore[assignment]
        _refuse_separate_jobs("no MPI library could be loaded, so all would do the same work")
        return Ranks()
    if MPI.COMM_WORLD.Get_size() == 1:
        _refuse_separate_jobs(f"mpi4py uses {MPI.get_vendor()[0]}, which runs each as a job of its own")
        return Ranks(MPI.COMM_WORLD)
    Alarm.install(MPI.COMM_WORLD)
    return Ranks(MPI.COMM_WORLD.Dup())


def _load_mpi() -> Any:
    # MPICH aborts as it starts under Open MPI's launcher, so there the library is looked at first.
    look_first = launched_as()[0] == OPEN_MPI_LAUNCHER and "mpi4py.MPI" not in sys.modules
    # Not through `mpi4py.rc`, since Pyomo starts MPI the moment that mpi4py is imported.
    settings = {"MPI4PY_RC_INITIALIZE": "0", "MPI4PY_RC_FINALIZE": "1"} if look_first else {}
    with warnings.catch_warnings(), ExitStack() as undo:
        for name in settings.keys() - os.environ.keys():
            os.environ[name] = settings[name]
            undo.callback(os.environ.pop, name)
        # Every process would print this, ahead of our one message.
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")
        from mpi4py import MPI
    if look_first and not MPI.Is_initialized():
        if MPI.get_vendor()[0] == "MPICH" and "MPIR_CVAR_PMI_VERSION" not in os.environ:
            _refuse_separate_jobs("mpi4py uses MPICH, which cannot join them into one job")
        MPI.Init_thread()
    return MPI


def _refuse_separate_jobs(reason: str) -> None:
    launcher, count, number = launched_as()
    if count > 1:
        if number:
            # Only the first process speaks, and a launcher may kill it as soon as another exits.
            time.sleep(3 * GRACE_SECONDS)
        raise InputError(
            f"{launcher} started {count} processes, but {reason}. "
            "Launch with the mpiexec of the MPI library that mpi4py loads; for srun, set --mpi=pmi2 or pmix."
        )
