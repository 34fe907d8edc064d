"""Lower bounds on the multiplications of every order, whether it eliminates vertices, edges or faces.

Each product multiplies an entry k → v by an entry v → l, and we say that it goes through v. Take any path from an input
to an output, and a vertex v inside it. Then some product goes through v whose k and l lie on that path. So if there are
p vertex-disjoint paths from the inputs to v, and s from v to the outputs, at least p·s products go through v. In a
vertex order, at least p + s entries go with v, which bounds the fill.

Each bound comes with its evidence, which `certificate.py` collects.
"""

from __future__ import annotations

from schurad.orders.costs import Measure
from schurad.orders.heuristics import bit_width, reach
from schurad.orders.parts import Part, split
from schurad.orders.paths import path_counts
from schurad.system.linearise import Linearised
from schurad.system.reshape import unsymmetric
from schurad.system.stage import Stage

_MOST_VERTICES_FOR_RESULT_BOUND = 20_000


def bounded_parts(system: Linearised) -> list[Part]:
    """Return the independent parts of the system, each with the larger of the two bounds below."""
    stage = Stage(system)
    stage.prune()
    parts = split(stage, system, list(stage.pivots))
    for part in parts:
        bound_by_paths(part)
    return parts


def bound_by_paths(part: Part) -> list[int]:
    """Give the part its first bound. Return the least price of each pivot, at whatever time it is eliminated."""
    system, stage = part.system, Stage(part.system)
    counts = path_counts(gradient_graph(system))[: part.pivot_count].tolist()
    bounds = [least_price(stage, v, p, s, part.measure) for v, (p, s) in zip(stage.pivots, counts, strict=True)]
    part.raise_bound(sum(bounds), {"method": "paths", "paths": counts})
    if part.measure == "multiplications" and not system.has_cycles:
        part.raise_bound(result_bound(stage), {"method": "result"})
    return bounds


def gradient_graph(system: Linearised) -> Linearised:
    """Return the graph in which paths are counted. For H it has the adjoints too; the pivots keep their numbers."""
    return system if system.nonlinear_edges is None else unsymmetric(system)


def least_price(stage: Stage, v: int, p: int, s: int, measure: Measure) -> int:
    """Bound v's price, given its paths. If W(v, v) is an entry, it is also pushed to a triangle of p(p + 1)/2."""
    if measure == "fill":
        return stage.sizes[v] * (p + s)
    return p * stage.sizes[v] * s + (p * (p + 1) // 2 if v in stage.neighbours[v] else 0)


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
