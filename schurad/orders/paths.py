"""Counting the vertex-disjoint paths from the inputs to each pivot, and from each pivot to the outputs.

A maximum flow counts them for one pivot, but may visit the whole graph. Linear algebra counts them for all pivots at
once. Give each input a random vector, and each other vertex a random combination of its predecessors' vectors. If k
vertices separate v from the inputs, the vectors of v's predecessors are combinations of those k. So their rank is never
above the least such k, which by Menger's theorem is the number of paths. Modulo a large prime it is almost always equal
to it (Cheung, Lau and Leung, *Graph connectivities, network coding, and expander graphs*, 2011).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container

import numpy as np

from schurad.native.kernels import Ints, Longs, State, kernel, run, view, zeros
from schurad.native.random import new_generator, random_below
from schurad.system.linearise import Linearised
from schurad.system.stage import Stage

_PRIME = 2**31 - 1
_LONGEST_VECTOR = 64  # a rank is at most this, so a pivot that may have more paths needs a flow
_MOST_VISITS = 2_000_000  # of all flows together, if each visits every vertex


def path_counts(system: Linearised) -> np.ndarray:
    """Return two numbers of paths for each pivot of a first-order system. In a large one, some may be too low."""
    if system.has_cycles:
        return np.zeros((len(system.pivots), 2), np.int64)
    rows, columns, last = system.edges.rows, system.edges.columns, system.size - 1
    behind = _ranks(system.size, system.inputs, rows, columns)
    ahead = _ranks(system.size, system.outputs, last - columns, last - rows)[::-1]
    counts = np.column_stack([behind, ahead])[system.pivots]
    in_doubt = np.argwhere(counts == _LONGEST_VECTOR if system.sizes is None else counts)
    if len(in_doubt):
        stage = Stage(system)
        stage.prune()
        for k, side in in_doubt[: _MOST_VISITS * 2 // system.size].tolist():
            counts[k, side] = disjoint_paths(stage, system.inputs + k, stage.successors if side else stage.predecessors)
    return counts


class _Vectors(State):
    """The vectors of a graph's vertices, each of `length` numbers modulo the prime."""

    starts: Ints  # the predecessors of each vertex, in compressed rows
    predecessors: Ints
    length: int
    vectors: Longs
    basis: Longs  # scratch space for an echelon form: row k is either zero or begins at column k
    row: Longs  # the vector that is being reduced
    ranks: Longs
    random: Longs


def _ranks(size: int, sources: int, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    state, degrees = _Vectors(), np.bincount(rows, minlength=size)
    state.starts = np.concatenate([[0], np.cumsum(degrees)], dtype=np.int32).data
    state.predecessors = columns[np.argsort(rows, kind="stable")].astype(np.int32).data
    state.length = length = int(min(degrees.max(initial=0), sources, _LONGEST_VECTOR))
    state.vectors, state.basis, state.row = (zeros(count * length, "int64") for count in (size, length, 1))
    state.ranks, state.random = zeros(size, "int64"), new_generator(1)
    view(state.vectors)[: sources * length] = np.random.default_rng(0).integers(_PRIME, size=sources * length)
    run(_combine_vectors, state, sources, size, work=len(rows) * length**2)
    return view(state.ranks)


@kernel
def _extends_basis(state: _Vectors) -> bool:
    """Reduce `row` by the basis, without division, and add it to the basis if anything is left."""
    n = state.length
    for k in range(n):
        leading, pivot = state.row[k], state.basis[k * n + k]
        if leading and not pivot:
            for i in range(k, n):
                state.basis[k * n + i] = state.row[i]
            return True
        for i in range(k, n if leading else k):
            state.row[i] = (pivot * state.row[i] + (_PRIME - leading) * state.basis[k * n + i]) % _PRIME
    return False


@kernel
def _combine_vectors(state: _Vectors, sources: int, size: int) -> int:
    n = state.length
    for v in range(sources, size):
        for k in range(n):
            state.basis[k * n + k] = 0
        for at in range(state.starts[v], state.starts[v + 1]):
            weight = 1 + random_below(state.random, _PRIME - 1)
            for i in range(n):
                state.row[i] = state.vectors[state.predecessors[at] * n + i]
                state.vectors[v * n + i] = (state.vectors[v * n + i] + weight * state.row[i]) % _PRIME
            if state.ranks[v] < n:
                state.ranks[v] += _extends_basis(state)
    return 0


def disjoint_paths(
    stage: Stage, v: int, onward: list[set[int]], shared: Container[int] = (), ends: Container[int] = ()
) -> int:
    """Count the vertex-disjoint paths from v to the inputs or to the outputs, as a maximum flow.

    `onward` is the stage's predecessors or its successors. In the network, a vertex u is an arc from node u to node ~u
    whose capacity is its size, and an edge is an arc without a limit from ~u to the next vertex. Any number of paths
    may pass a pivot in `shared`, and a path may also stop at one in `ends`.

    These flows are small, and an augmenting path is usually found close to v. SciPy's `maximum_flow` works on the whole
    graph in every call, and is 9 to 22 times slower on the published graphs of about a hundred vertices.
    """
    first, waiting = set(onward[v]), [u for u in onward[v] if u in shared]
    while waiting:
        beyond = onward[waiting.pop()] - first
        first |= beyond
        waiting += [u for u in beyond if u in shared]
    first = {u for u in first if u not in shared}  # these are the first that limit the paths
    most = stage.width(first)
    if all(u not in stage.pivots or u in ends for u in first):
        return most
    flow_into: defaultdict[int, dict[int, int]] = defaultdict(dict)  # flow_into[head][tail] is the flow on that arc
    total = 0
    while total < most and (path := _augmenting_path(stage, v, onward, flow_into, shared, ends)):
        amount = most
        for tail, head in path:
            if flow_into[tail].get(head):  # the step goes backwards along an arc, and can cancel its flow
                amount = min(amount, flow_into[tail][head])
            elif tail >= 0 and tail not in shared:
                amount = min(amount, stage.sizes[tail] - flow_into[head].get(tail, 0))
        for tail, head in path:
            if flow_into[tail].get(head):
                flow_into[tail][head] -= amount
            else:
                flow_into[head][tail] = flow_into[head].get(tail, 0) + amount
        total += amount
    return total


def _augmenting_path(
    stage: Stage,
    v: int,
    onward: list[set[int]],
    flow_into: dict[int, dict[int, int]],
    shared: Container[int],
    ends: Container[int],
) -> list[tuple[int, int]]:
    """Search the residual network depth first, from ~v to beyond an input or output. Return the steps, if any."""
    parent, waiting, end = {~v: ~v}, [~v], None
    while waiting and end is None:
        node = waiting.pop()
        steps = [tail for tail, amount in flow_into.get(node, {}).items() if amount]
        if node < 0:
            steps += onward[~node]
        elif node in shared or flow_into.get(~node, {}).get(node, 0) < stage.sizes[node]:
            steps.append(~node)
            end = None if stage.inputs <= node < stage.first_output and node not in ends else ~node
        for step in steps:
            if step not in parent:
                parent[step] = node
                waiting.append(step)
    path = []
    while end is not None and end != ~v:
        path.append((parent[end], end))
        end = parent[end]
    return path
