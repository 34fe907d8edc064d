"""Improving a long vertex order by annealing short windows of it.

The pattern after a set of pivots does not depend on their order. So a window, which is a run of the order, can be
rearranged without changing the price of any pivot outside it. It is a small system of its own, with the vertices
next to it at that time.

Consecutive pivots of a greedy order lie far apart in the graph, and have no bearing on each other. So each pass first
cuts the elimination tree into connected pieces at random, and makes each piece a run, which leaves the cost as it is.
"""

from __future__ import annotations

import itertools
import time

import numpy as np

from schurad.native.kernels import Ints, kernel, run, view
from schurad.orders.costs import Measure, price_so_far
from schurad.orders.search.cooling import cool
from schurad.orders.search.vertex_annealing import VertexWalk
from schurad.orders.solvers import pivot_block
from schurad.system.eliminate import Eliminator
from schurad.system.graph import ABSENT, NEIGHBOURS, PREDECESSORS, SUCCESSORS, Graph, other_end
from schurad.system.linearise import Linearised
from schurad.system.stage import vertex_moves
from schurad.system.tree import EliminationTree

_SHORTEST, _LONGEST = 30, 180  # the range of the windows' lengths
_TRIALS_IN_A_PASS, _FEWEST_TRIALS, _MOST_TRIALS = 40_000, 3, 40  # the last two are for each pivot
_HOTTEST, _COLDEST = 0.2, 0.02  # temperatures, as shares of the mean price of the window's pivots


def improve_windows(
    system: Linearised, order: np.ndarray, measure: Measure, seed: int, deadline: float
) -> tuple[np.ndarray, int]:
    """Make one pass along an order of scalar pivots, or as much as there is time for. Also return what it saved."""
    rng = np.random.default_rng(seed)
    length = int(_SHORTEST * (_LONGEST / _SHORTEST) ** rng.random())
    tree = EliminationTree(pivot_block(system), order - system.inputs)
    order = order[np.argsort(tree.pieces(rng.integers(length // 2, 2 * length, len(order))), kind="stable")]
    trials = length * min(max(_TRIALS_IN_A_PASS // len(order), _FEWEST_TRIALS), _MOST_TRIALS)
    eliminator, saved = Eliminator(system, order, writes_products=False), 0
    for start, stop in itertools.pairwise([0, *range(rng.integers(1, length), len(order), length), len(order)]):
        if time.monotonic() > deadline:
            break
        pivots = order[start:stop]
        window, before = _window(system, eliminator.graph, pivots), price_so_far(eliminator, measure)
        eliminator.advance_to(stop)
        if cost := price_so_far(eliminator, measure) - before:
            moves = vertex_moves(window.pivots)
            walk, heat = (
                VertexWalk(window, moves, cost, int(rng.integers(2**31)), measure),
                rng.uniform(0.3, 1) * _HOTTEST,
            )
            cool(walk, trials, heat * cost / len(pivots), _COLDEST / heat, deadline)
            order[start:stop], saved = pivots[view(walk.best)], saved + cost - walk.best_cost
    return order, saved


def _window(system: Linearised, graph: Graph, pivots: np.ndarray) -> Linearised:
    """Return the system of these pivots as the graph now stands. All vertices outside are numbered as inputs."""
    degrees = view(graph.degree).reshape(-1, 3)[pivots]
    ends = np.zeros(degrees.sum(), np.int32)
    run(_list_ends, graph, pivots, len(pivots), ends, work=len(ends))
    owners, kinds = np.divmod(np.repeat(np.arange(degrees.size), degrees.ravel()), 3)
    outside = np.setdiff1d(ends, pivots)
    number, inputs = np.zeros(system.size, np.int32), len(outside)
    number[np.concatenate([outside, pivots])] = np.arange(inputs + len(pivots))
    pairs, nonlinear_edges = np.column_stack([inputs + owners, number[ends]]), None
    edges = np.concatenate([pairs[kinds == PREDECESSORS], pairs[kinds == SUCCESSORS, ::-1]])
    if system.nonlinear_edges is not None:
        diagonal = inputs + np.flatnonzero(view(graph.diagonal)[pivots] != ABSENT)
        nonlinear_edges = np.concatenate([pairs[kinds == NEIGHBOURS], np.column_stack([diagonal, diagonal])])
    return Linearised.of_pattern(inputs + len(pivots), inputs, 0, edges, nonlinear_edges)


@kernel
def _list_ends(graph: Graph, pivots: Ints, count: int, ends: Ints) -> int:
    """List the predecessors, the successors and the neighbours of each pivot in turn."""
    listed = 0
    for k in range(3 * count):
        half = graph.first[3 * pivots[k // 3] + k % 3]
        while half:
            ends[listed], listed, half = other_end(graph, half), listed + 1, graph.after[half]
    return listed
