"""Derivatives that come from an order on a given system: edge moves, face moves, or any order on a graph."""

from __future__ import annotations

import numpy as np

from schurad.derive.one_system import without_increments
from schurad.derive.programs import DerivativeProgram
from schurad.derive.request import OrderOnSystem
from schurad.orders.race import eliminate
from schurad.system.graph_system import GraphSystem
from schurad.system.labelled import UnsymmetricSystem
from schurad.system.linearise import Entries
from schurad.system.replay import Replay, Scalars, scalar_entries
from schurad.system.reshape import lower_triangle
from schurad.tape.signature import Buffers
from schurad.tape.tape import ARRAYS, Tape


def replay_on_system(order: OrderOnSystem) -> DerivativeProgram:
    """Perform the order's products, and return the entries of the Jacobian or of the Hessian's lower triangle."""
    labelled = order.system
    tape, entries = _entries_left(order)
    if isinstance(labelled, UnsymmetricSystem):
        entries, first_row = lower_triangle(entries, labelled.system.size), 0
    else:  # a Hessian's rows are the inputs, and a Jacobian's are the outputs
        first_row = 0 if labelled.is_second_order else labelled.scalar.size - labelled.scalar.outputs
    program = DerivativeProgram(
        tape, entries.nodes.copy(), entries.rows - first_row, entries.columns.copy(), labelled.lines
    )
    return without_increments(program, labelled.function)


def _entries_left(order: OrderOnSystem) -> tuple[Tape, Entries]:
    """Return a tape with the order's products, and the entries that remain, by their rows in the whole system."""
    labelled, system = order.system, order.system.system
    if isinstance(labelled, GraphSystem) and system.sizes is not None:
        tape, blocks = labelled.products(order.plan)
        return tape, scalar_entries(blocks, system.sizes)
    if isinstance(order.plan, np.ndarray):
        finished = eliminate(system, order.plan, "operations")
        entries = finished.graph.entries(symmetric=system.nonlinear_edges is not None)
        return finished.tape, entries.without_zeros()
    products = Scalars(system, order.plan)
    return products.tape, products.entries


def multiply_blocks(order: OrderOnSystem, buffers: Buffers) -> np.ndarray | None:
    """Return the dense Jacobian by NumPy's matrix products, if every entry is a block that is passed as a parameter.

    That needs no tape, so the blocks may be large. Any other system gives None.
    """
    labelled, system, sizes = order.system, order.system.system, order.system.system.sizes
    if sizes is None or not isinstance(labelled, GraphSystem) or labelled.graph.weighted or labelled.graph.copies:
        return None
    edges = enumerate(labelled.graph.unweighted)
    blocks = {(i, j): buffers[ARRAYS + k].reshape(sizes[i], sizes[j]) for k, (i, j) in edges}
    starts, first_output = np.cumsum(sizes) - sizes, system.size - system.outputs
    matrix = np.zeros((sizes[first_output:].sum(), sizes[: system.inputs].sum()))
    for (i, j), block in Replay(system, order.plan).evaluate(blocks).items():
        top, left = starts[i] - starts[first_output], starts[j]
        matrix[top : top + sizes[i], left : left + sizes[j]] = block
    return matrix
