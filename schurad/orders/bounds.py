"""Lower bounds on the multiplications of every order, by vertices, edges or faces.

Each product multiplies an entry k → v by an entry v → l. On any path from an input to an output, each inner vertex v is
passed by some product whose k and l lie on that path. So a disjoint paths into v and b out of it need ab products.
"""

from __future__ import annotations

import math
import time

from schurad.orders.heuristics import bit_width, reach
from schurad.orders.search.parts import split, total_bound
from schurad.system.linearise import Linearised
from schurad.system.reshape import unsymmetric
from schurad.system.stage import Stage

_MOST_VISITS = 2_000_000  # pivots × vertices; above this, one path stands in for the disjoint paths
_MOST_REACH = 20_000  # vertices


def lower_bound(system: Linearised) -> int:
    stage = Stage(system)
    stage.prune()
    parts = split(stage, system.nonlinear_edges is not None, list(stage.pivots))
    for part in parts:
        own = Stage(part.system)
        part.bound = max(sum(pivot_floors(part.system, own).values()), last_products(own))
    return total_bound(parts)


def pivot_floors(system: Linearised, stage: Stage, deadline: float = math.inf) -> dict[int, int]:
    """The least that each pivot of a pruned stage can cost, whenever it is eliminated."""
    live = [v for v in stage.pivots if stage.predecessors[v]]
    floors = {v: stage.sizes[v] + (v in stage.neighbours[v]) for v in live}
    if len(live) * system.size <= _MOST_VISITS:
        whole = stage if system.nonlinear_edges is None else Stage(unsymmetric(system))
        for v in live:
            if time.monotonic() > deadline:
                break
            floors[v] = floor(whole, v, v in stage.neighbours[v])
    return floors


def floor(stage: Stage, v: int, diagonal: bool = False) -> int:
    a = _disjoint_paths(stage, v, stage.predecessors)
    return a * stage.sizes[v] * _disjoint_paths(stage, v, stage.successors) + diagonal * a * (a + 1) // 2


def last_products(stage: Stage) -> int:
    """Each entry of the result that a pivot contributes to takes a product of its own. On H this is not used."""
    if len(stage.sizes) > _MOST_REACH or any(stage.neighbours):
        return 0
    inputs, total = reach(stage)[0], 0
    inner = min((stage.sizes[v] for v in stage.pivots), default=0)
    for y in range(stage.first_output, len(stage.sizes)):
        through = 0
        for v in stage.predecessors[y]:
            through |= inputs[v] if v >= stage.inputs else 0
        total += stage.sizes[y] * inner * bit_width(stage, through)
    return total


def _disjoint_paths(stage: Stage, v: int, onward: list[set[int]]) -> int:
    """The greatest flow from v to the inputs or the outputs, where a vertex carries as much as its size."""
    flow: dict[int, dict[int, int]] = {}  # along each arc, by its head. Vertex u is the arc from u to ~u
    total, most = 0, stage.width(onward[v])
    if all(u not in stage.pivots for u in onward[v]):
        return most
    while total < most:
        parent, waiting, end = {~v: ~v}, [~v], None
        while waiting and end is None:
            at = waiting.pop()
            steps = [tail for tail, amount in flow.get(at, {}).items() if amount]
            if at < 0:
                steps += onward[~at]
            elif flow.get(~at, {}).get(at, 0) < stage.sizes[at]:
                steps.append(~at)
                end = None if stage.inputs <= at < stage.first_output else ~at
            for step in steps:
                if step not in parent:
                    parent[step] = at
                    waiting.append(step)
        if end is None:
            break
        arcs, at = [], end
        while at != ~v:
            tail = parent[at]
            undone = flow.get(tail, {}).get(at, 0)
            room = undone or (stage.sizes[tail] - flow.get(at, {}).get(tail, 0) if tail >= 0 else most)
            arcs.append((at, tail, -1, room) if undone else (tail, at, 1, room))
            at = tail
        amount = min(arc[3] for arc in arcs)
        for tail, head, sign, _ in arcs:
            flow.setdefault(head, {})[tail] = flow.get(head, {}).get(tail, 0) + sign * amount
        total += amount
    return total
