"""Making a system from a program: its local derivatives are the entries of C and, for second order, of W.

A node of the program becomes a vertex if it depends on a variable and leads to an output. One sweep from the outputs
back to the inputs then writes each vertex's partial derivatives onto the tape. For second order, the same sweep writes
the adjoints v̄, and the terms v̄ᵢ ∂²vᵢ/∂vⱼ∂vₕ of W.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from schurad.native.kernels import Bytes, Ints, State, kernel, run, view, zeros
from schurad.progress import report
from schurad.system.block_structure import BlockStructures
from schurad.system.masks import MOST_PER_UPDATE, plus, times
from schurad.tape.emit import MOST_PER_EMIT
from schurad.tape.function import Function
from schurad.tape.operations import INPUT
from schurad.tape.program import Program
from schurad.tape.rules import RuleTable, apply_rule, has_partial, rules
from schurad.tape.tape import ONE, ROOM, VARIABLES, WEIGHTS, ZERO, Tape, arity, lacks_room, operand

# The role of a node. One that depends on no variable has the role 0.
_VARIES = 1  # it depends on a variable, but is not known to lead to an output
_OUTPUT = 2  # it also is an output, once, and no other output depends on it
_USED = 3  # it is an operand of a vertex, or is an output more than once


@dataclass(frozen=True)
class Entries:
    """Entries of a sparse matrix, whose values are nodes of a tape."""

    rows: np.ndarray
    columns: np.ndarray
    nodes: np.ndarray

    def __getitem__(self, chosen: np.ndarray | slice) -> Entries:
        return Entries(self.rows[chosen], self.columns[chosen], self.nodes[chosen])

    def without_zeros(self) -> Entries:
        return self[self.nodes != ZERO]

    @staticmethod
    def join(parts: list[Entries]) -> Entries:
        fields = zip(*((part.rows, part.columns, part.nodes) for part in parts), strict=True)
        return Entries(*(np.concatenate(field, dtype=np.int32) for field in fields))


@dataclass(frozen=True)
class Linearised:
    """A triangular system: C alone, or H, which is stored as C and W.

    Its vertices are numbered from 0: first the inputs, then the pivots, then the outputs. Every edge leads from a lower
    number to a higher one. The adjoint vertices of H have no numbers, since their entries are those of C transposed.

    With `has_cycles` it is the pattern of a user's own matrix, whose edges between pivots may lead either way. A
    product can then land on a pivot's diagonal, which is taken to be there and is not stored.
    """

    tape: Tape  # holds the values of the vertices and of the entries
    nodes: np.ndarray  # for each vertex, the tape node of its value
    inputs: int  # the number of inputs
    outputs: int  # the number of outputs
    edges: Entries  # c(i, j) = ∂vᵢ/∂vⱼ; repeated entries are to be summed
    nonlinear_edges: Entries | None  # W, as terms to be summed, each in either triangle; None for C alone
    sizes: np.ndarray | None = None  # the dimension of each vertex, if any is not a scalar
    statements: np.ndarray | None = None  # for a formula, whether each vertex is one of its named lines
    structures: BlockStructures | None = None  # if the entries are blocks that need not be dense, how each is stored
    gradient: np.ndarray | None = None  # of H: the node of each input's adjoint
    border: Entries | None = None  # further entries of the result, which no elimination changes
    has_cycles: bool = False

    @property
    def size(self) -> int:
        return len(self.nodes)

    @property
    def pivots(self) -> np.ndarray:
        return np.arange(self.inputs, self.size - self.outputs, dtype=np.int32)

    @staticmethod
    def of_pattern(
        size: int, inputs: int, outputs: int, edges: ArrayLike, nonlinear_edges: ArrayLike | None = None
    ) -> Linearised:
        """Make a system of which only the pattern has a meaning, from pairs of a row and a column."""

        def ones(pairs: ArrayLike) -> Entries:
            rows, columns = np.array(pairs, np.int32).reshape(-1, 2).T.copy()
            return Entries(rows, columns, np.full(len(rows), ONE, np.int32))

        w = None if nonlinear_edges is None else ones(nonlinear_edges)
        return Linearised(Tape(), np.zeros(size, np.int32), inputs, outputs, ones(edges), w)

    def along(self, direction: np.ndarray) -> Linearised:
        """Return the first-order system of t ↦ f(x + t·direction). Its Schur complement is J·direction."""
        shifted = Entries(self.edges.rows + 1, self.edges.columns + 1, self.edges.nodes)
        seeds = Entries(np.arange(1, self.inputs + 1), np.zeros(self.inputs, int), direction)
        return replace(self, nodes=np.append(ZERO, self.nodes), inputs=1, edges=Entries.join([seeds, shifted]))


class _ReverseSweep(State):
    nodes: Ints  # for each vertex, its node
    vertex: Ints  # for each node, its vertex, or -1
    adjoints: Ints  # for each vertex, the node of its adjoint v̄ as summed so far
    edges: Ints  # the entries of C, as triples of row, column and node
    edge_count: int  # the number of triples in `edges`
    nonlinear_edges: Ints  # the terms of W, as such triples
    nonlinear_count: int  # the number of triples in `nonlinear_edges`


def linearise(program: Program, variables: np.ndarray, seeds: np.ndarray | None = None) -> Linearised:
    """Return C of the program, or H if `seeds` gives the adjoint of each output.

    `variables` and `seeds` are nodes of the program's tape, and the derivatives are appended to that tape.
    """
    tape, outputs = program.tape, program.outputs.astype(np.int32)
    role = np.zeros(tape.size, np.int8)
    run(_find_vertices, tape, rules(), outputs, len(outputs), role, work=tape.size)
    varies = role[outputs] > 0
    role[variables] = 0
    # An output that is an input, an operand or a repeat is copied to a vertex of its own, by an edge of weight 1.
    is_direct = role[outputs] == _OUTPUT  # the outputs that need no copy
    nodes = np.concatenate([variables, np.flatnonzero(role == _USED), outputs], dtype=np.int32)
    first_output = len(nodes) - len(outputs)
    direct_outputs = first_output + np.flatnonzero(is_direct)
    vertex = np.full(tape.size, -1, np.int32)
    vertex[nodes[:first_output]] = np.arange(first_output)
    vertex[outputs[is_direct]] = direct_outputs
    copied = np.flatnonzero(varies & ~is_direct)
    copies = Entries(first_output + copied, vertex[outputs[copied]], np.full(len(copied), ONE))

    sweep = _ReverseSweep()
    sweep.nodes, sweep.vertex, sweep.adjoints = nodes.data, vertex.data, zeros(len(nodes))
    # A node has at most 3 operands, so it gives at most 3 triples of C and 6 of W.
    sweep.edges = zeros(3 * 3 * len(nodes))
    if seeds is not None:
        sweep.nonlinear_edges = zeros(3 * 6 * len(nodes))
        tape.write(_seed, sweep, outputs, seeds.astype(np.int32), count=len(outputs))
    # A vertex comes after all its successors, so that its adjoint is complete. The copies are left out, since their
    # seeds went straight to the vertices that they copy.
    order = np.concatenate([direct_outputs, np.arange(first_output - 1, len(variables) - 1, -1)])
    report("local derivatives")
    assert rules().longest * MOST_PER_EMIT + 12 * MOST_PER_UPDATE <= ROOM  # the most nodes that one vertex can write
    tape.write(_differentiate, rules(), sweep, order.astype(np.int32), seeds is not None, count=len(order))

    edges = Entries.join([_from_triples(sweep.edges, sweep.edge_count), copies])
    terms_of_w = Entries.join([_from_triples(sweep.nonlinear_edges, sweep.nonlinear_count)])  # contiguous, for kernels
    system = Linearised(tape, nodes, len(variables), len(outputs), edges, None)
    if seeds is None:
        return system
    return replace(system, nonlinear_edges=terms_of_w, gradient=view(sweep.adjoints)[: len(variables)].copy())


def _from_triples(triples: Ints, count: int) -> Entries:
    return Entries(*view(triples)[: 3 * count].reshape(-1, 3).T)


def linearise_function(
    function: Function, variables: np.ndarray, second_order: bool, weighted: bool = False
) -> Linearised:
    """Return C or H of a function, with its named lines marked as statements. If `weighted`, H is that of Σ wᵢ fᵢ."""
    program, tape, seeds = function.program, function.program.tape, None
    if second_order:
        seeds = tape.append(INPUT, WEIGHTS, np.arange(len(program.outputs))) if weighted else np.array([ONE])
    system = linearise(program, variables, seeds)
    if function.signature.names is None:  # a traced Python function has no named lines
        return system
    is_named = np.zeros(tape.size, bool)
    is_named[list(function.lines.values())] = True
    return replace(system, statements=is_named[system.nodes])


@kernel
def _find_vertices(tape: Tape, table: RuleTable, outputs: Ints, count: int, role: Bytes) -> int:
    """Fill in the role of each node: a forward pass finds what varies, and a backward pass what the outputs use.

    Both passes follow only the operands that have a partial derivative, which the condition of a `where` does not.
    """
    for node in range(tape.size):
        role[node] = _VARIES if tape.op[node] == INPUT and tape.a[node] == VARIABLES else 0
        for k in range(arity(tape.op[node])):
            if role[operand(tape, node, k)] and has_partial(table, tape.op[node], k):
                role[node] = _VARIES
    for k in range(count):
        if role[outputs[k]]:
            role[outputs[k]] = _OUTPUT if role[outputs[k]] == _VARIES else _USED
    for node in range(tape.size - 1, -1, -1):
        if role[node] > _VARIES:
            for k in range(arity(tape.op[node])):
                if role[operand(tape, node, k)] and has_partial(table, tape.op[node], k):
                    role[operand(tape, node, k)] = _USED
    return 0


@kernel
def _seed(tape: Tape, sweep: _ReverseSweep, outputs: Ints, seeds: Ints, start: int, stop: int) -> int:
    """Add the seed of each output to the adjoint of its vertex."""
    for k in range(start, stop):
        if lacks_room(tape, ROOM):
            return k
        i = sweep.vertex[outputs[k]]
        if i >= 0:
            sweep.adjoints[i] = plus(tape, sweep.adjoints[i], seeds[k])
    return stop


@kernel
def _operand_vertex(tape: Tape, table: RuleTable, sweep: _ReverseSweep, node: int, k: int) -> int:
    """Return the vertex of the node's operand k, or -1 if it is no vertex or has no partial derivative."""
    return sweep.vertex[operand(tape, node, k)] if has_partial(table, tape.op[node], k) else -1


@kernel
def _record(triples: Ints, count: int, row: int, column: int, weight: int) -> int:
    """Append an entry to `triples` unless its weight is zero, and return the new count."""
    triples[3 * count], triples[3 * count + 1], triples[3 * count + 2] = row, column, weight
    return count + (weight != ZERO)


@kernel
def _differentiate(
    tape: Tape, table: RuleTable, sweep: _ReverseSweep, vertices: Ints, second_order: int, start: int, stop: int
) -> int:
    """Record the entries of C, and for second order the terms of W, that come from each of these vertices."""
    for step in range(start, stop):
        if lacks_room(tape, ROOM):
            return step
        i = vertices[step]
        node = sweep.nodes[i]
        for k in range(arity(tape.op[node])):
            j = _operand_vertex(tape, table, sweep, node, k)
            if j < 0:
                continue
            c = apply_rule(tape, table, node, k)  # c(i, j) = ∂vᵢ/∂vⱼ
            sweep.edge_count = _record(sweep.edges, sweep.edge_count, i, j, c)
            if not second_order:
                continue
            sweep.adjoints[j] = plus(tape, sweep.adjoints[j], times(tape, sweep.adjoints[i], c))  # v̄ⱼ += v̄ᵢ c(i, j)
            for other in range(k + 1):
                h = _operand_vertex(tape, table, sweep, node, other)
                if h >= 0:
                    # In the table, the 3 first derivatives are followed by a 3 × 3 array of second derivatives.
                    second = apply_rule(tape, table, node, 3 + 3 * k + other)
                    w = times(tape, sweep.adjoints[i], second)  # W(j, h) += v̄ᵢ ∂²vᵢ/∂vⱼ∂vₕ
                    if h == j and other != k:  # two operands are one vertex, so both mixed derivatives go to W(j, j)
                        w = plus(tape, w, w)
                    sweep.nonlinear_count = _record(sweep.nonlinear_edges, sweep.nonlinear_count, j, h, w)
    return stop
