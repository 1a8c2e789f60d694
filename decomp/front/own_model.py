"""A user's scenario creator, named in a study file, as a problem for the engine."""

import inspect
import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any

from decomp.engine.errors import InputError
from decomp.engine.problem import Problem
from decomp.front.own_packages import users_modules
from decomp.front.study_file import OwnModelSpec


def own_problem(spec: OwnModelSpec, origin: str, *, count: int | None = None, first: int = 0) -> Problem:
    """The study's own scenarios or, with `count`, that many from number `first` on."""
    where = f"{origin}: [model] creator = {spec.creator!r}"
    module, creator = _import_creator(spec, where)
    if count is None and spec.names is not None:
        names: Sequence[str] = spec.names
    else:
        names = _numbered_names(module, count or spec.count or 0, first)
    arguments = dict(spec.arguments)
    signature = inspect.signature(creator)
    # mpi-sppy's examples derive their probabilities from this argument.
    if "num_scens" in signature.parameters and (count is not None or "num_scens" not in arguments):
        arguments["num_scens"] = len(names)
    try:
        signature.bind(names[0], **arguments)
    except TypeError as error:
        raise InputError(
            f"{where} cannot be called with a scenario name and [model.arguments]: {error}"
        ) from None
    return Problem(creator, tuple(names), cost=spec.cost, arguments=arguments)


def _import_creator(spec: OwnModelSpec, where: str) -> tuple[ModuleType, Callable[..., Any]]:
    # Imported first because the user's module will import mpi-sppy, which needs this preparation.
    import decomp.engine.sppy  # noqa: F401

    module_name, _, function_name = spec.creator.partition(":")
    if str(spec.directory) not in sys.path:
        sys.path.insert(0, str(spec.directory))
    try:
        with users_modules(spec.directory):
            module = import_module(module_name)
    except Exception as error:
        raise InputError(
            f"{where}: importing {module_name} raised {type(error).__name__}: {error}"
        ) from error
    creator = getattr(module, function_name, None)
    if not callable(creator):
        raise InputError(f"{where}: {module.__file__} has no function {function_name}")
    return module, creator


def _numbered_names(module: ModuleType, count: int, first: int) -> Sequence[str]:
    if namer := getattr(module, "scenario_names_creator", None):
        return namer(count, start=first) if first else namer(count)
    return [f"scen{number}" for number in range(first, first + count)]
