"""One system from another: with some pivots eliminated, or with H's mirrors as vertices of their own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from schurad.system.eliminate import Eliminator
from schurad.system.graph import Graph
from schurad.system.linearise import Entries, Linearised
from schurad.tape.tape import ZERO


def statements(system: Linearised) -> np.ndarray:
    """Whether each vertex ends a statement: a line of the user's or, without lines, a value that is used again."""
    if system.statements is not None:
        return system.statements
    pairs = np.unique(system.edges.rows.astype(np.int64) * system.size + system.edges.columns)
    return np.bincount(pairs % max(system.size, 1), minlength=system.size) > 1


def within_statements(system: Linearised) -> np.ndarray:
    """The other pivots, last first: a statement has one result, so reverse is the order for it."""
    return system.pivots[~statements(system)[system.pivots]][::-1]


def _after(system: Linearised, order: np.ndarray, weighted: bool) -> Eliminator:
    eliminator = Eliminator(system, order, weighted)
    eliminator.pivots = len(order)
    eliminator.advance()
    return eliminator


def without(system: Linearised, order: np.ndarray, weighted: bool = True) -> tuple[Linearised, np.ndarray]:
    """What is left when these pivots are eliminated, and the vertices that it keeps."""
    kept = np.delete(np.arange(system.size, dtype=np.int32), order)
    place = np.zeros(system.size, np.int32)
    place[kept] = np.arange(len(kept))

    def renumbered(entries: Entries) -> Entries:
        entries = entries.without_zeros()
        return Entries(place[entries.rows], place[entries.columns], entries.nodes)

    last = _after(
        replace(system, nonlinear_edges=None), order, weighted
    )  # with the rows y, which H's elimination drops
    edges, curvature = renumbered(last.graph.entries(symmetric=False)), None
    if system.nonlinear_edges is not None:
        last = _after(replace(system, tape=last.tape) if weighted else system, order, weighted)
        curvature = renumbered(last.graph.entries(symmetric=True))
    sizes = None if system.sizes is None else system.sizes[kept]
    return Linearised(last.tape, system.nodes[kept], system.inputs, system.outputs, edges, curvature, sizes), kept


def unsymmetric(system: Linearised) -> Linearised:
    """H as a first-order system with the vertices x, u, ū, x̄. As in H, the mirrors stand in reverse order."""
    tape, half = system.tape.clone(), system.size - system.outputs
    graph, last = Graph(system, tape), 2 * half - 1
    c, w = graph.entries(symmetric=False), graph.entries(symmetric=True)
    off = w[w.rows != w.columns]
    parts = [
        c,
        Entries(last - c.columns, last - c.rows, c.nodes),
        Entries(last - w.rows, w.columns, w.nodes),
        Entries(last - off.columns, off.rows, off.nodes),
    ]
    nodes = np.concatenate([system.nodes[:half], np.full(half, ZERO, np.int32)])
    lines = None
    if system.statements is not None:
        lines = np.concatenate([system.statements[:half], system.statements[:half][::-1]])
    return Linearised(tape, nodes, system.inputs, system.inputs, Entries.join(parts), None, statements=lines)


def lower_triangle(left: Entries, size: int) -> Entries:
    """The Hessian's, from the entries (x̄, x) that an unsymmetric system of this size ends with."""
    flipped = Entries(size - 1 - left.rows, left.columns, left.nodes)
    return flipped[flipped.rows >= flipped.columns]
