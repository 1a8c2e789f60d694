"""The three files together, and their scenarios as Pyomo models."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from decomp.engine.program.problem import Problem
from decomp.study.smps.core import OBJECTIVE, SIDE, Core, read_core
from decomp.study.smps.periods import Periods, read_periods
from decomp.study.smps.stoch import Changes, Discrete, Source, read_stoch

ENDINGS = {"core": (".cor", ".core", ".mps"), "time": (".tim", ".time"), "stoch": (".sto", ".stoch", ".stoc")}
COST = "second_stage_cost"


def find_files(stem: Path) -> dict[str, Path | None]:
    """`stem` may also be one of the files."""
    if stem.is_file() and any(stem.suffix.lower() in endings for endings in ENDINGS.values()):
        stem = stem.with_suffix("")
    tried = {
        kind: [Path(f"{stem}{e}") for each in ENDINGS[kind] for e in (each, each.upper())] for kind in ENDINGS
    }
    return {kind: next(filter(Path.is_file, paths), None) for kind, paths in tried.items()}


@dataclass(frozen=True, eq=False)
class SmpsProgram:
    core: Core
    periods: Periods
    sources: list[Source]

    @classmethod
    def read(cls, core: Path, time: Path, stoch: Path) -> "SmpsProgram":
        matrices = read_core(core)
        periods = read_periods(time, matrices)
        return cls(matrices, periods, read_stoch(stoch, matrices, periods))

    @cached_property
    def size(self) -> int | None:
        """The number of outcomes, or None if some distribution is continuous."""
        counts = [len(source.outcomes) for source in self._discrete]
        return math.prod(counts) if len(counts) == len(self.sources) else None

    @property
    def is_listed(self) -> bool:
        """Whether the file names every scenario."""
        return self.size is not None and len(self.sources) == 1 and bool(self._discrete[0].outcomes[0].name)

    def enumerated(self) -> Problem:
        names = [f"scen{number}" for number in range(self.size or 0)]
        names = [str(outcome.name) for outcome in self._discrete[0].outcomes] if self.is_listed else names
        return Problem(_Creator(self, {name: k for k, name in enumerate(names)}, None), names, cost=COST)

    def sampled(self, count: int, seed: int, first: int = 0) -> Problem:
        """A draw depends on the seed and its own number alone."""
        numbers = {f"draw{number}": number for number in range(first, first + count)}
        return Problem(_Creator(self, numbers, seed), list(numbers), cost=COST)

    def outcome(self, number: int) -> tuple[float, Changes]:
        probability, changes = 1.0, Changes()
        for source in self._discrete:
            number, chosen = divmod(number, len(source.outcomes))
            probability *= source.outcomes[chosen].probability
            changes |= source.outcomes[chosen].changes
        return probability, changes

    def draw(self, seed: int, number: int) -> Changes:
        rng = np.random.default_rng([seed, number])
        return {place: value for source in self.sources for place, value in source.draw(rng).items()}

    @property
    def _discrete(self) -> list[Discrete]:
        return [source for source in self.sources if isinstance(source, Discrete)]


@dataclass(frozen=True, eq=False)
class _Creator:
    """An mpi-sppy scenario creator. Without a seed, a scenario's number is that of an outcome."""

    program: SmpsProgram
    numbers: Mapping[str, int]
    seed: int | None

    def __call__(self, name: str) -> Any:
        if self.seed is None:
            probability, changes = self.program.outcome(self.numbers[name])
        else:
            probability, changes = 1 / len(self.numbers), self.program.draw(self.seed, self.numbers[name])
        model = self._model(changes)
        model._mpisppy_probability = probability
        return model

    @cached_property
    def _terms(self) -> dict[int, dict[int, float]]:
        """The core's coefficients, by row and column."""
        core = self.program.core
        matrix = core.constraints.matrix.tolil()
        rows = {
            row: dict(zip(*pair, strict=True))
            for row, pair in enumerate(zip(matrix.rows, matrix.data, strict=True))
        }
        return rows | {OBJECTIVE: {column: cost for column, cost in enumerate(core.cost.tolist()) if cost}}

    def _model(self, changes: Changes) -> Any:
        # Both are slow to load, and a study of a built-in model reads this module too.
        import pyomo.core as pyo

        from decomp.engine.methods.sppy import sputils

        core, first, program = self.program.core, self.program.periods.columns, self.program.core.constraints
        terms, sides = {row: dict(own) for row, own in self._terms.items()}, dict(core.sides)
        for (row, column), value in changes.items():
            if column == SIDE:
                sides[row] = value
            else:
                terms[row][column] = value
        model, names = pyo.ConcreteModel(), list(core.columns)
        model.second_stage = pyo.Var(names[first:])
        variables = [*(pyo.Var() for _ in range(first)), *model.second_stage.values()]
        model.rows = pyo.Constraint(pyo.Any)
        model.first_stage_cost, model.second_stage_cost = pyo.Expression(), pyo.Expression()
        model.total_cost = pyo.Objective(
            expr=model.first_stage_cost + model.second_stage_cost,
            sense=pyo.maximize if core.maximises else pyo.minimize,
        )
        # A component each, so that a result names the first stage as the file does.
        for name, variable in zip(names[:first], variables, strict=False):
            while hasattr(model, name):
                name += "_"
            model.add_component(name, variable)
        for variable, lower, upper in zip(
            variables, program.lower.tolist(), program.upper.tolist(), strict=True
        ):
            variable.bounds = lower, upper
        for column in program.integer.tolist():
            variables[column].domain = pyo.Integers

        def linear(entries: Any) -> Any:
            return pyo.expr.LinearExpression(
                [pyo.expr.MonomialTermExpression((value, variables[column])) for column, value in entries]
            )

        for name, row in core.rows.items():
            if row != OBJECTIVE:
                # A range keeps its width as its side moves.
                was, now = core.sides.get(row, 0.0), sides.get(row, 0.0)
                lower, upper = (
                    float(ends[row] - was + now) for ends in (program.row_lower, program.row_upper)
                )
                model.rows[name] = pyo.expr.RangedExpression(
                    (lower, linear(terms[row].items()), upper), False
                )
        costs = terms[OBJECTIVE].items()
        model.first_stage_cost.expr = linear(cost for cost in costs if cost[0] < first)
        model.second_stage_cost.expr = linear(cost for cost in costs if cost[0] >= first)
        # The core's constant is owed in any case, and only a change of it is at risk.
        model.first_stage_cost.expr -= core.sides.get(OBJECTIVE, 0.0)
        model.second_stage_cost.expr -= sides.get(OBJECTIVE, 0.0) - core.sides.get(OBJECTIVE, 0.0)
        sputils.attach_root_node(model, model.first_stage_cost, variables[:first])
        return model
