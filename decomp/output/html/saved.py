"""What a results folder holds."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from decomp.engine.program.result import Result
from decomp.output.folder import read_document
from decomp.output.html.drawing import BLUE, ORANGE, Canvas
from decomp.output.saved_result import load_result
from decomp.runtime.errors import InputError

KINDS = ("result", "validate", "frontier", "metrics", "rolling", "compare", "scale")
"""In the order of the page."""

Document = Mapping[str, Any]

_SAME_PROBLEM = ("kind", "scenarios", "start", "steps", "step_minutes", "markets", "parameters")


@dataclass(frozen=True)
class Plan:
    label: str
    colour: str
    result: Result


def read_documents(folder: Path) -> dict[str, Document]:
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder. Name the one that a command's --out wrote")
    paths = {kind: folder / f"{kind}.json" for kind in KINDS}
    documents: dict[str, Document] = {k: read_document(p, k) for k, p in paths.items() if p.exists()}
    if not documents:
        raise InputError(f"{folder}: holds no saved results. Write some with `decomp solve STUDY --out DIR`")
    return documents


def read_plans(folder: Path, document: Document, neutral: Path | None) -> list[Plan]:
    """The saved result, then the risk-neutral plan if there is one to set beside it."""
    result = load_result(folder)
    if result.cvar_limit is None:
        if neutral is not None:
            raise InputError(f"{folder}: has no CVaR limit, so there is nothing to set --neutral against")
        return [Plan("risk-neutral", BLUE, result)]
    plans = [Plan("limited", BLUE, result)]
    if neutral is None and not (folder / "neutral" / "result.json").exists():
        return plans
    neutral = neutral or folder / "neutral"
    with complete(neutral / "result.json"):
        other, facts = load_result(neutral), read_document(neutral / "result.json", "result")["study"]
    if other.cvar_limit is not None:
        raise InputError(f"{neutral}: is not risk-neutral. Solve it with --cvar-limit none")
    differing = [name for name in _SAME_PROBLEM if facts.get(name) != document["study"].get(name)]
    if differing or other.alpha != result.alpha:
        raise InputError(f"{neutral}: is from a different study (not the same {[*differing, 'alpha'][0]})")
    return [*plans, Plan("risk-neutral", ORANGE, other)] if other.has_plan else plans


def canvas_for(document: Document) -> Canvas:
    notes = [*document.get("notes", ()), *document.get("decomposed", {}).get("notes", ())]
    return Canvas(document["study"]["currency"], any("Prices are synthetic" in note for note in notes))


@contextmanager
def complete(path: Path) -> Iterator[None]:
    """Blame the file for a field that is absent or of the wrong kind."""
    try:
        yield
    except InputError:
        raise
    except (AttributeError, LookupError, OSError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the saved result is incomplete or damaged: {error!r}") from error
