"""Checkpoints: a NumPy archive of plain arrays with a JSON header, and no pickle."""

import hashlib
import json
import math
import time
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from decomp.engine.compiled import Compiled
from decomp.engine.errors import InputError
from decomp.engine.files import atomic_write
from decomp.engine.lp import Constraints
from decomp.engine.plans import Plan
from decomp.engine.search import Method
from decomp.engine.workspace import Workspace

FORMAT, VERSION = "storage-decomp/checkpoint", 1
_PLAN_FIELDS = ("first_stage", "costs", "expected_cost", "cvar", "discrete")
_WRITING_SHARE = 0.05
"""At most this share of the time goes into writing checkpoints."""


class Checkpoint:
    def __init__(self, path: Path, work: Workspace, method: Method, identity: dict[str, Any]) -> None:
        """Collective. `identity` holds the settings that a resumed run must share, by their names."""
        self._path, self._work, self._method = path, work, method
        self._identity = identity | {"model or scenarios": fingerprint(work.compiled)}
        self._due = 0.0

    def save_if_due(self, iterations: int, bound: float) -> None:
        """Collective."""
        if self._work.ranks.from_root(lambda: time.monotonic() >= self._due):
            self.save(iterations, bound)

    def save(self, iterations: int, bound: float) -> None:
        """Collective. `bound` is the one on the expected cost."""
        started = time.monotonic()
        header = {"format": FORMAT, "version": VERSION, "identity": self._identity, "iterations": iterations}
        arrays: dict[str, Any] = {f"method.{name}": array for name, array in self._method.state().items()}
        arrays |= {
            f"plans.{name}": np.array([getattr(p, name) for p in self._work.plans]) for name in _PLAN_FIELDS
        }
        if self._work.ranks.is_root:
            with atomic_write(self._path) as file:
                np.savez(file, header=json.dumps(header), bound=bound, **arrays)
        self._due = started + (time.monotonic() - started) / _WRITING_SHARE

    def restore(self) -> tuple[int, float]:
        """The iterations done and the bound proven. With no file yet, the run starts afresh."""
        if not self._path.exists():
            return 0, -math.inf
        header, arrays = self._read()
        for name, value in self._identity.items():
            if header["identity"].get(name) != value:
                raise InputError(
                    f"{self._path}: this checkpoint is from a different study (the {name} differ"
                    f"{'' if name.endswith('s') else 's'}). Resume with the original settings, or choose another --out"
                )
        self._method.restore(
            {key.removeprefix("method."): a for key, a in arrays.items() if key.startswith("method.")}
        )
        for first_stage, costs, expected, cvar, discrete in zip(
            *(arrays[f"plans.{f}"] for f in _PLAN_FIELDS), strict=True
        ):
            self._work.plans.append(Plan(first_stage, costs, float(expected), float(cvar), bool(discrete)))
        return header["iterations"], float(arrays["bound"])

    def _read(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        try:
            with np.load(self._path, allow_pickle=False) as archive:
                arrays = dict(archive)
            header = json.loads(str(arrays["header"]))
            known, version = header["format"] == FORMAT, header["version"]
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self._path}: damaged, or not a checkpoint. Use --overwrite to start afresh"
            ) from error
        if not known or version != VERSION:
            raise InputError(
                f"{self._path}: checkpoint format {version} is unknown to this release; upgrade to resume"
            )
        return header, arrays


def fingerprint(compiled: Compiled) -> str:
    """Collective. The same for the same programs, on any number of ranks."""
    shapes: dict[Constraints, str] = {}
    own = {}
    for index in compiled.local:
        scenario = compiled.scenario(index)
        rows = scenario.constraints
        if rows not in shapes:
            pattern = (rows.matrix.indptr, rows.matrix.indices, rows.exclusive, rows.integer)
            shapes[rows] = _digest(
                *pattern, rows.matrix.data, rows.row_lower, rows.row_upper, rows.lower, rows.upper
            )
        own[index] = shapes[rows] + _digest(scenario.operating, scenario.operating_offset)
    whole = _digest(compiled.probabilities, compiled.capital, compiled.capital_offset)
    parts = [whole, *compiled.names, *compiled.labels, *compiled.ranks.merge(own).values()]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def _digest(*arrays: Any) -> str:
    # Single precision, so that rounding that differs between machines does not make a different study.
    return hashlib.sha256(b"".join((np.asarray(a).astype("<f4") + 0).tobytes() for a in arrays)).hexdigest()
