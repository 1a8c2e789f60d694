"""`decomp scale`, the ledger behind `--resume` and `--part`, and `--count`."""

import json
import os
import shlex
import signal
import subprocess
import sys
import time

import pandas as pd
import psutil
import pytest
from support.running import decomp_json, launcher

import decomp
from decomp import InputError
from decomp.commands.scale import child as scale_child
from decomp.commands.scale.core import Cell, Measurement, Scaling, grid
from decomp.output.sweep_store import open_sweep, share

STUDY = """
[model]
kind = "bess"
[stages]
first_stage_market = "DA"
[prices]
synthetic = true
hours = 6
[scenarios]
count = 3
"""
# A launcher that starts no solve, and goes wrong in a way that depends on the count.
FAULTY = """
import os, pathlib, sys, time
if "--count=1" in sys.argv:
    print("decomp: too large", file=sys.stderr)
    sys.exit(2)
if "--count=2" in sys.argv:
    os.kill(os.getpid(), 9)
pathlib.Path(__file__).with_name(f"{os.getpid()}.pid").touch()
time.sleep(600)
"""


@pytest.fixture
def study(tmp_path):
    path = tmp_path / "a study; $x$.toml"
    path.write_text(STUDY)
    return path


@pytest.fixture
def faulty(tmp_path):
    (tmp_path / "faulty.py").write_text(FAULTY)
    return shlex.join([sys.executable, str(tmp_path / "faulty.py"), "{ranks}"])


def test_parts_are_gathered_without_running_again(study, tmp_path):
    out = tmp_path / "out"
    settings = {"scenarios": [4], "ranks": [1, 2], "methods": ["benders"], "out": out}
    alone = decomp.scale(study, **settings, part=(0, 2))
    shared = decomp.scale(study, **settings, part=(1, 2), launcher=shlex.join([*launcher(2)[:-1], "{ranks}"]))
    assert (alone.missing, shared.missing) == (1, 0) and not (out / "scale.json").exists()
    with pytest.raises(InputError, match="--resume to continue"):
        decomp.scale(study, **settings)
    gathered = decomp.scale(study, **settings, resume=True)
    assert gathered.cells == shared.cells
    one, two = json.loads((out / "scale.json").read_text())["cells"]
    expected = decomp.solve(decomp.load_study(study, count=4), method="ef").expected_cost
    assert [one["expected_cost"], two["expected_cost"]] == pytest.approx([expected] * 2, rel=1e-4)
    assert two["memory_mb"] > two["rank_memory_mb"] and two["speedup"] == one["seconds"] / two["seconds"]
    assert list(pd.read_csv(out / "scale.csv")["ranks"]) == [1, 2]
    assert (out / "scale.png").read_bytes().startswith(b"\x89PNG")
    study.write_text(STUDY + "seed = 9\n")
    with pytest.raises(InputError, match="different study"):
        decomp.scale(study, **settings, resume=True)


def test_under_mpiexec_each_cell_runs_once_as_a_job_of_its_own(study):
    saved = decomp_json("scale", study, "--methods=ef", "--ranks=2", ranks=2)
    assert [(cell["status"], cell["ranks"], cell["scenarios"]) for cell in saved["cells"]] == [
        ("optimal", 1, 3)
    ]
    assert any("without mpiexec" in note for note in saved["notes"])


def test_cells_that_go_wrong_are_rows(study, faulty, tmp_path, monkeypatch):
    monkeypatch.setattr(scale_child, "GRACE_SECONDS", 0.0)
    settings = {"methods": ["ph"], "launcher": faulty}
    table = decomp.scale(study, scenarios=[1, 2], **settings, out=tmp_path / "out").table
    assert list(table["status"]) == ["refused", "failed"]
    assert list(table["message"]) == ["too large", "killed by signal 9"]
    assert list(decomp.scale(study, scenarios=[3], **settings, time_limit=0.1).table["status"]) == [
        "timed_out"
    ]


def test_a_signal_ends_the_child_and_keeps_finished_cells(study, faulty, tmp_path):
    words = [
        "scale",
        study,
        "--methods=ph",
        "--scenarios=1,3",
        "--launcher",
        faulty,
        "--out",
        tmp_path / "out",
    ]
    command = [sys.executable, "-m", "decomp", *words, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=dict(os.environ)) as process:
        while not (started := list(tmp_path.glob("*.pid"))) and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(signal.SIGTERM)
        saved = json.loads(process.communicate(timeout=300)[0])
    assert (process.returncode, saved["stopped"], saved["missing"]) == (1, "interrupted", 1)
    assert not psutil.pid_exists(int(started[0].stem))
    assert len(list((tmp_path / "out" / "scale.finished").iterdir())) == 1


@pytest.mark.parametrize(("weak", "speedup", "efficiency"), [(False, 1.25, 0.625), (True, 2.5, 1.25)])
def test_speedup_is_against_the_fewest_ranks_and_only_between_closed_gaps(weak, speedup, efficiency):
    cells = grid(["ph", "ef"], [10], [8, 2, 4], weak)
    assert cells[1::2] == [Cell("ph", 40 if weak else 10, 4), Cell("ef", 10, 1)]
    runs = [("optimal", 10), ("optimal", 8), ("timed_out", 1), ("optimal", 3)]
    found = [Measurement(status=status, seconds=seconds) for status, seconds in runs]
    rows = Scaling(dict(zip(cells, found, strict=True)), weak, 0, None, []).rows
    assert [row["speedup"] for row in rows] == [1, speedup, None, None]
    assert [row["efficiency"] for row in rows] == [1, efficiency, None, None]


def test_children_keep_the_users_settings_but_not_the_parents_job():
    kept = dict.fromkeys(["PATH", "OMPI_MCA_btl", "PMIX_MCA_gds", "SLURM_JOB_ID", "HYDRA_IFACE"], "x")
    job = dict.fromkeys(["PMI_FD", "PMIX_RANK", "OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"], "2")
    assert scale_child.child_environment(kept | job) == kept


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scenarios": [0]}, "scenarios"),
        ({"ranks": []}, "ranks"),
        ({"methods": ["auto"]}, "methods"),
        ({"launcher": "mpiexec -n 2"}, "must hold"),
        ({"launcher": "no-such-launcher {ranks}"}, "no program"),
        ({"time_limit": -1}, "time_limit"),
        ({"part": (0, 2)}, "needs --out"),
        ({"part": (2, 2)}, "from 0"),
    ],
)
def test_bad_arguments(study, options, cause):
    with pytest.raises(InputError, match=cause):
        decomp.scale(study, **options)


def test_the_ledger_refuses_damage_and_forgets_only_when_told(tmp_path):
    def reopen(**options):
        return open_sweep(tmp_path, "scale", {"seed": (1, 2)}, **options)[1]

    reopen()
    reopen().keep("a", {"value": 1})
    assert reopen(resume=True).finished() == {"a": {"value": 1}}
    with pytest.raises(InputError, match="other parts"):
        reopen(overwrite=True, part=(0, 2))
    (tmp_path / "scale.finished" / "b.json").write_text("{")
    with pytest.raises(InputError, match=r"b\.json: damaged"):
        reopen(resume=True)
    assert reopen(overwrite=True).finished() == {}
    assert [share("abcde", (number, 3)) for number in range(3)] == [["a", "d"], ["b", "e"], ["c"]]


def test_count_takes_the_first_of_a_file_and_tells_a_creator(tmp_path):
    rows = [
        f"{n},2024-01-01T0{h}:00Z,{10 + h},{p}"
        for n, p in zip("abc", (0.1, 0.3, 0.6), strict=True)
        for h in (0, 1)
    ]
    (tmp_path / "s.csv").write_text("\n".join(["scenario,time,DA,probability", *rows]))
    listed = {"model": {"kind": "bess"}, "scenarios": {"file": tmp_path / "s.csv"}}
    result = decomp.solve(decomp.load_study(listed, count=2))
    assert result.probabilities == pytest.approx({"a": 0.25, "b": 0.75})
    assert any("first 2 of the file's 3" in note for note in result.notes)
    with pytest.raises(InputError, match="lists only 3"):
        decomp.load_study(listed, count=4)
    model = {"creator": "mpisppy.tests.examples.farmer:scenario_creator", "arguments": {"num_scens": 3}}
    farmer = decomp.load_study({"model": model, "scenarios": {"count": 3}}, count=5)
    assert list(decomp.solve(farmer).probabilities.values()) == pytest.approx([0.2] * 5)
