"""Whatever goes wrong, the job ends, says why once, and claims nothing that it has not proven."""

import json
import os
import signal

import highspy
import psutil
import pytest
from support import ROOT
from support.running import decomp, decomp_json, python
from support.troubled_runs import (
    LIMIT,
    OPTIMUM,
    assert_certified,
    troubled_study,
    wait_until,
    waiting_job,
    with_trouble,
)

import decomp as api
from decomp.output.folder import OutputFolder
from decomp.runtime.abort import launched_as
from decomp.runtime.files import WriteError, atomic_write

FARMER = ROOT / "examples" / "farmer.toml"


def messages(finished):
    assert "Traceback" not in finished.stderr
    return [line for line in finished.stderr.splitlines() if line.startswith("decomp: ")]


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [("one raises", "no yield data"), ("one quits", "SystemExit"), ("all raise", "no yield data")],
)
def test_an_exception_ends_the_job_with_one_message(tmp_path, trouble, cause):
    finished = decomp("solve", troubled_study(tmp_path), ranks=2, env=with_trouble(trouble))
    (message,) = messages(finished)
    assert finished.returncode == 2
    assert cause in message and "trouble.py, line" in message
    if trouble != "all raise":
        assert "scenario scen2" in message and "(rank 1 of 2)" in message


def test_an_uncaught_exception_in_a_script_ends_all_ranks():
    script = "from decomp.runtime.ranks import world; world().gather(1 / (1 - world().rank))"
    finished = python("-c", script, ranks=2)
    assert finished.returncode == 1
    assert finished.stderr.count("ZeroDivisionError") == 1


def test_every_rank_can_catch_an_error_that_only_the_root_met():
    script = """
from decomp import InputError
from decomp.runtime.ranks import world
def refuse():
    raise InputError("the cause")
try:
    world().deal(refuse)
except InputError as error:
    print(error)
"""
    finished = python("-c", script, ranks=3, timeout=60)
    assert (finished.returncode, finished.stdout.count("the cause")) == (0, 3), finished.stderr


def test_branching_ends_after_the_caller_ran_highs_on_several_threads():
    script = """
import decomp, highspy
from support.studies import random_study
theirs = highspy.Highs()
theirs.setOptionValue("threads", 2)
theirs.run()
settings = {"count": 3, "steps": 6, "mean": -60, "energy_mwh": 10, "max_daily_cycles": 100}
study = random_study(3, "bess", {"observe_at": 3}, **settings)
assert decomp.solve(study, method="ef", gap=1e-6, time_limit=20).status == "optimal"
"""
    finished = python("-c", script, cwd=ROOT / "tests")
    assert finished.returncode == 0, finished.stderr


def test_more_ranks_than_scenarios_and_a_count_that_does_not_divide(tmp_path):
    script = f"""
import json, decomp
from decomp.runtime.ranks import world
for count in (2, 4):
    study = {{"model": {{"creator": "mpisppy.tests.examples.farmer:scenario_creator"}},
              "scenarios": {{"count": count}}, "risk": {{"alpha": 0.8, "cvar_limit": {LIMIT}}}}}
    for method in ("ef", "ph", "benders"):
        out = {str(tmp_path)!r} + f"/{{count}}-{{method}}"
        decomp.solve(study, method=method, gap=0.01 if method == "ph" else None, out=out)
"""
    finished = python("-c", script, ranks=3)
    assert finished.returncode == 0, finished.stderr
    for count in (2, 4):
        study = api.load_study(FARMER).problem
        problem = api.Problem(study.creator, [f"scen{number}" for number in range(count)])
        alone = api.solve(api.Study(problem, alpha=0.8, cvar_limit=LIMIT), method="ef")
        for method, gap in (("ef", 1e-6), ("ph", 0.01), ("benders", 1e-4)):
            result = api.load_result(tmp_path / f"{count}-{method}")
            assert result.status == "optimal" and len(result.memory_mb) == 3
            assert result.expected_cost == pytest.approx(alone.expected_cost, rel=gap)
            assert all(len(result.schedules[name]) for name in problem.names)


@pytest.mark.parametrize(
    ("number", "method", "ranks"),
    [(signal.SIGINT, "benders", 1), (signal.SIGTERM, "ph", 1), (signal.SIGUSR1, "benders", 2)],
)
def test_a_signal_gives_the_best_plan_so_far(tmp_path, number, method, ranks):
    words = ("--method", method, "--gap", "1e-9", "--out", tmp_path / "out")
    with waiting_job(troubled_study(tmp_path), "waits", *words, ranks=ranks) as job:
        job.send_signal(number)
        output, errors = job.communicate(timeout=300)
    result = json.loads(output)
    assert job.returncode == 0, errors
    assert (result["status"], result["stopped"]) == ("feasible", "interrupted")
    assert_certified(result)
    assert len(api.load_result(tmp_path / "out").schedules["scen2"])


@pytest.mark.skipif("MPIEXEC" in os.environ, reason="Open MPI's launcher kills a job a second after these")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_mpich_passes_on_ctrl_c_and_sigterm(tmp_path, number):
    words = ("--method", "ph", "--gap", "1e-9", "--out", tmp_path / "out")
    with waiting_job(troubled_study(tmp_path), "waits", *words, ranks=2) as job:
        job.send_signal(number)
        job.communicate(timeout=300)
    result = api.load_result(tmp_path / "out")
    assert (result.status, result.stopped) == ("feasible", "interrupted")
    assert_certified(result.to_dict())


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_the_forked_solve_ends_with_its_parent(tmp_path, number):
    with waiting_job(troubled_study(tmp_path), "endless ef", "--method", "ef") as job:
        child = psutil.Process(int((tmp_path / "waiting").read_text()))
        assert child.ppid() == job.pid
        job.send_signal(number)
        output, _ = job.communicate(timeout=300)

    def ended():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_until(ended)
    if number == signal.SIGTERM:
        result = json.loads(output)
        assert (job.returncode, result["status"], result["stopped"]) == (1, "no_solution", "interrupted")


@pytest.mark.parametrize("method", ["ph", "benders"])
def test_a_time_limit_gives_the_best_plan_so_far(tmp_path, monkeypatch, method):
    from decomp.engine.solver import Solver
    from decomp.runtime.stopping import Control

    seen = []
    # The clock runs out as soon as there is a plan, however fast the machine is.
    left = property(lambda self: 0.0 if any(entry.upper_bound for entry in seen) else 1e3)
    monkeypatch.setattr(Control, "seconds_left", left)
    solver = Solver(api.load_study(FARMER).problem, alpha=0.8, method=method, progress=seen.append)
    result = solver.solve(LIMIT, gap=1e-9, time_limit=1e3)
    assert (result.status, result.stopped) == ("feasible", "time limit reached")
    assert_certified(result.to_dict())


def test_a_time_limit_before_any_plan_under_mpi():
    result = decomp_json("solve", FARMER, "--method", "ph", "--time-limit", "1e-6", ranks=2, code=1)
    assert (result["status"], result["stopped"]) == ("no_solution", "time limit reached")
    assert result["expected_cost"] is None


@pytest.mark.parametrize("method", ["ph", "benders"])
@pytest.mark.parametrize(
    "failing", [range(10**6), range(3, 10**6), range(1, 3), range(2, 4), range(3, 5)], ids=str
)
def test_no_bound_rests_on_a_failed_solve(monkeypatch, method, failing):
    from decomp.engine.solver import Solver

    farmer, mark, calls = api.load_study(FARMER).scenario_creator, 432_101.0, []

    def creator(name):
        model = farmer(name)
        if name == "scen1":
            model.QuantityPurchased["CORN0"].setub(mark)
        return model

    def status(highs, true_status=highspy.Highs.getModelStatus):
        if mark not in highs.getLp().col_upper_:
            return true_status(highs)
        calls.append(len(calls) in failing)
        return highspy.HighsModelStatus.kSolveError if calls[-1] else true_status(highs)

    monkeypatch.setattr(highspy.Highs, "getModelStatus", status)
    seen = []
    solver = Solver(
        api.Problem(creator, ["scen0", "scen1", "scen2"]), alpha=0.8, method=method, progress=seen.append
    )
    try:
        result = solver.solve(LIMIT, gap=1e-8)
    except api.SolverError as error:
        assert "scenario scen1" in str(error)
    else:
        assert_certified(result.to_dict(), gap=1e-2 if len(failing) == 2 else None)
        assert result.status == "optimal" or "scenario scen1" in " ".join(result.notes)
    assert len(calls) > failing.start
    assert all(entry.lower_bound is None or entry.lower_bound <= OPTIMUM + 0.01 for entry in seen)


@pytest.mark.parametrize("out", ["file", "file/below", "/proc/results", "/proc"])
def test_an_unwritable_folder_is_found_before_the_solve(tmp_path, out):
    (tmp_path / "file").write_text("mine")
    never_called = api.Problem(lambda name: pytest.fail("the solve began"), ["only"])
    with pytest.raises(api.InputError, match="cannot be written to"):
        api.solve(api.Study(never_called), out=tmp_path / out)
    assert (tmp_path / "file").read_text() == "mine"


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "kept"
    path.write_text("old")
    with pytest.raises(WriteError, match="No space left"), atomic_write(path) as file:
        file.write(b"half")
        raise OSError(28, "No space left on device")
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]


def test_two_writers_of_one_file_do_not_mix(tmp_path):
    with atomic_write(tmp_path / "shared") as first:
        first.write(b"first")
        with atomic_write(tmp_path / "shared") as second:
            second.write(b"the second")
    assert (tmp_path / "shared").read_text() == "first"


def test_checking_a_folder_does_not_disturb_a_task_that_is_writing(tmp_path):
    with OutputFolder(tmp_path, "frontier").writing({}) as staging:
        (staging / "points.csv").write_text("kept")
        OutputFolder(tmp_path, "frontier")
    assert (tmp_path / "points.csv").read_text() == "kept"


def test_one_process_needs_no_mpi_library(tmp_path):
    script = f"""
import json, decomp
from decomp.runtime.ranks import world
assert world().comm is None
print(json.dumps([decomp.solve({str(FARMER)!r}, method=m).to_dict() for m in ("ef", "ph", "benders")]))
"""
    finished = python("-c", script, env=dict(os.environ, MPI4PY_LIBMPI=str(tmp_path / "absent.so")))
    assert finished.returncode == 0, finished.stderr
    for result in json.loads(finished.stdout):
        assert_certified(result, gap=1e-3)


def test_a_launcher_without_its_library_is_refused_once(tmp_path):
    environment = dict(os.environ, MPI4PY_LIBMPI=str(tmp_path / "absent.so"))
    finished = decomp("solve", FARMER, "--out", tmp_path / "out", ranks=2, env=environment)
    (message,) = messages(finished)
    assert finished.returncode == 2 and "started 2 processes" in message
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("count", ["OMPI_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS"])
def test_a_process_that_mpi_leaves_alone_is_refused(count):
    if count.startswith("OMPI") and "MPIEXEC" in os.environ:
        pytest.skip("the foreign launcher must be foreign to the library in use")
    finished = decomp("solve", FARMER, env=os.environ | {count: "2"})
    assert finished.returncode == 2
    assert messages(finished) == finished.stderr.splitlines()
    assert "started 2 processes, but mpi4py uses" in finished.stderr


@pytest.mark.parametrize(
    ("variables", "count"),
    [
        ({"SLURM_NTASKS": "4", "SLURM_PROCID": "0"}, 1),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_PTY_PORT": "1"}, 1),
        ({"SLURM_STEP_NUM_TASKS": "4", "PMI_SIZE": "1"}, 1),
        ({"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"}, 4),
    ],
    ids=["batch script", "interactive shell", "mpiexec -n 1 in a step", "srun"],
)
def test_allocated_tasks_are_not_taken_for_launched_ones(monkeypatch, variables, count):
    monkeypatch.setattr(os, "environ", variables)
    assert launched_as()[1] == count
