"""Running studies of `trouble.py` in real processes."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from support.running import launcher

LIMIT, OPTIMUM = -55_000, -107_428.5714
"""The farmer's best expected cost under that limit, at alpha 0.8."""


def troubled_study(folder):
    shutil.copy(Path(__file__).with_name("trouble.py"), folder)
    study = folder / "study.toml"
    study.write_text(
        '[model]\ncreator = "trouble:creator"\n[scenarios]\ncount = 3\n'
        f"[risk]\nalpha = 0.8\ncvar_limit = {LIMIT}\n"
    )
    return study


def with_trouble(trouble):
    return dict(os.environ, TROUBLE=trouble)


def assert_certified(result, gap=None):
    """A plan that meets the limit and a bound below the optimum; with `gap`, both that close to it."""
    assert result["cvar"] <= LIMIT * (1 - 1e-6)
    assert result["lower_bound"] <= OPTIMUM + 0.01
    assert result["expected_cost"] >= OPTIMUM - 0.2
    if gap is not None:
        assert result["status"] == "optimal"
        assert result["expected_cost"] == pytest.approx(OPTIMUM, rel=gap)


def wait_until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, "the job hangs"
        time.sleep(0.02)


@contextmanager
def waiting_job(study, trouble, *words, ranks=1):
    """A running `decomp solve --json`, once its trouble has made it wait."""
    command = [*launcher(ranks), sys.executable, "-m", "decomp", "solve", study, "--json", *words]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=with_trouble(trouble), text=True, **pipes) as job:
        try:
            wait_until(lambda: study.with_name("waiting").exists() or job.poll() is not None)
            assert job.poll() is None, job.stderr.read()
            yield job
        finally:
            job.kill()
