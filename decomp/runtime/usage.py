"""The time in solvers and the memory that this process has used, and how much more it may have."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import psutil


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
    return min([int(psutil.virtual_memory().available), *cgroup_caps()])


def cgroup_caps(root: Path = Path("/")) -> list[int]:
    """The memory caps of this process's control groups and of those above them, in versions 1 and 2."""
    caps = []
    for line in _text(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, name = (
            root / "sys/fs/cgroup" / controllers,
            "memory.limit_in_bytes" if controllers else "memory.max",
        )
        # A container sees its own group as the top one, under a path that names the host's.
        inner = PurePosixPath(group.lstrip("/"))
        texts = [_text(mount / folder / name).strip() for folder in (inner, *inner.parents)]
        caps += [int(text) for text in texts if text.isdigit()]
    return caps


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
