"""Show the graph of a system, in pictures or as a list of edges. The entry (i, j) is the edge from j to i."""

from __future__ import annotations

from collections.abc import Collection

from schurad.explain.drawing import Drawing, DrawnEdge, layered_places, with_mirror_image
from schurad.explain.working import ValuedSystem
from schurad.report.document import Block, Line, Lines, Paragraph
from schurad.report.notation import Math, Name, names
from schurad.system.stage import Entry


def graph_drawings(system: ValuedSystem, keys: Collection[Entry]) -> list[Drawing]:
    """Draw the graph with an edge for each of `keys`, which may include the fill of later steps.

    H is drawn as the graph with the adjoint vertices beside it, in mirror image. A symmetric H gets a second, "folded"
    picture, in which each vertex stands for its adjoint too, so that the nonlinear edges have no direction.
    """
    all_labels = system.row_labels
    count = len(all_labels) // 2 if system.labelled.is_second_order else len(all_labels)  # of vertices, less adjoints
    labels = all_labels[:count]
    places = layered_places(labels, ((j, i) for i, j in system.all_entries if 0 <= i < count))

    def with_adjoints(edges: list[DrawnEdge]) -> Drawing:
        return Drawing("The graph and its mirror image", all_labels, with_mirror_image(labels, places), edges)

    if system.is_unsymmetric_h:  # a nonlinear edge leads from a vertex to an adjoint
        return [with_adjoints([DrawnEdge((i, j), j, i, nonlinear=j < count <= i) for i, j in keys])]
    edges = [
        DrawnEdge((i, j), j, i) if i >= 0 else DrawnEdge((i, j), j, ~i, nonlinear=True, directed=False) for i, j in keys
    ]
    if not system.is_symmetric_h:
        return [Drawing("The graph", labels, places, edges)]
    both_halves = [DrawnEdge(key, j, i, nonlinear=key[0] < 0) for key in keys for i, j in system.positions(key)]
    return [with_adjoints(both_halves), Drawing("Folded, with its nonlinear edges", labels, places, edges)]


def edge_list(system: ValuedSystem) -> list[Block]:
    """List the successors of each vertex, for plain text. The nonlinear edges come last, on lines of their own."""
    labels = system.row_labels
    successors: dict[tuple[bool, int], list[int]] = {}  # by whether the edges are nonlinear, and by their source
    for key in system.all_entries:
        for i, j in system.positions(key):
            successors.setdefault((key[0] < 0, j), []).append(i)
    lines = []
    for (is_nonlinear, source), targets in sorted(successors.items()):
        edges = Math(Name(labels[source]), " → ", names(labels[i] for i in sorted(targets)))
        lines.append(Line(edges, "nonlinear" if is_nonlinear else ""))
    return [Paragraph("The edges:"), Lines(lines)] if lines else []
