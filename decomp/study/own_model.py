"""A user's scenario creator, named in a study file, as a problem for the engine."""

import inspect
import sys
from collections.abc import Callable, Sequence
from importlib import import_module, invalidate_caches
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

from decomp.engine.program.problem import Problem
from decomp.runtime.errors import InputError
from decomp.runtime.import_isolation import OUR_PACKAGES, holds_module, holds_namesake, users_modules
from decomp.study.file import OwnModelSpec

_study_folders: set[Path] = set()


def own_problem(spec: OwnModelSpec, origin: str, *, count: int | None = None, first: int = 0) -> Problem:
    """The study's own scenarios or, with `count`, that many from number `first` on."""
    where = f"{origin}: [model] creator = {spec.creator!r}"
    _look_first_in(spec.directory.resolve())
    home = _home_of(spec)
    module, creator = _import_creator(spec, home, where)
    if count is None and spec.names is not None:
        names: Sequence[str] = spec.names
    else:
        try:
            names = _numbered_names(module, count or spec.count or 0, first)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"{where}: scenario_names_creator raised {type(error).__name__}: {error}"
            ) from error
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
    # The creator may import its own `models` only when it is called.
    creator = users_modules(home)(creator)
    return Problem(creator, tuple(names), cost=spec.cost, arguments=arguments)


def _home_of(spec: OwnModelSpec) -> Path:
    """The folder whose `models` the creator means: the study's, or else the one that its module is in."""
    found = PathFinder.find_spec(spec.creator.partition(":")[0].partition(".")[0])
    if found is None or found.origin is None or holds_namesake(spec.directory):
        return spec.directory
    return spec.directory if found.submodule_search_locations else Path(found.origin).parent


def _import_creator(spec: OwnModelSpec, home: Path, where: str) -> tuple[ModuleType, Callable[..., Any]]:
    # Imported first because the user's module will import mpi-sppy, which needs this preparation.
    import decomp.engine.methods.sppy  # noqa: F401

    module_name, _, function_name = spec.creator.partition(":")
    try:
        with users_modules(home):
            module = import_module(module_name)
    except (Exception, SystemExit) as error:
        raise InputError(
            f"{where}: importing {module_name} raised {type(error).__name__}: {error}"
        ) from error
    creator = getattr(module, function_name, None)
    if not callable(creator):
        raise InputError(f"{where}: {module.__file__} has no function {function_name}")
    return module, creator


def _look_first_in(folder: Path) -> None:
    """Two studies may each have a `model.py`, and the second must not get the first one's."""
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry != str(folder))]
    invalidate_caches()
    others = _study_folders - {folder}
    _study_folders.add(folder)
    if not others:
        return
    tops = [name for name in sys.modules if "." not in name and holds_module(folder, name)]
    stale = {name for name in tops if _folder_of(sys.modules[name]) in others}
    # Those names are `users_modules`' business, and our own packages must never be loaded twice.
    stale -= set(OUR_PACKAGES)
    for name in [name for name in sys.modules if name.partition(".")[0] in stale]:
        del sys.modules[name]


def _folder_of(module: ModuleType) -> Path | None:
    """Where on the import path a top-level module was found."""
    place = next(iter(getattr(module, "__path__", ())), None) or getattr(module, "__file__", None)
    return Path(place).resolve().parent if place else None


def _numbered_names(module: ModuleType, count: int, first: int) -> Sequence[str]:
    if namer := getattr(module, "scenario_names_creator", None):
        names = list(namer(count, start=first) if first else namer(count))
        if len(names) != count:
            raise ValueError(f"it gave {len(names)} names, not {count}")
        return names
    return [f"scen{number}" for number in range(first, first + count)]
