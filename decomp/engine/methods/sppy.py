"""The one module that imports mpi-sppy and leans on its private attributes."""

import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any, Protocol

import pyomo.environ as pyo
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from decomp.runtime.ranks import Ranks, world

# mpi-sppy crashes on import where MPI is missing, unless `world` has dealt with that. It also prints.
world()
with redirect_stdout(io.StringIO()):
    import mpisppy
    from mpisppy.extensions.extension import Extension as Extension
    from mpisppy.opt.ph import PH
    from mpisppy.utils import sputils

COST = "operating_cost"
"""The variable of a host model that carries its scenario's cost."""


class Passes(Protocol):
    """The numerical work of PH, done on arrays."""

    def solve(self, index: int) -> float:
        """Solve one scenario and return its operating cost."""

    def average(self) -> None: ...

    def update_weights(self) -> None: ...

    def finished(self) -> bool: ...

    def end_pass(self) -> None: ...


class _CompiledPH(PH):
    """mpi-sppy's loop and hooks around compiled subproblems.

    Its host models are nearly empty: a Pyomo variable and four parameters per first-stage column and
    scenario would take more time and memory than the solves.
    """

    passes: Passes

    def solve_one(self, solver_options: Any, k: str, s: Any, **unused: Any) -> float:
        if s.scenario_index is not None:
            s.component(COST).set_value(self.passes.solve(s.scenario_index))
        s._mpisppy_data.solution_available = True
        s._mpisppy_data.outer_bound = -float("inf")
        return 0.0

    def solve_loop(self, *args: Any, **kwargs: Any) -> None:
        super().solve_loop(*args, **kwargs)
        self.passes.end_pass()

    def Compute_Xbar(self, verbose: bool = False) -> None:
        self.passes.average()

    def Update_W(self, verbose: bool) -> None:
        self.passes.update_weights()

    def convergence_diff(self) -> None:
        """Agreement proves nothing; the converger stops on a certified gap instead."""

    def _create_solvers(self, presolve: bool = True) -> None:
        for host in self.local_scenarios.values():
            host._solver_plugin = None

    def _check_prox_solver_capability(self) -> None:
        """PIQP takes quadratic objectives."""

    def _reraise_as_prox_capability_error(self, error: Exception) -> None:
        """A stop or a failure in the first iteration is not the solver refusing the objective."""


class _Converger:
    def __init__(self, ph: _CompiledPH) -> None:
        self.is_converged = ph.passes.finished


def run_ph(
    ranks: Ranks,
    probabilities: Sequence[float],
    passes: Passes,
    extension: type | None,
    **extension_arguments: Any,
) -> None:
    """Collective. Iterate until `passes.finished()`."""
    # Equal, padded shares: mpi-sppy refuses more ranks than scenarios, and its split can round one away.
    slots = -(-len(probabilities) // ranks.size)
    own = ranks.share(len(probabilities))

    def host(name: str) -> Any:
        slot = int(name) % slots
        model = pyo.ConcreteModel(name)
        model.scenario_index = own[slot] if slot < len(own) else None
        model._mpisppy_probability = float(probabilities[own[slot]]) if slot < len(own) else 0.0
        model.anchor = pyo.Var(initialize=0.0)
        model.add_component(COST, pyo.Var(initialize=0.0))
        model.objective = pyo.Objective(expr=model.component(COST))
        sputils.attach_root_node(model, 0, [model.anchor])
        return model

    options = {
        "solver_name": "piqp",
        "PHIterLimit": 10**9,
        "defaultPHrho": 1.0,
        "convthresh": 0.0,
        "verbose": False,
        "display_progress": False,
    }
    names = [str(slot) for slot in range(slots * ranks.size)]
    with _silenced():
        ph = _CompiledPH(
            options,
            names,
            host,
            mpicomm=ranks.comm or _single_process(),
            extensions=extension,
            extension_kwargs=extension_arguments,
            ph_converger=_Converger,
        )
        ph.passes = passes
        ph.ph_main(finalize=False)


def extensive_form(names: Sequence[str], creator: Callable[[str], Any]) -> Any:
    """mpi-sppy's extensive form, with the objective `EF_Obj`."""
    with _silenced():
        return sputils.create_EF(names, creator, suppress_warnings=True)


def persistent_solver(scenario: Any) -> PersistentSolver | None:
    solver = getattr(scenario, "_solver_plugin", None)
    return solver if isinstance(solver, PersistentSolver) else None


def probability_of(scenario: Any) -> float:
    return float(scenario._mpisppy_probability)


def set_probability(scenario: Any, probability: float) -> None:
    scenario._mpisppy_probability = probability


def _single_process() -> Any:
    return getattr(mpisppy.MPI, "COMM_SELF", mpisppy.MPI.COMM_WORLD)


@contextmanager
def _silenced() -> Iterator[None]:
    timer = mpisppy.tt_timer
    stream, timer.ostream = timer.ostream, None
    try:
        yield
    finally:
        timer.ostream = stream
