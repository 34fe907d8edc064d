"""Gaussian elimination of the intermediate rows of C or H. On H, a vertex and its adjoint are eliminated together.

Every pivot is −1, so there is no division. Eliminating v substitutes dv = Σⱼ c(v, j) dvⱼ into the other rows. For each
predecessor j of v, that gives

    c(k, j) += c(k, v) c(v, j)                for each successor k
    W(k, j) += W(k, v) c(v, j)                for each neighbour k in W, twice if k = j
    W(k, j) += c(v, k) (W(v, v) c(v, j))      for each predecessor k, with each pair k, j taken once

A kernel cannot allocate. So `eliminate_pivots` returns whenever the graph or the tape is full, and `Eliminator.advance`
enlarges them and calls it again.
"""

from __future__ import annotations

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
from schurad.system.heap import Heap, pop, update_cost
from schurad.system.linearise import Entries, Linearised
from schurad.system.masks import MOST_PER_UPDATE, plus, times
from schurad.tape.operations import RATIONAL
from schurad.tape.tape import ONE, Tape, lacks_room

MOST_ENTRIES = 60_000_000  # stored at one time, at about 100 bytes each by the time they are evaluated
_MULTIPLICATIONS_PER_CALL = 500_000  # the kernel returns this often, so that Ctrl-C and progress are seen


class TooMuchFill(SchuradError):
    def __init__(self, most: int = MOST_ENTRIES) -> None:
        self.most = most
        reason = "" if most == MOST_ENTRIES else ", which is all that the memory here can hold"
        super().__init__(
            f"Elimination would store more than {most:,} entries{reason}. If the matrix is dense, use matvec, which "
            "does not form it; otherwise try another order."
        )

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return TooMuchFill, (self.most,)


class Eliminator(State):
    """An elimination under way. Without an `order`, it always takes the cheapest pivot next (Markowitz's rule).

    The products are counted. If `writes_products`, they are also written onto `tape`, a copy of the system's tape.
    """

    order: Ints  # the pivot of each step; Markowitz's rule fills this in as it goes
    pivots: int  # the number of pivots to eliminate
    step: int  # the number of pivots that have been eliminated
    greedy: int  # whether the next pivot comes from the heap, and not from `order`
    pivot: int  # the vertex that is being eliminated, or -1 between two steps
    pivot_cost: int  # the multiplications that this vertex still needs
    multiplications: int  # performed so far
    nontrivial: int  # those of them on C in which neither factor is ±1; counted only if the products are written
    unremoved: int  # the entries at the start, less those that pivots have taken with them
    leaving: int  # the entries that go with the present pivot
    peak_entries: int  # the most entries so far. A step's fill arrives before its pivot's entries go

    def __init__(self, system: Linearised, order: np.ndarray | None, writes_products: bool) -> None:
        self.system, self.tape = system, system.tape.clone() if writes_products else Tape()
        self.graph = Graph(system, self.tape, writes_products)
        self.order = np.array(system.pivots if order is None else order, np.int32).data
        self.pivots, self.greedy = len(system.pivots), order is None
        self.step, self.pivot, self.pivot_cost, self.multiplications = 0, -1, 0, 0
        self.nontrivial = self.leaving = 0
        self.unremoved = self.peak_entries = self.graph.stored + int((view(self.graph.diagonal) != ABSENT).sum())
        self.heap = Heap(system.pivots[:0], np.zeros(0, np.int64))
        if self.greedy:
            p, s, w = view(self.graph.degree).astype(np.int64).reshape(-1, 3).T
            # The kernel's formula works on whole arrays too, although a kernel's annotations cannot say so.
            costs = pivot_cost(p, s, w, view(self.graph.diagonal) != ABSENT)  # type: ignore[arg-type]
            self.heap = Heap(system.pivots, np.asarray(costs))

    @property
    def finished(self) -> bool:
        return self.step == self.pivots

    def advance(self, budget: float = np.inf) -> bool:
        """Eliminate the remaining pivots. Return False if the next one would take the total past `budget`."""
        while not self.finished:
            if max(self.pivot_cost, self.graph.stored) > MOST_ENTRIES:
                raise TooMuchFill
            if self.multiplications + self.pivot_cost > budget:
                return False
            report("eliminating", self.step, self.pivots)
            work = max(
                6 * len(self.system.pivots), self.multiplications + self.pivot_cost
            )  # 6 is a guess at a pivot's cost
            # A job that looks small runs as Python, but only until it proves large enough to be worth compiling.
            limit = self.multiplications + _MULTIPLICATIONS_PER_CALL if work >= COMPILE_FROM else COMPILE_FROM
            room = run(eliminate_pivots, self, self.graph, self.heap, self.tape, int(min(budget, limit)), work=work)
            self.graph.reserve(room)
            if self.graph.writes_products:
                self.tape.reserve(MOST_PER_UPDATE * room)
        return True

    def advance_to(self, step: int) -> None:
        """Eliminate only the first `step` pivots of the order."""
        self.pivots = step
        self.advance()

    def schur_complement(self) -> Entries:
        """Return the structural nonzeros of the Jacobian, or of the Hessian's lower triangle, once all is finished."""
        symmetric = self.system.nonlinear_edges is not None
        found = self.graph.entries(symmetric)
        first_row = 0 if symmetric else self.system.size - self.system.outputs
        found = Entries(found.rows - first_row, found.columns, found.nodes)
        return (Entries.join([found, self.system.border]) if self.system.border else found).without_zeros()


@kernel
def pivot_cost(p: int, s: int, w: int, diagonal: int) -> int:
    """Return the multiplications for p predecessors, s successors, w neighbours in W, and 0 or 1 entries W(v, v)."""
    return p * (s + w) + diagonal * (p + p * (p + 1) // 2)


@kernel
def _cost(graph: Graph, v: int) -> int:
    p, s, w = graph.degree[3 * v + PREDECESSORS], graph.degree[3 * v + SUCCESSORS], graph.degree[3 * v + NEIGHBOURS]
    return pivot_cost(p, s, w, graph.diagonal[v] != ABSENT)


@kernel
def entry_count(graph: Graph, v: int) -> int:
    """Count the entries in v's row and column."""
    p, s, w = graph.degree[3 * v + PREDECESSORS], graph.degree[3 * v + SUCCESSORS], graph.degree[3 * v + NEIGHBOURS]
    return p + s + w + (graph.diagonal[v] != ABSENT)


@kernel
def is_unit(tape: Tape, node: int) -> bool:
    """Say whether the node is the literal 1 or −1. A rational literal is stored as the fraction a/b."""
    return tape.op[node] == RATIONAL and abs(tape.a[node]) == tape.b[node]


@kernel
def _substitute(state: Eliminator, graph: Graph, tape: Tape, v: int, predecessor_half: int) -> None:
    """Perform all the updates that use c(v, j). `predecessor_half` is that edge, the first in v's list."""
    j, c = other_end(graph, predecessor_half), graph.weight[predecessor_half >> 1]
    for kind in range(SUCCESSORS, NEIGHBOURS + 1):  # c(k, j) += c(k, v) c(v, j), and then W(k, j) += W(k, v) c(v, j)
        half = graph.first[3 * v + kind]
        while half:
            k = other_end(graph, half)
            product = ONE
            if graph.writes_products:
                state.nontrivial += not (is_unit(tape, graph.weight[half >> 1]) or is_unit(tape, c))
                product = times(tape, graph.weight[half >> 1], c)
                if k == j:  # W(j, j) receives both W(j, v) c(v, j) and its transpose
                    product = plus(tape, product, product)
            if k == j and kind == SUCCESSORS:  # in a graph with cycles, the diagonal of the pivot j
                graph.additions += 1
            else:
                accumulate(graph, tape, k, j, product, kind == NEIGHBOURS)
            half = graph.after[half]
    if graph.diagonal[v] != ABSENT:  # W(k, j) += c(v, k) (W(v, v) c(v, j))
        scaled = times(tape, graph.diagonal[v], c) if graph.writes_products else ONE
        half = predecessor_half
        while half:
            product = times(tape, graph.weight[half >> 1], scaled) if graph.writes_products else ONE
            accumulate(graph, tape, other_end(graph, half), j, product, 1)
            half = graph.after[half]


@kernel
def _detach(state: Eliminator, graph: Graph, heap: Heap, half: int) -> None:
    """Remove one of the pivot's edges, and update the cost of the vertex at its other end."""
    u = other_end(graph, half)
    remove_edge(graph, half >> 1)
    if state.greedy:
        update_cost(heap, u, _cost(graph, u))


@kernel
def eliminate_pivots(state: Eliminator, graph: Graph, heap: Heap, tape: Tape, limit: int) -> int:
    """Eliminate until no pivot is left, the total of multiplications would pass `limit`, or storage is full.

    If it stops partway through a pivot, return the number of updates that it next needs room for. Otherwise return 0.
    """
    start = state.multiplications
    while state.step < state.pivots:
        if state.pivot < 0:
            state.pivot = pop(heap) if state.greedy else state.order[state.step]
            state.order[state.step], state.pivot_cost = state.pivot, _cost(graph, state.pivot)
            state.leaving = entry_count(graph, state.pivot)
            if state.multiplications + state.pivot_cost > limit:
                return 0
        v = state.pivot
        while graph.first[3 * v + PREDECESSORS]:
            updates = graph.degree[3 * v + SUCCESSORS] + graph.degree[3 * v + NEIGHBOURS]
            if graph.diagonal[v] != ABSENT:
                updates += graph.degree[3 * v + PREDECESSORS] + 1
            is_full = graph.stored + updates + 1 >= graph.capacity or (
                graph.writes_products and lacks_room(tape, MOST_PER_UPDATE * updates)
            )
            if is_full or state.multiplications > max(start, limit):
                return updates
            _substitute(state, graph, tape, v, graph.first[3 * v + PREDECESSORS])
            _detach(state, graph, heap, graph.first[3 * v + PREDECESSORS])
            state.multiplications += updates
            state.pivot_cost -= updates
        for kind in range(SUCCESSORS, NEIGHBOURS + 1):
            while graph.first[3 * v + kind]:
                _detach(state, graph, heap, graph.first[3 * v + kind])
        graph.diagonal[v], state.pivot = ABSENT, -1
        state.peak_entries = max(state.peak_entries, state.unremoved + graph.fill)
        state.unremoved -= state.leaving
        state.step += 1
    return 0
