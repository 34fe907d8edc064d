"""Annealing a pivot order for the operations of the program that it leaves."""

from __future__ import annotations

import math

import numpy as np

from schurad.native.kernels import Bytes, Ints, Longs, State, kernel, run, view, zeros
from schurad.native.random import new_generator, random_below, random_uniform
from schurad.system.eliminate import Eliminator, eliminate_pivots
from schurad.system.graph import ABSENT, Graph
from schurad.system.heap import Heap
from schurad.system.linearise import Linearised
from schurad.tape.operations import INPUT, NEG, UNARY
from schurad.tape.tape import Tape

_NEVER = 2**30


class _OrderAnnealing(State):
    current: Ints
    current_cost: int
    best: Ints
    best_cost: int
    vertices: int
    most_multiplications: int
    marks: Bytes
    random: Longs


def annealed_order(system: Linearised, start: np.ndarray, multiplications: int, trials: int, seed: int) -> np.ndarray:
    """The best of `trials` orders, from one that takes these multiplications."""
    s = _OrderAnnealing()
    s.vertices, s.most_multiplications = system.size, 2 * multiplications + 100
    s.current, s.best = (np.array(start, np.int32).data for _ in range(2))
    s.current_cost = s.best_cost = _NEVER
    s.random = new_generator(seed * 7919)
    working, fresh = (Eliminator(system, start, weighted=True) for _ in range(2))
    for runner in (working, fresh):
        runner.graph.reserve(multiplications + 100)
        runner.tape.reserve(2 * multiplications + 2000)
        runner.tape.make_room(8 * multiplications + 10_000)
    s.marks = zeros(working.tape.capacity, "int8")
    states = working, working.graph, working.heap, working.tape, fresh.graph, fresh.tape, s
    step = max(1, 2_000_000 // (multiplications + 100))
    for first in range(0, trials, step):
        run(_anneal, *states, first, min(trials, first + step), trials, work=trials * (multiplications + 100))
    return view(s.best)


@kernel
def _assign(target: Ints, source: Ints, count: int) -> None:
    for k in range(count):
        target[k] = source[k]


@kernel
def _restore(g: Graph, t: Tape, fresh: Graph, blank: Tape, vertices: int) -> None:
    _assign(g.first, fresh.first, 3 * vertices)
    _assign(g.degree, fresh.degree, 3 * vertices)
    _assign(g.diagonal, fresh.diagonal, vertices)
    _assign(g.owner, fresh.owner, 2 * fresh.size)
    _assign(g.after, fresh.after, 2 * fresh.size)
    _assign(g.before, fresh.before, 2 * fresh.size)
    _assign(g.weight, fresh.weight, fresh.size)
    _assign(g.chain, fresh.chain, fresh.size)
    _assign(g.buckets, fresh.buckets, fresh.capacity)
    _assign(t.buckets, blank.buckets, blank.bucket_count)
    for v in range(blank.size, t.size):
        t.c[v] = 0
    g.size, g.free, g.stored = fresh.size, fresh.free, fresh.stored
    t.size, t.buckets_used = blank.size, blank.buckets_used


@kernel
def _operations(g: Graph, t: Tape, s: _OrderAnnealing) -> int:
    """Those that the entries which are left need, without negations: most of these can be placed for free."""
    marks, count = s.marks, 0
    for v in range(t.size):
        marks[v] = t.op[v] == INPUT if t.op[v] < UNARY else (marks[t.a[v]] | marks[t.b[v]] | marks[t.c[v]])
    for e in range(1, g.size):
        if g.weight[e] != ABSENT:
            marks[g.weight[e]] |= 2
    for v in range(s.vertices):
        if g.diagonal[v] != ABSENT:
            marks[g.diagonal[v]] |= 2
    for v in range(t.size - 1, 1, -1):
        if marks[v] == 3 and t.op[v] >= UNARY:
            count += t.op[v] != NEG
            marks[t.a[v]] |= 2
            marks[t.b[v]] |= 2
            marks[t.c[v]] |= 2
    return count


@kernel
def _anneal(
    e: Eliminator,
    g: Graph,
    h: Heap,
    t: Tape,
    fresh: Graph,
    blank: Tape,
    s: _OrderAnnealing,
    start: int,
    stop: int,
    trials: int,
) -> int:
    for trial in range(start, stop):
        _assign(e.order, s.current, e.pivots)
        if trial:  # move one pivot to another place
            old, new = random_below(s.random, e.pivots), random_below(s.random, e.pivots)
            way = 1 if new > old else -1
            for k in range(old, new, way):
                e.order[k], e.order[k + way] = e.order[k + way], e.order[k]
        _restore(g, t, fresh, blank, s.vertices)
        e.step, e.pivot, e.pivot_cost, e.multiplications = 0, -1, 0, 0
        eliminate_pivots(e, g, h, t, s.most_multiplications)
        cost = _operations(g, t, s) if e.step == e.pivots else _NEVER
        temperature = (0.5 + 0.005 * min(s.best_cost, 2000)) * (1.05 - trial / trials)
        if cost <= s.current_cost - temperature * math.log(random_uniform(s.random)):
            s.current_cost = cost
            _assign(s.current, e.order, e.pivots)
        if cost < s.best_cost:
            s.best_cost = cost
            _assign(s.best, e.order, e.pivots)
    return 0
