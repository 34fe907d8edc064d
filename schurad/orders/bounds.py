"""Lower bounds on the multiplications of every order, whether it eliminates vertices, edges or faces.

Each product multiplies an entry k → v by an entry v → l, and we say that it goes through v. Take any path from an input
to an output, and a vertex v inside it. Then some product goes through v whose k and l lie on that path. So if there are
p vertex-disjoint paths from the inputs to v, and s from v to the outputs, at least p·s products go through v.
"""

from __future__ import annotations

import math
import time
from collections import defaultdict

from schurad.orders.heuristics import bit_width, reach
from schurad.orders.parts import split, total_bound
from schurad.system.linearise import Linearised
from schurad.system.reshape import unsymmetric
from schurad.system.stage import Stage

_MOST_VISITS = 2_000_000  # if pivots × vertices is larger, the paths are not counted, and p = s = 1 is assumed
_MOST_VERTICES_FOR_RESULT_BOUND = 20_000


def lower_bound(system: Linearised) -> int:
    """Add up, over the independent parts of the system, the larger of the two bounds below."""
    stage = Stage(system)
    stage.prune()
    parts = split(stage, system.nonlinear_edges is not None, list(stage.pivots))
    for part in parts:
        part_stage = Stage(part.system)
        part.bound = max(sum(pivot_bounds(part.system, part_stage).values()), result_bound(part_stage))
    return total_bound(parts)


def pivot_bounds(system: Linearised, stage: Stage, deadline: float = math.inf) -> dict[int, int]:
    """Return the least that each pivot of a pruned stage can cost, at whatever time it is eliminated."""
    live = [v for v in stage.pivots if stage.predecessors[v]]
    has_diagonal = {v: v in stage.neighbours[v] for v in live}  # whether W(v, v) is an entry
    bounds = {v: stage.sizes[v] + has_diagonal[v] for v in live}  # this is the cost if p = s = 1
    if len(live) * system.size <= _MOST_VISITS:
        whole = stage if system.nonlinear_edges is None else Stage(unsymmetric(system))
        for v in live:
            if time.monotonic() > deadline:
                break
            bounds[v] = pivot_bound(whole, v, has_diagonal[v])
    return bounds


def pivot_bound(stage: Stage, v: int, has_diagonal: bool = False) -> int:
    """Bound the cost of v by p·s. If W(v, v) is an entry, it is also pushed to a triangle of p(p + 1)/2 entries."""
    p, s = disjoint_paths(stage, v, stage.predecessors), disjoint_paths(stage, v, stage.successors)
    return p * stage.sizes[v] * s + (p * (p + 1) // 2 if has_diagonal else 0)


def result_bound(stage: Stage) -> int:
    """Count one product for each entry of the Jacobian that some path through a pivot adds to. On H, return 0."""
    if len(stage.sizes) > _MOST_VERTICES_FOR_RESULT_BOUND or any(stage.neighbours):
        return 0
    inputs_behind, total = reach(stage)[0], 0  # a bit set for each vertex
    smallest_pivot = min((stage.sizes[v] for v in stage.pivots), default=0)
    for y in range(stage.first_output, len(stage.sizes)):
        inputs = 0
        for v in stage.predecessors[y]:
            inputs |= inputs_behind[v] if v >= stage.inputs else 0
        total += stage.sizes[y] * smallest_pivot * bit_width(stage, inputs)
    return total


def disjoint_paths(stage: Stage, v: int, onward: list[set[int]]) -> int:
    """Count the vertex-disjoint paths from v to the inputs or to the outputs, as a maximum flow.

    `onward` is the stage's predecessors or its successors. In the network, a vertex u is an arc from node u to node ~u
    whose capacity is its size, and an edge is an arc without a limit from ~u to the next vertex.

    These flows are small, and an augmenting path is usually found close to v. SciPy's `maximum_flow` works on the whole
    graph in every call, and is 9 to 22 times slower on the published graphs of about a hundred vertices.
    """
    most = stage.width(onward[v])
    if all(u not in stage.pivots for u in onward[v]):
        return most
    flow_into: defaultdict[int, dict[int, int]] = defaultdict(dict)  # flow_into[head][tail] is the flow on that arc
    total = 0
    while total < most and (path := _augmenting_path(stage, v, onward, flow_into)):
        amount = most
        for tail, head in path:
            if flow_into[tail].get(head):  # the step goes backwards along an arc, and can cancel its flow
                amount = min(amount, flow_into[tail][head])
            elif tail >= 0:
                amount = min(amount, stage.sizes[tail] - flow_into[head].get(tail, 0))
        for tail, head in path:
            if flow_into[tail].get(head):
                flow_into[tail][head] -= amount
            else:
                flow_into[head][tail] = flow_into[head].get(tail, 0) + amount
        total += amount
    return total


def _augmenting_path(
    stage: Stage, v: int, onward: list[set[int]], flow_into: dict[int, dict[int, int]]
) -> list[tuple[int, int]]:
    """Search the residual network depth first, from ~v to beyond an input or output. Return the steps, if any."""
    parent, waiting, end = {~v: ~v}, [~v], None
    while waiting and end is None:
        node = waiting.pop()
        steps = [tail for tail, amount in flow_into.get(node, {}).items() if amount]
        if node < 0:
            steps += onward[~node]
        elif flow_into.get(~node, {}).get(node, 0) < stage.sizes[node]:
            steps.append(~node)
            end = None if stage.inputs <= node < stage.first_output else ~node
        for step in steps:
            if step not in parent:
                parent[step] = node
                waiting.append(step)
    path = []
    while end is not None and end != ~v:
        path.append((parent[end], end))
        end = parent[end]
    return path
