"""The time in solvers and the memory that this process has used, and how much more it may have."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

_CGROUP_ROOT = Path("/sys/fs/cgroup")


class Stopwatch:
    def __init__(self) -> None:
        self.seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        started = time.perf_counter()
        try:
            yield
        finally:
            self.seconds += time.perf_counter() - started


IN_SOLVERS = Stopwatch()


def peak_megabytes() -> float:
    """Of this process, or of a solver process that it forked, whose figure includes the inherited pages."""
    if sys.platform == "win32":
        return float(psutil.Process().memory_info().peak_wset) / 1e6
    import resource

    own, forked = (resource.getrusage(w).ru_maxrss for w in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    if sys.platform == "linux":
        # Linux starts `ru_maxrss` at the peak of whichever process launched this one.
        own = int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    return max(own, forked) * (1 if sys.platform == "darwin" else 1024) / 1e6


def available_bytes() -> int:
    """Free memory, or the cap that a container or a Slurm job sets, if that is less."""
    caps = [int(psutil.virtual_memory().available)]
    try:
        group = _CGROUP_ROOT / Path("/proc/self/cgroup").read_text().rpartition("::")[2].strip().lstrip("/")
        files = [folder / "memory.max" for folder in (group, *group.parents)]
        caps += [
            int(text) for file in files if file.is_file() and (text := file.read_text().strip()).isdigit()
        ]
    except OSError:
        pass
    return min(caps)
