"""Any kind of order, followed product by product: to count, to write onto the tape, or to multiply dense blocks."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from schurad.progress import report
from schurad.system.graph import Graph
from schurad.system.line_graph import Face, LineGraph
from schurad.system.linearise import Entries, Linearised
from schurad.system.masks import MOST_PER_UPDATE, plus, times
from schurad.system.stage import ALL, Change, Entry, Move, Stage, area
from schurad.tape.operations import ADD, MUL, RATIONAL
from schurad.tape.tape import ZERO, Tape

Plan = np.ndarray | list[Move] | list[Face]  # a vertex order, or moves; a list is never empty


def kind_of(plan: Plan) -> str:
    if isinstance(plan, np.ndarray):
        return "vertex"
    return "face" if isinstance(plan[0], Face) else "edge"


@dataclass(frozen=True)
class Counts:
    multiplications: int
    additions: int
    fill: int
    peak_entries: int


class Replay:
    def __init__(self, system: Linearised, plan: Plan) -> None:
        self.moves: list[Any] = [Move(ALL, v, ALL) for v in plan.tolist()] if isinstance(plan, np.ndarray) else plan
        self.graph = LineGraph(system) if self.moves and isinstance(self.moves[0], Face) else Stage(system)
        if isinstance(self.graph, Stage) and isinstance(plan, list):
            self.graph.prune()

    def stored(self) -> dict[Any, Entry]:
        """The entry that each key of a product stands for."""
        return dict(self.graph.ends) if isinstance(self.graph, LineGraph) else {e: e for e in self.graph.entries()}

    def changes(self) -> Iterator[Change]:
        for step, move in enumerate(self.moves):
            report("eliminating", step, len(self.moves))
            yield self.graph.apply(move)

    def counts(self) -> Counts:
        sizes, multiplications, additions, fill = self.graph.sizes, 0, 0, 0
        peak = stored = area(self.stored().values(), sizes)
        for change in self.changes():
            new, inner = area(change.fill, sizes), sizes[change.pivot]
            multiplications += change.cost
            additions += area(change.absorption, sizes) + change.cost // inner * (inner - 1)
            fill, peak = fill + new, max(peak, stored + new)
            stored += new - area(change.removed, sizes)
        return Counts(multiplications, additions, fill, peak)

    def evaluate(
        self,
        weights: dict[Entry, Any],
        multiply: Callable[[Any, Any], Any] = operator.matmul,
        add: Callable[[Any, Any], Any] = operator.add,
    ) -> dict[Entry, Any]:
        """The entries that are left at the end."""
        values = {key: weights[entry] for key, entry in self.stored().items()}
        for change in self.changes():
            for result, left, right, doubled in change.products:
                product = multiply(values[left], values[right])
                product = add(product, product) if doubled else product
                values[result] = add(values[result], product) if result in values else product
            for kept, gone in change.merged:
                values[kept] = add(values[kept], values[gone])
            for key in change.dropped:
                del values[key]
        return {entry: values[key] for key, entry in self.stored().items()}


class Scalars:
    """Products and sums of entries, written onto a copy of the system's tape."""

    def __init__(self, system: Linearised, plan: Plan) -> None:
        self.tape, self.nontrivial = system.tape.clone(), 0  # products in which neither factor is ±1
        graph, weights = Graph(system, self.tape), dict[Entry, int]()
        for symmetric in (False, True):
            found = graph.entries(symmetric)
            places = zip((~found.rows if symmetric else found.rows).tolist(), found.columns.tolist(), strict=True)
            weights.update(zip(places, found.nodes.tolist(), strict=True))
        left = Replay(system, plan).evaluate(weights, self._times, self._plus)
        triples = np.array([(i, j, v) for (i, j), v in left.items() if v != ZERO], np.int32).reshape(-1, 3)
        self.entries = Entries(*triples.T)

    def _times(self, a: int, b: int) -> int:
        t = self.tape
        t.reserve(MOST_PER_UPDATE)
        self.nontrivial += not any(t.op[v] == RATIONAL and abs(t.a[v]) == t.b[v] for v in (a, b))
        return times(t, a, b)

    def _plus(self, a: int, b: int) -> int:
        self.tape.reserve(MOST_PER_UPDATE)
        return plus(self.tape, a, b)


def block_product(tape: Tape, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The matrix product of two arrays of nodes."""
    total = tape.append(MUL, left[:, :1], right[:1])
    for k in range(1, len(right)):
        total = tape.append(ADD, total, tape.append(MUL, left[:, k : k + 1], right[k : k + 1]))
    return total


def scalar_entries(blocks: dict[Entry, np.ndarray], sizes: np.ndarray) -> Entries:
    """Blocks of nodes as the entries of one matrix."""
    starts, parts = np.cumsum(sizes) - sizes, [Entries(*np.zeros((3, 0), int))]
    for (i, j), block in blocks.items():
        rows, columns = np.indices(block.shape).reshape(2, -1)
        parts.append(Entries(starts[i] + rows, starts[j] + columns, block.ravel()))
    return Entries.join(parts)
