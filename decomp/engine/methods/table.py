"""The table of methods. A new one is a folder beside this file, and an entry here."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Literal

from decomp.engine.program.problem import Problem
from decomp.engine.search.search import Method
from decomp.engine.search.workspace import Workspace
from decomp.runtime.errors import InputError, UnsupportedModelError

_BESIDE_FRACTIONS = " in the second stage, unless every first-stage variable is a bounded integer"


@dataclass(frozen=True)
class MethodEntry:
    """Classes are named, and imported on use: loading mpi-sppy alone takes a second."""

    name: str
    source: str
    """`module:Class` of a `Method` that is made from a `Workspace`."""
    default_gap: float = 1e-4
    decomposes: bool = True
    """Whether the ranks share the scenarios. If not, the root holds and solves the whole problem."""
    integers: Literal["nowhere", "first stage", "anywhere"] = "nowhere"
    """Where it can certify integer variables. "first stage" allows others if all of that stage is whole."""
    with_integers: str | None = None
    """The class to use for a model with integers."""
    with_named_solver: str | None = None
    """The class to use under `--solver`, made from a `Workspace`, the `Problem` and the solver's name."""
    without_first_stage: str | None = None
    """The method that stands in where the scenarios have nothing to agree on."""

    def can_certify(self, work: Workspace) -> bool:
        """Collective."""
        if self.integers == "first stage":
            return not work.has_integer_recourse or work.whole_box is not None
        return self.integers == "anywhere" or not work.compiled.has_integers

    def build(self, work: Workspace, problem: Problem, solver: str | None = None) -> Method:
        """Collective."""
        if not self.can_certify(work):
            able = " or ".join(name for name, entry in METHODS.items() if entry.can_certify(work))
            where = _BESIDE_FRACTIONS if self.integers == "first stage" else ""
            raise UnsupportedModelError(
                f"{self.name} cannot certify a model with integer variables{where}; use --method {able}"
            )
        if self.without_first_stage and not work.compiled.first:
            return METHODS[self.without_first_stage].build(work, problem)
        if solver is not None and self.with_named_solver:
            return resolve_name(self.with_named_solver)(work, problem, solver)
        return resolve_name((work.compiled.has_integers and self.with_integers) or self.source)(work)


METHODS = {
    entry.name: entry
    for entry in (
        MethodEntry(
            "ef",
            "decomp.engine.methods.ef.method:ExtensiveForm",
            decomposes=False,
            integers="anywhere",
            with_named_solver="decomp.engine.methods.ef.pyomo_form:PyomoExtensiveForm",
        ),
        MethodEntry(
            "ph",
            "decomp.engine.methods.ph.method:ProgressiveHedging",
            default_gap=1e-3,
            integers="anywhere",
            with_integers="decomp.engine.methods.integer_ph.method:IntegerHedging",
            without_first_stage="benders",
        ),
        MethodEntry("benders", "decomp.engine.methods.benders.method:Benders", integers="first stage"),
    )
}


def method_choices() -> tuple[str, ...]:
    """What `--method` accepts."""
    return ("auto", *METHODS)


def decompositions() -> tuple[str, ...]:
    return tuple(name for name, entry in METHODS.items() if entry.decomposes)


def require_method(name: str, among: tuple[str, ...]) -> None:
    if name not in among:
        raise InputError(f"method must be one of {', '.join(among)}, not {name!r}")
