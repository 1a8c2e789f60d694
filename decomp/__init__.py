"""Schedule and size energy storage under a CVaR limit, with a certificate of optimality.

The names in `__all__` are the whole public interface of this package.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from decomp.engine.errors import DecompError, InputError, SolverError, UnsupportedModelError

if TYPE_CHECKING:
    from decomp.engine.cvar_extension import CvarLimit
    from decomp.engine.problem import Problem
    from decomp.engine.result import Result
    from decomp.front.commands.compare import compare
    from decomp.front.commands.frontier import frontier
    from decomp.front.commands.metrics import metrics
    from decomp.front.commands.report import report
    from decomp.front.commands.rolling import rolling
    from decomp.front.commands.scale import scale
    from decomp.front.commands.solve import solve
    from decomp.front.commands.validate import validate
    from decomp.front.saved_result import load_result
    from decomp.front.study import Study, load_study

__all__ = [
    "CvarLimit",
    "DecompError",
    "InputError",
    "Problem",
    "Result",
    "SolverError",
    "Study",
    "UnsupportedModelError",
    "compare",
    "frontier",
    "load_result",
    "load_study",
    "metrics",
    "report",
    "rolling",
    "scale",
    "solve",
    "validate",
]

# Loaded on first use, so that `import decomp` is quick and starts no MPI.
_HOMES = {
    "CvarLimit": "engine.cvar_extension",
    "Problem": "engine.problem",
    "Result": "engine.result",
    "Study": "front.study",
    "load_result": "front.saved_result",
    "load_study": "front.study",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'decomp' has no attribute {name!r}")
    home = _HOMES.get(name, f"front.commands.{name}")
    from decomp.front.own_packages import own_packages

    with own_packages():
        return getattr(import_module(f"decomp.{home}"), name)
