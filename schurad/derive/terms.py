"""Splitting each output's top-level sum into terms, and sorting the terms by the shape of their cones.

Work that several terms share is copied into each while it is cheap or they are few. Otherwise it is a cut: if no
derivative passes through it, an earlier stage computes it and terms read it like a parameter; if one does, its terms
have no shape.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from schurad.native.kernels import Bytes, Ints, State, kernel, run, view, zeros
from schurad.tape.operations import ADD, DIV, FLOAT, INPUT, MUL, NEG, POWI, SUB, UNARY
from schurad.tape.program import Program
from schurad.tape.tape import CONSTANTS, ONE, VARIABLES, ZERO, Tape, arity, operand, push, scramble

_LONG_SUM = 32  # addends from which a top-level sum is split
_MOST = 127  # where the counts of addends and of operations stop; a sum or a shared node that reaches it is a cut
LARGEST_CONE = 2000
_FEW = 14  # of the 31 bits that terms hash to: some 18 terms
CUTS = -1  # in a shape, the buffer of a cut
ROW = 5  # a member of a cone: opcode, the places of three operands in the cone, and the node in the first such term


class _Search(State):
    uses: Bytes
    active: Bytes
    addends: Bytes
    cost: Bytes  # operations below a node, counting shared ones again; negative for a cut
    owner: Ints  # by node: a bit for each term that needs it; later its place in the cone at hand
    stack: Ints
    roots: Ints
    outputs: Ints
    count: int
    shape: Ints  # by term: where its shape begins in `shapes`, or 0
    first_leaf: Ints  # by term
    leaves: Ints
    leaf_count: int
    leaf_room: int
    shapes: Ints  # each is its number of members, then a ROW for each
    shapes_end: int
    shapes_room: int
    table: Ints
    table_mask: int


@dataclass(frozen=True)
class Terms:
    roots: np.ndarray
    outputs: np.ndarray  # the output that each term is added to
    shape: np.ndarray
    first_leaf: np.ndarray
    leaves: np.ndarray
    shapes: np.ndarray
    long_sums: np.ndarray  # a mask of nodes

    def members(self, shape: int) -> np.ndarray:
        """The rows of a shape, root first. A leaf that differs between terms has the row (INPUT, buffer)."""
        return self.shapes[shape + 1 : shape + 1 + ROW * self.shapes[shape]].reshape(-1, ROW)


def find_terms(program: Program, weights: np.ndarray, differentiating: bool) -> Terms:
    """The terms of each output times its weight. Their products with factors of the sum are added to the tape."""
    tape, s = program.tape, _Search()
    outputs = np.ascontiguousarray(program.outputs, np.int32)
    s.uses = program.uses().data
    s.active, s.addends = zeros(tape.size, "int8"), zeros(tape.size, "int8")
    most = len(outputs) + run(_count_addends, tape, s, differentiating, work=tape.size)
    tape.make_room(2 * most)
    s.stack, s.roots, s.outputs = zeros(2 * most + 2), zeros(most), zeros(most)
    size = tape.size
    run(_split, tape, s, outputs, weights.astype(np.int32), len(outputs), differentiating, work=size)

    s.active, s.addends = (np.append(view(a), np.zeros(tape.size - size, np.int8)).data for a in (s.active, s.addends))
    s.owner, s.cost = zeros(tape.size), zeros(tape.size, "int8")
    s.shape, s.first_leaf = zeros(s.count), zeros(s.count)
    s.leaf_room = min(4 * tape.size + 3 * LARGEST_CONE, 2**31 - 1)
    s.shapes_end, s.shapes_room = 1, ROW * 100 * LARGEST_CONE
    s.leaves, s.shapes = zeros(s.leaf_room), zeros(s.shapes_room)
    s.table, s.table_mask = zeros(2**18), 2**18 - 1
    run(_sort_by_shape, tape, s, size, work=size)
    roots, rows = view(s.roots)[: s.count], view(s.outputs)[: s.count]
    return Terms(
        roots, rows, view(s.shape), view(s.first_leaf), view(s.leaves), view(s.shapes), view(s.addends) == _MOST
    )


@kernel
def _scaled_operand(t: Tape, s: _Search, v: int) -> int:
    """The operand of which v is a multiple by a factor that takes no derivative, or -1."""
    op, a, b = t.op[v], t.a[v], t.b[v]
    if op == NEG or ((op == MUL or op == DIV) and s.active[a] and not s.active[b]):
        return a
    return b if op == MUL and s.active[b] and not s.active[a] else -1


@kernel
def _own_addends(s: _Search, v: int) -> int:
    return s.addends[v] if s.uses[v] == 1 else 1


@kernel
def _count_addends(t: Tape, s: _Search, differentiating: int) -> int:
    """Returns the number of nodes that a sum could be split at."""
    linear = 0
    for v in range(t.size):
        op = t.op[v]
        if not s.uses[v]:
            continue
        s.addends[v] = 1
        if op < UNARY:
            s.active[v] = differentiating and op == INPUT and t.a[v] == VARIABLES
            continue
        s.active[v] = s.active[t.a[v]] | s.active[t.b[v]] | s.active[t.c[v]]
        if op == ADD or op == SUB:
            s.addends[v] = min(_MOST, _own_addends(s, t.a[v]) + _own_addends(s, t.b[v]))
        elif _scaled_operand(t, s, v) >= 0:
            s.addends[v] = _own_addends(s, _scaled_operand(t, s, v))
        linear += s.addends[v] > 1
    return linear


@kernel
def _split(t: Tape, s: _Search, outputs: Ints, weights: Ints, count: int, differentiating: int) -> int:
    for output in range(count):
        s.stack[0], s.stack[1], depth = outputs[output], weights[output], 2
        while depth:
            depth -= 2
            v, weight = s.stack[depth], s.stack[depth + 1]
            least = _LONG_SUM
            while (s.active[v] or not differentiating) and _own_addends(s, v) >= least:
                op, scaled = t.op[v], _scaled_operand(t, s, v)
                if op == ADD or op == SUB:
                    s.stack[depth], s.stack[depth + 1] = t.b[v], weight if op == ADD else push(t, NEG, weight, 0, 0)
                    depth += 2
                    least = 2 if _own_addends(s, t.b[v]) < _LONG_SUM else _LONG_SUM  # follow a running sum to its start
                    v = t.a[v]
                else:
                    factor = t.b[v] if scaled == t.a[v] else t.a[v]
                    v, weight = scaled, push(t, op, weight, ZERO if op == NEG else factor, ZERO)
            if s.active[v] or (v != ZERO and not differentiating):
                s.roots[s.count], s.outputs[s.count] = v if weight == ONE else push(t, MUL, weight, v, ZERO), output
                s.count += 1
    return 0


@kernel
def _is_many(bits: int) -> bool:
    count = 0
    while bits and count <= _FEW:
        bits, count = bits & (bits - 1), count + 1
    return count > _FEW


@kernel
def _find_cuts(t: Tape, s: _Search, first_added: int) -> None:
    for term in range(s.count):
        s.owner[s.roots[term]] |= 1 << scramble(term, term >> 5) % 31
    for v in range(t.size - 1, -1, -1):
        owner = s.owner[v]
        if owner:
            for k in range(arity(t.op[v])):
                s.owner[operand(t, v, k)] |= owner
    for v in range(t.size):
        if s.owner[v] and t.op[v] >= UNARY:
            a, b, c = t.a[v], t.b[v], t.c[v]
            s.cost[v] = min(_MOST, 1 + abs(s.cost[a]) + abs(s.cost[b]) + abs(s.cost[c]))
            if v >= first_added:
                s.active[v] = s.active[a] | s.active[b]
            if (s.cost[v] == _MOST and _is_many(s.owner[v])) or (s.addends[v] == _MOST and not s.active[v]):
                s.cost[v] = -_MOST


@kernel
def _describe(t: Tape, s: _Search, root: int) -> int:
    """Write the cone of a term, breadth first, after the known shapes. Returns its hash, or -1 if it has no shape."""
    cone, start, place = s.shapes, s.shapes_end + 1, s.owner
    cone[start + 4], members, digest, done = root, 1, 0, 0
    while done < members:
        at = start + ROW * done
        v = cone[at + 4]
        op, a, b, c = int(t.op[v]), int(t.a[v]), int(t.b[v]), 0
        if members > LARGEST_CONE or (s.cost[v] < 0 and (s.active[v] or v == root)):
            return -1
        if s.cost[v] < 0 or op == INPUT or op <= FLOAT:
            op, a, b = INPUT, CUTS if s.cost[v] < 0 else a if op == INPUT else CONSTANTS, 0
            s.leaves[s.leaf_count] = v
            s.leaf_count += 1
        for k in range(1 if op == POWI else arity(op)):  # an integer exponent is part of the shape
            u = operand(t, v, k)
            local = int(place[u])
            if t.op[u] <= FLOAT or not 0 <= local < members or cone[start + ROW * local + 4] != u:
                local = place[u] = members  # each use of a literal is a member, since equal ones are so by chance
                cone[start + ROW * local + 4] = u
                members += 1
            a, b, c = local if k == 0 else a, local if k == 1 else b, local if k == 2 else c
        if op == POWI:
            b = t.a[b]
        cone[at], cone[at + 1], cone[at + 2], cone[at + 3] = op, a, b, c
        digest = (digest * 33 + op + (a << 7) + (b << 14) + (c << 19)) & 0x7FFFFFFF
        done += 1
    cone[start - 1] = members
    return scramble(digest, members)


@kernel
def _is_described(s: _Search, shape: int) -> bool:
    cone, new = s.shapes, s.shapes_end
    if cone[shape] != cone[new]:
        return False
    differences = 0
    for member in range(cone[new]):
        for k in range(1 + ROW * member, ROW + ROW * member):
            differences |= cone[shape + k] ^ cone[new + k]
    return differences == 0


@kernel
def _sort_by_shape(t: Tape, s: _Search, first_added: int) -> int:
    _find_cuts(t, s, first_added)
    for term in range(s.count):
        s.first_leaf[term] = s.leaf_count
        digest = _describe(t, s, s.roots[term]) if s.leaf_count + 2 * LARGEST_CONE < s.leaf_room else -1
        bucket = digest & s.table_mask
        while digest >= 0 and s.table[bucket] and not _is_described(s, s.table[bucket]):
            bucket = (bucket + 1) & s.table_mask
        if digest >= 0 and not s.table[bucket] and s.shapes_end + 3 * ROW * LARGEST_CONE < s.shapes_room:
            s.table[bucket] = s.shapes_end
            s.shapes_end += 1 + ROW * s.shapes[s.shapes_end]
        if digest >= 0 and s.table[bucket]:
            s.shape[term] = s.table[bucket]
        else:
            s.leaf_count = s.first_leaf[term]
    return 0
