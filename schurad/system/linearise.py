"""The local derivatives of a program: the entries of C and, for second order, of W."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from schurad.native.kernels import Bytes, Ints, State, kernel, run, view, zeros
from schurad.progress import report
from schurad.system.masks import MOST_PER_UPDATE, plus, times
from schurad.tape.emit import MOST_PER_EMIT
from schurad.tape.function import Function
from schurad.tape.operations import INPUT
from schurad.tape.program import Program
from schurad.tape.rules import Rules, apply_rule, has_partial, rules
from schurad.tape.tape import ONE, ROOM, VARIABLES, WEIGHTS, ZERO, Tape, arity, lacks_room, operand

_VARIES, _OUTPUT, _USED = 1, 2, 3


@dataclass(frozen=True)
class Entries:
    """Entries of a sparse matrix, whose values are nodes of a tape."""

    rows: np.ndarray
    columns: np.ndarray
    nodes: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> Entries:
        return Entries(self.rows[chosen], self.columns[chosen], self.nodes[chosen])

    def without_zeros(self) -> Entries:
        return self[self.nodes != ZERO]

    @staticmethod
    def join(parts: list[Entries]) -> Entries:
        fields = zip(*((part.rows, part.columns, part.nodes) for part in parts), strict=True)
        return Entries(*(np.concatenate(field, dtype=np.int32) for field in fields))


@dataclass(frozen=True)
class Linearised:
    """A triangular system. Its vertices are the inputs, then the pivots, then the outputs."""

    tape: Tape
    nodes: np.ndarray  # the value of each vertex
    inputs: int
    outputs: int
    edges: Entries  # c(i, j) = ∂vᵢ/∂vⱼ
    nonlinear_edges: Entries | None  # terms of one triangle of W, with repeats; None for a first-order system
    sizes: np.ndarray | None = None  # the dimension of each vertex, if any is not a scalar
    statements: np.ndarray | None = None  # whether each vertex is a line of the user's, if there are lines

    @property
    def size(self) -> int:
        return len(self.nodes)

    @property
    def pivots(self) -> np.ndarray:
        return np.arange(self.inputs, self.size - self.outputs, dtype=np.int32)

    def along(self, direction: np.ndarray) -> Linearised:
        """The first-order system of x + t·direction, whose one input is t. Its Schur complement is J·direction."""
        shifted = Entries(self.edges.rows + 1, self.edges.columns + 1, self.edges.nodes)
        seeds = Entries(np.arange(1, self.inputs + 1), np.zeros(self.inputs, int), direction)
        return replace(self, nodes=np.append(ZERO, self.nodes), inputs=1, edges=Entries.join([seeds, shifted]))


class _Sweep(State):
    nodes: Ints
    vertex: Ints  # of each node, or -1
    adjoints: Ints
    edges: Ints  # row, column and node of each
    edge_count: int
    curvature: Ints
    curvature_count: int


def linearise(program: Program, variables: np.ndarray, seeds: np.ndarray | None = None) -> Linearised:
    """C of the program; or H, if `seeds` gives the adjoint of each output. Derivatives go onto the program's tape."""
    tape, outputs = program.tape, program.outputs.astype(np.int32)
    role = np.zeros(tape.size, np.int8)
    run(_find_vertices, tape, rules(), outputs, len(outputs), role, work=tape.size)
    varies = role[outputs] > 0
    role[variables] = 0
    # An output that is an input, is used again or is a repeat gets a copy vertex with a unit edge.
    own = role[outputs] == _OUTPUT
    nodes = np.concatenate([variables, np.flatnonzero(role == _USED), outputs], dtype=np.int32)
    first_output = len(nodes) - len(outputs)
    vertex = np.full(tape.size, -1, np.int32)
    vertex[nodes[:first_output]] = np.arange(first_output)
    vertex[outputs[own]] = first_output + np.flatnonzero(own)
    copied = np.flatnonzero(varies & ~own)
    copies = Entries(first_output + copied, vertex[outputs[copied]], np.full(len(copied), ONE))

    sweep = _Sweep()
    sweep.nodes, sweep.vertex, sweep.adjoints = nodes.data, vertex.data, zeros(len(nodes))
    sweep.edges, sweep.curvature = zeros(9 * len(nodes)), zeros(18 * len(nodes) if seeds is not None else 0)
    if seeds is not None:
        tape.write(_seed, sweep, outputs, seeds.astype(np.int32), count=len(outputs))
    # Outputs first: a copy's adjoint is in place, and no output has a successor.
    order = np.concatenate([first_output + np.flatnonzero(own), np.arange(first_output - 1, len(variables) - 1, -1)])
    report("local derivatives")
    assert rules().longest * MOST_PER_EMIT + 12 * MOST_PER_UPDATE <= ROOM
    tape.write(_differentiate, rules(), sweep, order.astype(np.int32), seeds is not None, count=len(order))

    edges = Entries(*view(sweep.edges)[: 3 * sweep.edge_count].reshape(-1, 3).T)
    curvature = Entries(*view(sweep.curvature)[: 3 * sweep.curvature_count].reshape(-1, 3).T)
    edges, curvature = Entries.join([edges, copies]), Entries.join([curvature])
    return Linearised(tape, nodes, len(variables), len(outputs), edges, None if seeds is None else curvature)


def linearise_function(
    function: Function, variables: np.ndarray, second_order: bool, weighted: bool = False
) -> Linearised:
    """C or H of a function, with the user's lines marked as statements. If `weighted`, H is that of Σ wᵢ fᵢ."""
    program, tape, seeds = function.program, function.program.tape, None
    if second_order:
        seeds = tape.append(INPUT, WEIGHTS, np.arange(len(program.outputs))) if weighted else np.array([ONE])
    system = linearise(program, variables, seeds)
    if function.signature.names is None:  # the lines of a Python function are not seen
        return system
    is_named = np.zeros(tape.size, bool)
    is_named[list(function.lines.values())] = True
    return replace(system, statements=is_named[system.nodes])


@kernel
def _find_vertices(t: Tape, r: Rules, outputs: Ints, count: int, role: Bytes) -> int:
    """A vertex depends on a variable and leads to an output, both through operands that take a derivative."""
    for v in range(t.size):
        role[v] = _VARIES if t.op[v] == INPUT and t.a[v] == VARIABLES else 0
        for k in range(arity(t.op[v])):
            if role[operand(t, v, k)] and has_partial(r, t.op[v], k):
                role[v] = _VARIES
    for k in range(count):
        if role[outputs[k]]:
            role[outputs[k]] = _OUTPUT if role[outputs[k]] == _VARIES else _USED
    for v in range(t.size - 1, -1, -1):
        if role[v] > _VARIES:
            for k in range(arity(t.op[v])):
                if role[operand(t, v, k)] and has_partial(r, t.op[v], k):
                    role[operand(t, v, k)] = _USED
    return 0


@kernel
def _seed(t: Tape, s: _Sweep, outputs: Ints, seeds: Ints, start: int, stop: int) -> int:
    for k in range(start, stop):
        if lacks_room(t, ROOM):
            return k
        i = s.vertex[outputs[k]]
        if i >= 0:
            s.adjoints[i] = plus(t, s.adjoints[i], seeds[k])
    return stop


@kernel
def _source(t: Tape, r: Rules, s: _Sweep, v: int, k: int) -> int:
    """The vertex of v's operand k, or -1 if no derivative goes that way."""
    return s.vertex[operand(t, v, k)] if has_partial(r, t.op[v], k) else -1


@kernel
def _record(triples: Ints, count: int, row: int, column: int, weight: int) -> int:
    triples[3 * count], triples[3 * count + 1], triples[3 * count + 2] = row, column, weight
    return count + (weight != ZERO)


@kernel
def _differentiate(t: Tape, r: Rules, s: _Sweep, vertices: Ints, second_order: int, start: int, stop: int) -> int:
    for step in range(start, stop):
        if lacks_room(t, ROOM):
            return step
        i = vertices[step]
        v = s.nodes[i]
        for k in range(arity(t.op[v])):
            j = _source(t, r, s, v, k)
            if j < 0:
                continue
            c = apply_rule(t, r, v, k)
            s.edge_count = _record(s.edges, s.edge_count, i, j, c)
            if not second_order:
                continue
            s.adjoints[j] = plus(t, s.adjoints[j], times(t, s.adjoints[i], c))  # v̄ⱼ += v̄ᵢ c(i, j)
            for other in range(k + 1):
                h = _source(t, r, s, v, other)
                if h >= 0:
                    w = times(t, s.adjoints[i], apply_rule(t, r, v, 3 + 3 * k + other))  # W(j, h) += v̄ᵢ ∂²vᵢ/∂vⱼ∂vₕ
                    w = plus(t, w, w) if h == j and other != k else w
                    s.curvature_count = _record(s.curvature, s.curvature_count, j, h, w)
    return stop
