"""Branch and bound on a whole first stage. It pauses at each whole point, for the scenarios to judge it."""

import heapq
import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from decomp.engine.lp.constraints import Vector
from decomp.engine.methods.benders.node_master import NodeMaster, Relaxation, is_whole

_NODES_PER_PAUSE = 200
_DIVE_SHARE = 0.25
"""A child is followed at once while its bound is in this lowest share of the gap."""


@dataclass(frozen=True, eq=False)
class _Node:
    bound: float
    box: Vector
    """The lower and the upper bounds."""
    step: tuple[int, int, float] | None = None
    """The side, column and distance of the branch that made it."""


class Tree:
    """The root rank alone has one."""

    def __init__(self, master: NodeMaster, box: Vector) -> None:
        self._master, self._order = master, itertools.count()
        self._open: list[tuple[float, int, _Node]] = []
        self._next: _Node | None = _Node(-math.inf, box)
        self._closed = math.inf
        self._gains, self._tries = np.zeros(box.shape), np.zeros(box.shape)
        """What a unit of branching down, or up, has added to the bound."""
        self.values: dict[bytes, float] = {}
        """A bound for each point that the scenarios have judged."""

    @property
    def is_finished(self) -> bool:
        return self._next is None and not self._open

    @property
    def bound(self) -> float:
        return min(self._closed, self._lowest, self._next.bound if self._next else math.inf)

    def advance(self, cutoff: float) -> Vector | None:
        """A point for the scenarios, or None after many nodes, or the last.

        A whole one may be better than `cutoff`, and comes again until a cut or a value rules it out. Where
        none has come for long, one with fractions is given, since the cuts are evidently weak.
        """
        for count in itertools.count():
            if self.is_finished or count > 2 * _NODES_PER_PAUSE:
                break
            node, self._next = self._next or heapq.heappop(self._open)[2], None
            found = (
                Relaxation(node.bound)
                if node.bound >= cutoff
                else self._master.solve(node.box, cutoff, exact=False)
            )
            self._learn(node, found, cutoff)
            node = _Node(max(node.bound, found.bound), node.box)
            if node.bound >= cutoff:
                self._closed = min(self._closed, node.bound)
                continue
            # After a failed solve any point serves, since splitting around it always gets on.
            x = node.box[0] if found.x is None else np.clip(found.x, *node.box)
            reduced = np.zeros(len(x)) if found.reduced is None else found.reduced
            point = np.where(node.box[0] < node.box[1], x.round(), node.box[0]) + 0.0
            if not is_whole(x - point):
                if count >= _NODES_PER_PAUSE:
                    self._next = node
                    return x
                self._branch(
                    replace(node, box=self._tightened(node.box, found.bound, reduced, cutoff)), x, cutoff
                )
            elif point.tobytes() in self.values:
                self._split_around(node, point, found.bound, reduced)
            elif self._is_promising(node, cutoff):
                self._next = node
                return point
            else:
                self._push(node)
        return None

    @property
    def _lowest(self) -> float:
        return self._open[0][0] if self._open else math.inf

    def _is_promising(self, node: _Node, cutoff: float) -> bool:
        lowest = self._lowest
        return (
            cutoff == math.inf
            or node.bound <= lowest
            or node.bound <= lowest + _DIVE_SHARE * (cutoff - lowest)
        )

    def _push(self, node: _Node) -> None:
        heapq.heappush(self._open, (node.bound, -next(self._order), node))

    def _learn(self, node: _Node, found: Relaxation, cutoff: float) -> None:
        gain = min(found.bound, cutoff) - node.bound
        if node.step is not None and node.bound < cutoff and math.isfinite(gain):
            side, column, distance = node.step
            self._gains[side, column] += max(gain, 0.0) / distance
            self._tries[side, column] += 1

    def _tightened(self, box: Vector, bound: float, reduced: Vector, cutoff: float) -> Vector:
        """Without the moves that would take the bound past the cutoff."""
        is_held = (bound + np.abs(reduced) >= cutoff) & (box[0] < box[1])
        self._closed = min(self._closed, (bound + np.abs(reduced[is_held])).min(initial=math.inf))
        return np.where(is_held, np.where(reduced > 0, box[0], box[1]), box)

    def _branch(self, node: _Node, x: Vector, cutoff: float) -> None:
        """On the column whose two branches have raised the bound most so far."""
        x = np.clip(x, *node.box)
        distances = np.array([x - np.floor(x), np.ceil(x) - x]) * (node.box[0] < node.box[1])
        if not distances.any():
            self._next = node
            return
        typical = self._gains.sum() / max(self._tries.sum(), 1) or 1.0
        rates = np.where(self._tries > 0, self._gains / np.maximum(self._tries, 1), typical)
        column = int(((rates + 1e-3 * typical) * distances).prod(axis=0).argmax())
        down, up = node.box.copy(), node.box.copy()
        down[1, column], up[0, column] = math.floor(x[column]), math.ceil(x[column])
        children = [
            _Node(node.bound, box, (side, column, distances[side, column]))
            for side, box in enumerate((down, up))
        ]
        nearer = int(distances[1, column] <= distances[0, column])
        self._push(children[1 - nearer])
        if self._is_promising(children[nearer], cutoff):
            self._next = children[nearer]
        else:
            self._push(children[nearer])

    def _split_around(self, node: _Node, point: Vector, bound: float, reduced: Vector) -> None:
        """Into boxes that hold every other whole point. That takes no row, and so no big M."""
        self._closed = min(self._closed, max(self.values[point.tobytes()], node.bound))
        box = node.box.copy()
        for column in sorted(np.flatnonzero(box[0] < box[1]), key=lambda column: -abs(reduced[column])):
            for side, edge in ((1, point[column] - 1), (0, point[column] + 1)):
                part = box.copy()
                part[side, column] = edge
                if part[0, column] <= part[1, column]:
                    rise = max(reduced[column] * (1 - 2 * side), 0.0)
                    self._push(_Node(max(node.bound, bound + rise), part))
            box[:, column] = point[column]
