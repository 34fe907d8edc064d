"""Searching, by simulated annealing, for the pivot order whose program has the fewest operations.

Only `order="best"` runs this search, from `simplification.py`.

The searches in `orders/` count multiplications, which the graph alone determines. The number of operations also depends
on the entries, since products with 1 vanish and equal products are shared. So each trial here moves some pivots to
another place in the order, performs the whole elimination on a tape, and counts the operations that the result needs.

Kernels cannot allocate. So all trials use one graph and one tape, and reset them from untouched copies.
"""

from __future__ import annotations

import math

import numpy as np

from schurad.native.kernels import Bytes, Ints, Longs, State, kernel, run, view, zeros
from schurad.native.random import SEED_SPREAD, new_generator, random_below, random_uniform
from schurad.system.eliminate import Eliminator, eliminate_pivots
from schurad.system.graph import ABSENT, Graph
from schurad.system.heap import Heap
from schurad.system.linearise import Linearised
from schurad.tape.operations import INPUT, NEG, UNARY
from schurad.tape.tape import ONE, Tape

_UNFINISHED = 2**30  # the cost of an order whose elimination was given up
_WORK_PER_CALL = 2_000_000  # multiplications; Ctrl-C is seen only between the calls of a kernel
_VARIES, _NEEDED = 1, 2  # the bits of a node's mark: it depends on an input, and the result depends on it


class _OrderAnnealing(State):
    """The state of the search. The cost of an order is the number of operations of its program."""

    current: Ints  # the order that the next trial changes
    current_cost: int
    best: Ints  # the cheapest order so far
    best_cost: int
    vertices: int  # of the graph
    most_multiplications: int  # a trial that needs more is given up
    likeness: Ints  # by vertex: a number that it shares with those that are like it
    marks: Bytes  # by node of the tape: scratch space of `_count_operations`
    random: Longs  # the state of the random generator


def annealed_order(system: Linearised, start: np.ndarray, multiplications: int, trials: int, seed: int) -> np.ndarray:
    """Return the best of `trials` orders, of which the first is `start`.

    `multiplications` is the count of a good order that is known. A trial is given up if it takes about twice as many,
    or if it fills the room that is reserved in proportion to that count.
    """
    search = _OrderAnnealing()
    search.vertices, search.most_multiplications = system.size, 2 * multiplications + 100
    search.current, search.best = (np.array(start, np.int32).data for _ in range(2))
    search.current_cost = search.best_cost = _UNFINISHED
    search.likeness = _likeness(system).data
    search.random = new_generator(seed * SEED_SPREAD)
    working, fresh = (Eliminator(system, start, writes_products=True) for _ in range(2))
    trial_work = multiplications + 100
    # Both get the same room, so that their hash tables have the same layout. The amounts are generous estimates. The
    # tape's hash table gets less than its arrays, because every trial has to copy the table.
    for eliminator in (working, fresh):
        eliminator.graph.reserve(trial_work)
        eliminator.tape.reserve(2 * multiplications + 2000)
        eliminator.tape.reserve_unshared(8 * multiplications + 10_000)
    search.marks = zeros(working.tape.capacity, "int8")
    states = working, working.graph, working.heap, working.tape, fresh.graph, fresh.tape, search
    trials_per_call = max(1, _WORK_PER_CALL // trial_work)
    for first in range(0, trials, trials_per_call):
        run(_anneal, *states, first, min(trials, first + trials_per_call), trials, work=trials * trial_work)
    return view(search.best)


def _likeness(system: Linearised) -> np.ndarray:
    """Number the classes of vertices with one distance from the inputs, as a vector's items have."""
    depths = [0] * system.size
    for i, j in sorted(zip(system.edges.rows.tolist(), system.edges.columns.tolist(), strict=True)):
        depths[i] = max(depths[i], depths[j] + 1)
    return np.array(depths, np.int32)


@kernel
def _move(order: Ints, search: _OrderAnnealing, pivots: int) -> None:
    """Fill `order` with the current one, after moving one pivot, or all that are like it, or a run of neighbours."""
    current, likeness, kind = search.current, search.likeness, random_below(search.random, 4)
    first, place = random_below(search.random, pivots), random_below(search.random, pivots + 1)
    last, count = first + (random_below(search.random, 1 + pivots // 4) if kind == 1 else 0), 0
    for part in range(3):  # the pivots that stay before the place, those that move, and those that stay after it
        for k in range(pivots):
            moves = likeness[current[k]] == likeness[current[first]] if kind == 0 else first <= k <= last
            if part == (1 if moves else 0 if k < place else 2):
                order[count], count = current[k], count + 1


@kernel
def _copy_items(target: Ints, source: Ints, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


@kernel
def _reset(graph: Graph, tape: Tape, fresh_graph: Graph, fresh_tape: Tape, vertices: int) -> None:
    """Put the graph and the tape back as they were before any pivot was eliminated."""
    _copy_items(graph.first, fresh_graph.first, 3 * vertices)  # a vertex has three lists
    _copy_items(graph.degree, fresh_graph.degree, 3 * vertices)
    _copy_items(graph.diagonal, fresh_graph.diagonal, vertices)
    _copy_items(graph.owner, fresh_graph.owner, 2 * fresh_graph.size)  # an edge has two halves
    _copy_items(graph.after, fresh_graph.after, 2 * fresh_graph.size)
    _copy_items(graph.before, fresh_graph.before, 2 * fresh_graph.size)
    _copy_items(graph.weight, fresh_graph.weight, fresh_graph.size)
    _copy_items(graph.chain, fresh_graph.chain, fresh_graph.size)
    _copy_items(graph.buckets, fresh_graph.buckets, fresh_graph.capacity)
    graph.size, graph.free, graph.stored = fresh_graph.size, fresh_graph.free, fresh_graph.stored
    # Elimination only appends to the tape, so its old nodes are intact.
    _copy_items(tape.buckets, fresh_tape.buckets, fresh_tape.bucket_count)
    for v in range(fresh_tape.size, tape.size):
        tape.c[v] = 0  # `push` relies on unused third operands being 0
    tape.size, tape.buckets_used = fresh_tape.size, fresh_tape.buckets_used


@kernel
def _count_operations(graph: Graph, tape: Tape, search: _OrderAnnealing) -> int:
    """Count the operations that the entries of the graph need.

    Arithmetic on literals alone is free. Negations are not counted, since `simplify/signs.py` removes most of them.
    """
    marks, count = search.marks, 0
    for v in range(tape.size):
        if tape.op[v] < UNARY:  # an input or a literal
            marks[v] = _VARIES if tape.op[v] == INPUT else 0
        else:
            marks[v] = marks[tape.a[v]] | marks[tape.b[v]] | marks[tape.c[v]]
    for edge in range(1, graph.size):
        if graph.weight[edge] != ABSENT:
            marks[graph.weight[edge]] |= _NEEDED
    for vertex in range(search.vertices):
        if graph.diagonal[vertex] != ABSENT:
            marks[graph.diagonal[vertex]] |= _NEEDED
    for v in range(tape.size - 1, ONE, -1):
        if marks[v] == _VARIES | _NEEDED and tape.op[v] >= UNARY:
            count += tape.op[v] != NEG
            marks[tape.a[v]] |= _NEEDED
            marks[tape.b[v]] |= _NEEDED
            marks[tape.c[v]] |= _NEEDED
    return count


@kernel
def _anneal(
    eliminator: Eliminator,
    graph: Graph,
    heap: Heap,
    tape: Tape,
    fresh_graph: Graph,
    fresh_tape: Tape,
    search: _OrderAnnealing,
    start: int,
    stop: int,
    trials: int,
) -> int:
    """Make the trials from `start` to `stop`, out of `trials` in all. Trial 0 measures the first order unchanged."""
    order, pivots = eliminator.order, eliminator.pivots
    for trial in range(start, stop):
        _copy_items(order, search.current, pivots)
        if trial:
            _move(order, search, pivots)
        _reset(graph, tape, fresh_graph, fresh_tape, search.vertices)
        eliminator.step, eliminator.pivot, eliminator.pivot_cost, eliminator.multiplications = 0, -1, 0, 0
        eliminate_pivots(eliminator, graph, heap, tape, search.most_multiplications)
        cost = _count_operations(graph, tape, search) if eliminator.step == pivots else _UNFINISHED
        # The temperature is in operations. It is higher for a larger program, and falls linearly to about a twentieth.
        temperature = (0.5 + 0.005 * min(search.best_cost, 2000)) * (1.05 - trial / trials)
        # Metropolis's rule: d more operations are accepted with the probability exp(−d/temperature).
        if cost <= search.current_cost - temperature * math.log(random_uniform(search.random)):
            search.current_cost = cost
            _copy_items(search.current, order, pivots)
        if cost < search.best_cost:
            search.best_cost = cost
            _copy_items(search.best, order, pivots)
    return 0
