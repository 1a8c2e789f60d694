"""Keeping our `models` and `scenarios` apart from a user's modules of the same names."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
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
    if folder.resolve() == _HOME or not any(holds_module(folder, name) for name in OUR_PACKAGES):
        yield
        return
    with _replaced(_theirs.setdefault(folder, {}), str(folder)):
        yield


def holds_module(folder: Path, name: str) -> bool:
    return (folder / f"{name}.py").exists() or any((folder / name).glob("*.py"))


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
