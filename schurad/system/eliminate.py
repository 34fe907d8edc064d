"""Gaussian elimination of the intermediate rows: of C one vertex at a time, and of H a vertex with its mirror.

Every pivot is −1, so there is no division. Substituting dv = Σⱼ c(v, j) dvⱼ into the rest gives

    c(k, j) += c(k, v) c(v, j)                for each successor k
    W(k, j) += W(k, v) c(v, j)                for each neighbour k in W, twice if k = j
    W(k, j) += c(v, k) (W(v, v) c(v, j))      for each pair of predecessors k, j
"""

from __future__ import annotations

from typing import Any

import numpy as np

from schurad.errors import SchuradError
from schurad.native.kernels import COMPILE_FROM, Ints, State, kernel, run, view
from schurad.progress import report
from schurad.system.graph import (
    ABSENT,
    NEIGHBOURS,
    PREDECESSORS,
    SUCCESSORS,
    Graph,
    accumulate,
    other_end,
    remove_edge,
)
from schurad.system.heap import Heap, pop, reprice
from schurad.system.linearise import Entries, Linearised
from schurad.system.masks import MOST_PER_UPDATE, plus, times
from schurad.tape.tape import ONE, Tape, lacks_room

MOST_ENTRIES = 60_000_000  # stored at one time, at about 100 bytes each by the time they are evaluated
_SLICE = 500_000  # multiplications per call of the kernel, so that Ctrl-C and progress are seen


class TooMuchFill(SchuradError):
    def __init__(self) -> None:
        super().__init__(
            f"Elimination would store more than {MOST_ENTRIES:,} entries. If the matrix is dense, use matvec, which "
            "does not form it; otherwise try another order."
        )

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return TooMuchFill, ()


class Eliminator(State):
    """An elimination under way, in the given order or, without one, always of the cheapest pivot (Markowitz)."""

    order: Ints
    pivots: int
    step: int
    greedy: int
    pivot: int  # the one in hand, or -1
    pivot_cost: int
    multiplications: int

    def __init__(self, system: Linearised, order: np.ndarray | None, weighted: bool) -> None:
        self.system, self.tape = system, system.tape.clone() if weighted else Tape()
        self.graph = Graph(system, self.tape, weighted)
        self.order = np.array(system.pivots if order is None else order, np.int32).data
        self.pivots, self.greedy = len(system.pivots), order is None
        self.step, self.pivot, self.pivot_cost, self.multiplications = 0, -1, 0, 0
        self.heap = Heap(system.pivots[:0], np.zeros(0, np.int64))
        if self.greedy:
            p, s, w = view(self.graph.degree).astype(np.int64).reshape(-1, 3).T
            costs: Any = pivot_cost(p, s, w, view(self.graph.diagonal) != ABSENT)  # type: ignore[arg-type]
            self.heap = Heap(system.pivots, costs)

    @property
    def finished(self) -> bool:
        return self.step == self.pivots

    def advance(self, budget: float = np.inf) -> bool:
        """Eliminate until the end, or until the next pivot would take the multiplications past `budget`."""
        while not self.finished:
            if max(self.pivot_cost, self.graph.stored) > MOST_ENTRIES:
                raise TooMuchFill
            if self.multiplications + self.pivot_cost > budget:
                return False
            report("eliminating", self.step, self.pivots)
            work = max(6 * self.pivots, self.multiplications + self.pivot_cost)
            limit = self.multiplications + (_SLICE if work >= COMPILE_FROM else COMPILE_FROM - self.multiplications)
            room = run(eliminate_pivots, self, self.graph, self.heap, self.tape, int(min(budget, limit)), work=work)
            self.graph.reserve(room)
            if self.graph.weighted:
                self.tape.reserve(MOST_PER_UPDATE * room)
        return True

    def schur_complement(self) -> Entries:
        """Its entries that are not zero by construction: of J by output and input, or of the lower Hessian."""
        symmetric = self.system.nonlinear_edges is not None
        found = self.graph.entries(symmetric)
        first_row = 0 if symmetric else self.system.size - self.system.outputs
        return Entries(found.rows - first_row, found.columns, found.nodes).without_zeros()


@kernel
def pivot_cost(p: int, s: int, w: int, diagonal: int) -> int:
    """Multiplications for p predecessors, s successors, w neighbours in W, and a diagonal entry of W or none."""
    return p * (s + w) + diagonal * (p + p * (p + 1) // 2)


@kernel
def _cost(g: Graph, v: int) -> int:
    p, s, w = g.degree[3 * v + PREDECESSORS], g.degree[3 * v + SUCCESSORS], g.degree[3 * v + NEIGHBOURS]
    return pivot_cost(p, s, w, g.diagonal[v] != ABSENT)


@kernel
def _substitute(g: Graph, t: Tape, v: int, source: int) -> None:
    """All products with c(v, j), for the half `source` of v's first predecessor j."""
    j, c = other_end(g, source), g.weight[source >> 1]
    for kind in range(SUCCESSORS, NEIGHBOURS + 1):
        half = g.first[3 * v + kind]
        while half:
            k = other_end(g, half)
            product = times(t, g.weight[half >> 1], c) if g.weighted else ONE
            accumulate(g, t, k, j, plus(t, product, product) if k == j and g.weighted else product, kind == NEIGHBOURS)
            half = g.after[half]
    if g.diagonal[v] != ABSENT:
        scaled = times(t, g.diagonal[v], c) if g.weighted else ONE
        half = source
        while half:
            accumulate(g, t, other_end(g, half), j, times(t, g.weight[half >> 1], scaled) if g.weighted else ONE, 1)
            half = g.after[half]


@kernel
def _detach(e: Eliminator, g: Graph, h: Heap, half: int) -> None:
    u = other_end(g, half)
    remove_edge(g, half >> 1)
    if e.greedy:
        reprice(h, u, _cost(g, u))


@kernel
def eliminate_pivots(e: Eliminator, g: Graph, h: Heap, t: Tape, limit: int) -> int:
    """Go on until `limit` multiplications. Returns the updates that there must be room for in order to go on."""
    start = e.multiplications
    while e.step < e.pivots:
        if e.pivot < 0:
            e.pivot = pop(h) if e.greedy else e.order[e.step]
            e.order[e.step], e.pivot_cost = e.pivot, _cost(g, e.pivot)
            if e.multiplications + e.pivot_cost > limit:
                return 0
        v = e.pivot
        while g.first[3 * v + PREDECESSORS]:
            updates = g.degree[3 * v + SUCCESSORS] + g.degree[3 * v + NEIGHBOURS]
            if g.diagonal[v] != ABSENT:
                updates += g.degree[3 * v + PREDECESSORS] + 1
            crowded = g.stored + updates + 1 >= g.capacity or (g.weighted and lacks_room(t, MOST_PER_UPDATE * updates))
            if crowded or e.multiplications > max(start, limit):
                return updates
            _substitute(g, t, v, g.first[3 * v + PREDECESSORS])
            _detach(e, g, h, g.first[3 * v + PREDECESSORS])
            e.multiplications += updates
            e.pivot_cost -= updates
        for kind in range(SUCCESSORS, NEIGHBOURS + 1):
            while g.first[3 * v + kind]:
                _detach(e, g, h, g.first[3 * v + kind])
        g.diagonal[v], e.pivot = ABSENT, -1
        e.step += 1
    return 0
