"""Messages of any size arrive whole, and no rank of several forks."""

import psutil
import pytest
from support import ROOT
from support.running import python

BOTH_ROUTES = """
import numpy as np
from decomp.runtime import ranks as module

ranks = module.world()
def of(rank):
    return np.random.default_rng(rank).normal(size=(1 + 20_000 * rank, 3))

for module.LARGE_BYTES in (module.LARGE_BYTES, 800):
    own, everyone = of(ranks.rank), [of(rank) for rank in range(3)]
    np.testing.assert_equal(ranks.gather(own), everyone)
    np.testing.assert_equal(ranks.collect(own), everyone if ranks.is_root else [])
    np.testing.assert_equal(ranks.deal(lambda: everyone), own)
    np.testing.assert_equal(ranks.from_root(lambda: everyone), everyone)
    assert all(part.flags.writeable for part in ranks.gather(own) + ranks.from_root(lambda: everyone))
    assert ranks.any(ranks.rank == 2) is True and ranks.any(False) is False
    terms = [of(1)[50 * rank :][:333].T * 10.0**rank for rank in range(3)]
    total = ranks.sum(terms[ranks.rank])
    np.testing.assert_allclose(total, sum(terms), atol=1e-12)
    assert len(set(ranks.gather(total.tobytes()))) == 1
"""
PAST_2_GIB = """
import numpy as np
from decomp.runtime.ranks import world

ranks, count = world(), 2**28 + 5
def large():
    values = np.zeros(count)
    values[-1] = 7
    return values
def is_whole(values):
    return len(values) == count and values[-1] == 7

assert is_whole(ranks.from_root(large))
assert is_whole(ranks.deal(lambda: [large(), large()]))
assert is_whole(ranks.gather(large() if ranks.rank else None)[1])
assert all(map(is_whole, ranks.collect(large() if ranks.rank else None)[1:]))
assert is_whole(ranks.sum(large()) / 2)
"""
NO_FORK = """
import os
from functools import partial
import numpy as np
from decomp.runtime import usage
from decomp.runtime.forked import run_stoppable
from decomp.runtime.ranks import world

ranks, forks = world(), []
os.register_at_fork(before=lambda: forks.append(1))
ballast = np.ones(10**7)
if ranks.is_root:
    assert run_stoppable(os.getpid, is_long=False) == os.getpid()
    assert run_stoppable(partial(eval, "len(b'x' * 10**8) and __import__('os').getppid()")) == os.getpid()
    assert usage.peak_megabytes() > 80 + 100
    try:
        run_stoppable(partial(exec, "from mpi4py import MPI"))
    except ImportError:
        forks.append("kept out of the job")
assert ranks.gather(forks) == [["kept out of the job"], []]
"""


def passes(program, ranks):
    finished = python("-c", program, ranks=ranks, cwd=ROOT)
    assert finished.returncode == 0, finished.stderr


def test_small_and_large_messages_give_the_same():
    passes(BOTH_ROUTES, 3)


@pytest.mark.exhaustive
@pytest.mark.skipif(psutil.virtual_memory().available < 14e9, reason="needs 14 GB")
def test_messages_past_2_gib():
    """MPICH has MPI-4's large counts. `tests/open_mpi.sh` runs this on a library without them."""
    passes(PAST_2_GIB, 2)


def test_a_rank_of_several_spawns_its_solver():
    passes(NO_FORK, 2)
