"""Making one system from another.

`without` eliminates some of the pivots, which gives the system at the level of statements. `unsymmetric` makes each
adjoint of H a vertex of its own, so that edge and face moves can be used on it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from schurad.system.eliminate import Eliminator
from schurad.system.graph import Graph
from schurad.system.linearise import Entries, Linearised
from schurad.tape.tape import ZERO


def _ends_statement(system: Linearised) -> np.ndarray:
    """Say for each vertex whether it is a named line or, if there are no lines, has more than one successor."""
    if system.statements is not None:
        return system.statements
    distinct_edges = np.unique(system.edges.rows.astype(np.int64) * system.size + system.edges.columns)
    return np.bincount(distinct_edges % max(system.size, 1), minlength=system.size) > 1


def within_statements(system: Linearised) -> np.ndarray:
    """Return the pivots that do not end a statement. They are in reverse order, since a statement has one result."""
    return system.pivots[~_ends_statement(system)[system.pivots]][::-1]


def _eliminate_only(system: Linearised, order: np.ndarray, writes_products: bool) -> Eliminator:
    eliminator = Eliminator(system, order, writes_products)
    eliminator.advance_to(len(order))
    return eliminator


def without(
    system: Linearised, order: np.ndarray, writes_products: bool = True, keeps_zeros: bool = False
) -> tuple[Linearised, np.ndarray]:
    """Eliminate the pivots in `order`. Return the smaller system, and the old number of each of its vertices.

    Unless `writes_products`, only the pattern of the result has a meaning. Unless it `keeps_zeros`, entries that cancel
    are dropped.
    """
    kept = np.delete(np.arange(system.size, dtype=np.int32), order)
    new_number = np.zeros(system.size, np.int32)
    new_number[kept] = np.arange(len(kept))

    def renumbered(entries: Entries) -> Entries:
        entries = entries if keeps_zeros else entries.without_zeros()
        return Entries(new_number[entries.rows], new_number[entries.columns], entries.nodes)

    # C is eliminated on its own first, because the elimination of H drops the rows y.
    done = _eliminate_only(replace(system, nonlinear_edges=None), order, writes_products)
    edges, nonlinear_edges = renumbered(done.graph.entries(symmetric=False)), None
    if system.nonlinear_edges is not None:
        done = _eliminate_only(replace(system, tape=done.tape) if writes_products else system, order, writes_products)
        nonlinear_edges = renumbered(done.graph.entries(symmetric=True))
    sizes = None if system.sizes is None else system.sizes[kept]
    return Linearised(done.tape, system.nodes[kept], system.inputs, system.outputs, edges, nonlinear_edges, sizes), kept


def both_triangles(lower: Entries) -> Entries:
    """Return all entries of the symmetric matrix that has this lower triangle."""
    below = lower[lower.rows != lower.columns]
    return Entries.join([lower, Entries(below.columns, below.rows, below.nodes)])


def entries_of_h(c: Entries, w: Entries, size: int) -> Entries:
    """Return the entries below the diagonal of H, which has `size` rows, from those of C and both triangles of W."""
    last = size - 1  # the adjoint of vertex i is row last − i
    adjoint_edges = Entries(last - c.columns, last - c.rows, c.nodes)  # PCᵀP
    nonlinear_edges = Entries(last - w.rows, w.columns, w.nodes)  # PW
    return Entries.join([c, adjoint_edges, nonlinear_edges])


def unsymmetric(system: Linearised) -> Linearised:
    """Return H as a first-order system with the vertices x, u, ū, x̄. As in H, the adjoints are in reverse order."""
    tape, half = system.tape.clone(), system.size - system.outputs
    graph = Graph(system, tape)
    edges = entries_of_h(graph.entries(symmetric=False), both_triangles(graph.entries(symmetric=True)), 2 * half)
    nodes = np.concatenate([system.nodes[:half], np.full(half, ZERO, np.int32)])
    statements = None
    if system.statements is not None:
        statements = np.concatenate([system.statements[:half], system.statements[:half][::-1]])
    return Linearised(tape, nodes, system.inputs, system.inputs, edges, None, statements=statements)


def lower_triangle(entries: Entries, size: int) -> Entries:
    """Return the Hessian's lower triangle, from the entries (x̄, x) that remain of an unsymmetric system of `size`."""
    hessian = Entries(size - 1 - entries.rows, entries.columns, entries.nodes)
    return hessian[hessian.rows >= hessian.columns]
