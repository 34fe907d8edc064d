"""Translate the orders that a face search has found for the parts into one face order of the whole system.

A face is named by the numbers of two vertices of the line graph, and each new vertex takes the next free number. So a
part and the whole system number the same vertex differently, and the translation must follow both as they go.
"""

from __future__ import annotations

from schurad.orders.parts import Part
from schurad.orders.search.bitset_line_graph import LoggedFace
from schurad.orders.search.sequence_annealing import SequenceWalk
from schurad.system.line_graph import Face, LineGraph
from schurad.system.linearise import Linearised
from schurad.system.replay import Replay
from schurad.system.stage import ALL, Stage


def faces_of_whole(system: Linearised, parts: list[Part], exact_orders: dict[Part, list[Face]]) -> list[Face]:
    """Join the parts' orders. A part that is in `exact_orders` uses those faces, and any other its own moves."""
    whole, order = LineGraph(system), []
    number_of_entry = {entry: number for number, entry in whole.ends.items()}
    for part in parts:
        entries, log = Stage(part.system).entries(), log_faces(part, exact_orders.get(part))
        for vertices in part.occurrences:
            in_whole = {local: number_of_entry[vertices[i], vertices[j]] for local, (i, j) in enumerate(entries)}
            for first, second, new in log:
                in_whole[new] = whole.count
                order.append(Face(in_whole[first], in_whole[second]))
                whole.apply(order[-1])
    return order


def log_faces(part: Part, faces: list[Face] | None) -> list[LoggedFace]:
    """List the given faces or else those of the part's moves, each with the vertex of the line graph that it makes."""
    if faces is None and any(move.source != ALL and move.target != ALL for move in part.moves):
        return SequenceWalk(part.system, part.moves, part.cost, seed=1, kind="face").faces()
    graph, log = LineGraph(part.system), []

    def eliminate(face: Face) -> None:
        new = graph.count
        log.append((*face, new if graph.apply(face).fill else -1))

    if faces is not None:
        for face in faces:
            eliminate(face)
        return log
    for change in Replay(part.system, part.moves).changes():  # each product of a vertex or edge move is one face
        for j in change.predecessors:
            for i in change.successors:
                eliminate(Face(graph.parallel[change.pivot, j][0], graph.parallel[i, change.pivot][0]))
    return log
