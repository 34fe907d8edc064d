"""Following an order one product at a time, whether its moves are vertices, edges or faces.

`Replay` counts the work, or performs it on values of any type. `Scalars` uses it to write the products onto a tape.
Where vertices are vectors and entries are dense blocks, `block_product` writes the product of two entries.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from schurad.progress import report
from schurad.system.block_stage import BlockStage, stage_of
from schurad.system.eliminate import is_unit
from schurad.system.graph import Graph
from schurad.system.line_graph import Face, LineGraph
from schurad.system.linearise import Entries, Linearised
from schurad.system.masks import MOST_PER_UPDATE, plus, times
from schurad.system.stage import Change, Entry, Move, Stage, Weight, area, vertex_moves
from schurad.tape.operations import ADD, MUL
from schurad.tape.tape import ZERO, Tape

# An order in terms of vertex numbers: an array of the pivots, or a list of moves. Such a list is never empty.
Plan = np.ndarray | list[Move] | list[Face]


def kind_of(plan: Plan) -> str:
    if isinstance(plan, np.ndarray):
        return "vertex"
    return "face" if isinstance(plan[0], Face) else "edge"


@dataclass(frozen=True)
class Counts:
    """The work of an elimination, in scalars."""

    multiplications: int
    additions: int
    fill: int  # the entries that were created
    peak_entries: int  # the most entries that were stored at one time


class Replay:
    """One pass through a plan. It changes `graph`, so call only one of `changes`, `counts` and `evaluate`, once."""

    def __init__(self, system: Linearised, plan: Plan) -> None:
        # The moves are `Face`s if the graph is a `LineGraph`, and `Move`s if it is a `Stage`.
        self.moves: list[Any] = vertex_moves(plan) if isinstance(plan, np.ndarray) else plan
        self.graph = LineGraph(system) if self.moves and isinstance(self.moves[0], Face) else stage_of(system)
        if isinstance(self.graph, Stage) and isinstance(plan, list):
            self.graph.prune()  # a list of moves need not mention the pivots that cost nothing

    def stored(self) -> dict[Hashable, Entry]:
        """Return the key of each value that the graph holds at present, with the entry that it belongs to."""
        if isinstance(self.graph, LineGraph):
            return dict(self.graph.ends.items())
        return {entry: entry for entry in self.graph.entries()}

    def changes(self) -> Iterator[Change]:
        """Perform the moves, and yield what each of them did."""
        for step, move in enumerate(self.moves):
            report("eliminating", step, len(self.moves))
            yield self.graph.apply(move)

    def counts(self) -> Counts:
        if isinstance(self.graph, BlockStage):  # it keeps its own counts
            for _ in self.changes():
                pass
            return Counts(*self.graph.work, self.graph.fill, self.graph.peak)
        sizes, multiplications, additions, fill = self.graph.sizes, 0, 0, 0
        peak = stored = area(self.stored().values(), sizes)
        for change in self.changes():
            new, inner = area(change.fill, sizes), sizes[change.pivot]
            multiplications += change.cost
            additions += area(change.absorption, sizes)
            additions += change.cost // inner * (inner - 1)  # within a block product, each item sums `inner` terms
            fill, peak = fill + new, max(peak, stored + new)
            stored += new - area(change.removed, sizes)
        return Counts(multiplications, additions, fill, peak)

    def evaluate(
        self,
        weights: Mapping[Entry, Weight],
        multiply: Callable[[Weight, Weight], Weight] = operator.matmul,
        add: Callable[[Weight, Weight], Weight] = operator.add,
        transpose: Callable[[Weight], Weight] = lambda scalar: scalar,
    ) -> dict[Entry, Weight]:
        """Perform the products, starting from these values of the entries. Return the entries that remain."""
        values = {key: weights[entry] for key, entry in self.stored().items()}
        for change in self.changes():
            for update in change.products:
                result, product = update.result, update.of(values, multiply, add, transpose)
                values[result] = add(values[result], product) if result in values else product
            for kept, gone in change.merged:
                values[kept] = add(values[kept], values[gone])
            for key in change.dropped:
                del values[key]
        return {entry: values[key] for key, entry in self.stored().items()}


class Scalars:
    """The result of following a plan on a system of scalars, with each product written onto a copy of its tape.

    `entries` are those that remain, by their rows in the whole system, and their values are nodes of `tape`.
    `nontrivial` counts the products in which neither factor is ±1.
    """

    def __init__(self, system: Linearised, plan: Plan) -> None:
        self.tape, self.nontrivial = system.tape.clone(), 0
        graph, weights = Graph(system, self.tape), dict[Entry, int]()
        for symmetric in (False, True):
            found = graph.entries(symmetric)
            places = zip((~found.rows if symmetric else found.rows).tolist(), found.columns.tolist(), strict=True)
            weights.update(zip(places, found.nodes.tolist(), strict=True))
        remaining = Replay(system, plan).evaluate(weights, self._times, self._plus)
        triples = [(i, j, node) for (i, j), node in remaining.items() if node != ZERO]
        self.entries = Entries(*np.array(triples, np.int32).reshape(-1, 3).T)

    def _times(self, a: int, b: int) -> int:
        self.tape.reserve(MOST_PER_UPDATE)
        if not (is_unit(self.tape, a) or is_unit(self.tape, b)):
            self.nontrivial += 1
        return times(self.tape, a, b)

    def _plus(self, a: int, b: int) -> int:
        self.tape.reserve(MOST_PER_UPDATE)
        return plus(self.tape, a, b)


def block_product(tape: Tape, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Write the matrix product of two arrays of nodes onto the tape, and return the nodes of the result."""
    total = tape.append(MUL, left[:, :1], right[:1])
    for k in range(1, len(right)):
        total = tape.append(ADD, total, tape.append(MUL, left[:, k : k + 1], right[k : k + 1]))
    return total


def scalar_entries(blocks: dict[Entry, np.ndarray], sizes: np.ndarray) -> Entries:
    """Return the entries of the matrix that is made of these blocks of nodes. Vertex v has sizes[v] rows in it."""
    starts, parts = np.cumsum(sizes) - sizes, [Entries(*np.zeros((3, 0), int))]
    for (i, j), block in blocks.items():
        rows, columns = np.indices(block.shape).reshape(2, -1)
        parts.append(Entries(starts[i] + rows, starts[j] + columns, block.ravel()))
    return Entries.join(parts)
