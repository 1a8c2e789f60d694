"""Keeping our `models` and `scenarios` apart from a user's modules of the same names."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType

OUR_PACKAGES = ("models", "scenarios")
_HOME = Path(__file__).resolve().parents[2]
_ours: dict[str, ModuleType] = {}
_theirs: dict[Path, dict[str, ModuleType]] = {}


@contextmanager
def own_packages() -> Iterator[None]:
    """Inside, those names import our packages. Outside, they mean what they would without us."""
    if not any(_is_foreign(name) for name in OUR_PACKAGES):
        yield
        return
    with _replaced(_ours, str(_HOME)):
        yield


@contextmanager
def users_modules(folder: Path) -> Iterator[None]:
    """Inside, a `models` or `scenarios` in `folder` is found instead of ours."""
    if not holds_namesake(folder):
        yield
        return
    theirs = _theirs.setdefault(folder, {})
    for name in OUR_PACKAGES:
        # A folder without `__init__.py` loses to our package, wherever it stands on the import path.
        spec = PathFinder.find_spec(name, [str(folder)]) if holds_module(folder, name) else None
        if name not in theirs and spec is not None and spec.origin is None:
            spec.submodule_search_locations = [str((folder / name).resolve())]
            theirs[name] = module_from_spec(spec)
    with _replaced(theirs, str(folder)):
        yield


def holds_namesake(folder: Path) -> bool:
    """Whether a user's `models` or `scenarios` is in it."""
    return folder.resolve() != _HOME and any(holds_module(folder, name) for name in OUR_PACKAGES)


def holds_module(folder: Path, name: str) -> bool:
    return (folder / f"{name}.py").exists() or any(any((folder / name).glob(p)) for p in ("*.py", "*/*.py"))


@contextmanager
def _replaced(modules: dict[str, ModuleType], folder: str) -> Iterator[None]:
    before = _take_out()
    sys.modules.update(modules)
    sys.path.insert(0, folder)
    try:
        yield
    finally:
        sys.path.remove(folder)
        modules.update(_take_out())
        sys.modules.update(before)


def _take_out() -> dict[str, ModuleType]:
    return {
        name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in OUR_PACKAGES
    }


def _is_foreign(name: str) -> bool:
    spec = getattr(sys.modules[name], "__spec__", None) if name in sys.modules else find_spec(name)
    return spec is None or spec.origin is None or Path(spec.origin).resolve().parent != _HOME / name
