"""`decomp solve` and `decomp.solve`."""

import argparse
from dataclasses import replace
from functools import partial
from os import PathLike

from decomp.commands import arguments
from decomp.engine.checkpoint import saved_method
from decomp.engine.program.result import Result
from decomp.engine.solver import Solver
from decomp.output.console import EXIT_CODES, ProgressLines, answer, tell
from decomp.output.folder import OutputFolder
from decomp.output.saved_result import CHECKPOINT, save_result
from decomp.output.summary import summarise
from decomp.runtime.errors import InputError
from decomp.runtime.ranks import world
from decomp.study.study import Study, StudyLike, as_study, study_facts, study_notes

HELP = "find the plan of least expected cost that meets the CVaR limit"


def solve(
    study: StudyLike,
    *,
    method: str = "auto",
    cvar_limit: float | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    solver: str | None = None,
    out: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    progress: bool = False,
) -> Result:
    """The plan of least expected cost that meets the CVaR limit, with a bound that says how good it is.

    `cvar_limit` replaces the study's, and `math.inf` removes it. Under MPI, call this on every rank.
    """
    loaded = as_study(study, cvar_limit)
    if resume and out is None:
        raise InputError("--resume needs --out, the folder that holds the checkpoint")
    folder = None
    if out is not None:
        folder = OutputFolder(out, "result", overwrite=overwrite, resume=resume, saved_progress=CHECKPOINT)
        if resume and method == "auto" and solver is None:
            # The choice depends on ranks and memory, which may have changed since.
            method = world().from_root(partial(saved_method, folder.path / CHECKPOINT)) or method
    result = open_solver(loaded, method, progress, solver).solve(
        loaded.cvar_limit,
        gap=gap,
        time_limit=time_limit,
        checkpoint=folder.path / CHECKPOINT if folder else None,
        resume=resume,
    )
    result = replace(result, notes=[*study_notes(loaded), *result.notes])
    if folder is not None:
        save_result(folder, result, study_facts(loaded))
    return result


def open_solver(study: Study, method: str, progress: bool, solver_name: str | None = None) -> Solver:
    """Compile a study, and with `progress` say which method will run."""
    lines = ProgressLines() if progress else None
    solver = Solver(study.problem, alpha=study.alpha, method=method, solver=solver_name, progress=lines)
    if progress:
        why = f", because {solver.reason}" if solver.reason else ""
        tell(f"{len(study.problem.names)} scenarios by {solver.method}{why}")
    return solver


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_study(parser)
    arguments.add_limit(parser)
    arguments.add_solving(parser)
    parser.add_argument(
        "--solver", metavar="NAME", help="solve mpi-sppy's extensive form with this Pyomo solver"
    )
    arguments.add_output(parser, resumable=True)


def run(args: argparse.Namespace) -> int:
    with arguments.working_on(args) as study:
        result = solve(
            study,
            solver=args.solver,
            **arguments.shared_options(args),
        )
    facts = study_facts(study)
    answer(args.json, "result", result.to_dict() | {"study": facts}, summarise(result, facts["currency"]))
    return EXIT_CODES[result.status]
