"""Running the real command, under the real mpiexec."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest


def launcher(ranks):
    """The words that start `ranks` processes. MPIEXEC names another launcher, with its flags."""
    if ranks == 1:
        return []
    if chosen := os.environ.get("MPIEXEC"):
        return [*chosen.split(), "-n", str(ranks)]
    found = shutil.which(
        "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    )
    if found is None:
        pytest.skip("no mpiexec: install the mpich extra")
    return [found, "-n", str(ranks)]


def python(*words, ranks=1, **options):
    command = [*launcher(ranks), sys.executable, *map(str, words)]
    # An explicit environment leaves out what MPI may have set behind Python's back in this process.
    options = {"env": dict(os.environ), "timeout": 600, "stdin": subprocess.DEVNULL} | options
    return subprocess.run(command, capture_output=True, text=True, **options)


def decomp(*words, ranks=1, **options):
    return python("-m", "decomp", *words, ranks=ranks, **options)


def decomp_json(*words, ranks=1, code=0, **options):
    finished = decomp(*words, "--json", ranks=ranks, **options)
    assert finished.returncode == code, finished.stderr
    return json.loads(finished.stdout)
