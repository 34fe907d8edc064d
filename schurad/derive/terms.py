"""Finding which terms of a function's sums have the same shape. `elements.py` makes element functions of them.

1. `split_sums.py` splits each output into terms. The cone of a term is its node, the root, with all that this needs.

2. Cones may overlap. Shared work is copied into each cone, as long as it is cheap or only a few terms need it.
   Otherwise its node is a cut, at which cones end. A very long sum that takes no derivative is always a cut. If no
   derivative passes through a cut, an earlier stage computes it, and terms read it like a parameter (see
   `shared_values.py`). If one does, the terms that need it get no shape, and are differentiated together.

3. Each cone is listed breadth first, and its nodes, the members, are numbered in that order. The shape is that list,
   without the identity of the leaves. So 3 sin x₇ and 5 sin x₉ both have the shape

       member 0    MUL    1, 2            and their leaves are    3, x₇    and    5, x₉
       member 1    INPUT  CONSTANTS
       member 2    sin    3
       member 3    INPUT  VARIABLES

   A hash table finds the equal shapes, so that each is stored once.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from schurad.derive.split_sums import MOST_ADDENDS, split_sums
from schurad.native.kernels import Bytes, Ints, State, kernel, run, view, zeros
from schurad.tape.operations import FLOAT, INPUT, PACK, POWI, SVD, UNARY
from schurad.tape.program import Program
from schurad.tape.tape import CONSTANTS, Tape, arity, operand, scramble

CUTS = -1  # in a shape, the buffer of a leaf that is a cut
_ROW = 5  # numbers for each member: its opcode, the three members that are its operands, and its node
_NODE = 4  # the place of the node in a row. It is that of the first term of this shape, and is no part of the shape
_LARGEST_CONE = 2000  # members; a larger cone gets no shape
_SHAPES_ROOM = 100 * _ROW * _LARGEST_CONE  # when this is full, terms of further shapes get none
_BUCKETS = 2**18  # more than the number of shapes that fit that room
_COSTLY = 127  # operations from which shared work may be a cut; the count stops here, so that it fits a byte
_TERM_BITS = 31  # each term is hashed to one of this many bits
_FEW_BITS = 14  # about 18 terms set this many different bits


@dataclass(frozen=True)
class Terms:
    """The terms of a function's outputs, and their shapes."""

    roots: np.ndarray  # by term: its node
    outputs: np.ndarray  # by term: the output that it is added to
    shape: np.ndarray  # by term: where its shape begins in `shapes`, or 0 if it has none
    first_leaf: np.ndarray  # by term: where its leaves begin in `leaves`
    leaves: np.ndarray  # the nodes of each term's leaves, in the order of its shape's members
    shapes: np.ndarray  # each shape is its number of members, followed by a row for each member
    long_sums: np.ndarray  # by node: whether it is a sum of at least MOST_ADDENDS addends

    def members(self, shape: int) -> np.ndarray:
        """Return the rows of a shape, root first. The row of a leaf that may differ begins with INPUT and a buffer."""
        return self.shapes[shape + 1 : shape + 1 + _ROW * self.shapes[shape]].reshape(-1, _ROW)


class _ShapeSearch(State):
    """The arrays of `SplitSums` and of `Terms`, for kernels, and scratch space."""

    count: int  # of terms
    roots: Ints
    active: Bytes
    addends: Bytes
    shape: Ints
    first_leaf: Ints
    leaves: Ints
    leaf_count: int  # the used length of `leaves`
    leaf_room: int  # its whole length
    shapes: Ints
    shapes_end: int  # the used length of `shapes`
    buckets: Ints  # a hash table of shapes, with linear probing; 0 is an empty bucket
    cost: Bytes  # by node: the operations that it needs, counting shared ones at each use; negative for a cut
    scratch: Ints  # by node: `_find_cuts` keeps its terms here, and then `_list_cone` its number in the cone


def find_terms(program: Program, weights: np.ndarray, differentiating: bool, needs_values: bool) -> Terms:
    """Return the terms of each output times its weight, with their shapes. The arguments are those of `split_sums`."""
    tape, first_added = program.tape, program.tape.size
    sums = split_sums(program, weights, differentiating, needs_values)
    added = np.zeros(tape.size - first_added, np.int8)
    search = _ShapeSearch()
    search.count, search.roots = len(sums.roots), sums.roots.data
    search.active, search.addends = np.append(sums.active, added).data, np.append(sums.addends, added).data
    search.shape, search.first_leaf = zeros(search.count), zeros(search.count)
    search.leaf_room = min(4 * tape.size + 3 * _LARGEST_CONE, 2**31 - 1)
    search.leaves = zeros(search.leaf_room)
    search.shapes, search.shapes_end, search.buckets = zeros(_SHAPES_ROOM), 1, zeros(_BUCKETS)
    search.cost, search.scratch = zeros(tape.size, "int8"), zeros(tape.size)
    run(_sort_by_shape, tape, search, first_added, work=first_added)
    return Terms(
        roots=sums.roots,
        outputs=sums.outputs,
        shape=view(search.shape),
        first_leaf=view(search.first_leaf),
        leaves=view(search.leaves),
        shapes=view(search.shapes),
        long_sums=view(search.addends) == MOST_ADDENDS,
    )


@kernel
def _are_many_terms(bits: int) -> bool:
    """Say whether more than _FEW_BITS bits are set."""
    count = 0
    while bits and count <= _FEW_BITS:
        bits, count = bits & (bits - 1), count + 1  # clear the lowest bit that is set
    return count > _FEW_BITS


@kernel
def _find_cuts(tape: Tape, search: _ShapeSearch, first_added: int) -> None:
    """Fill in `cost`, which marks the cuts. The nodes from `first_added` on are those that `split_sums` appended.

    Counting the terms that need each node exactly would take a set for each node. Instead each term has one of a few
    bits, and each node collects the bits of its users. The number of different bits estimates the number of terms.
    """
    terms_of, cost, active = search.scratch, search.cost, search.active
    for term in range(search.count):
        terms_of[search.roots[term]] |= 1 << scramble(term, term >> 5) % _TERM_BITS
    for v in range(tape.size - 1, -1, -1):
        bits = terms_of[v]
        if bits:
            for k in range(arity(tape.op[v])):
                terms_of[operand(tape, v, k)] |= bits
    for v in range(tape.size):
        if terms_of[v] and tape.op[v] >= UNARY:
            a, b, c = tape.a[v], tape.b[v], tape.c[v]
            cost[v] = min(_COSTLY, 1 + abs(cost[a]) + abs(cost[b]) + abs(cost[c]))
            if v >= first_added:
                active[v] = active[a] | active[b]
            is_inactive_long_sum = search.addends[v] == MOST_ADDENDS and not active[v]
            if is_inactive_long_sum or (cost[v] == _COSTLY and tape.op[v] != PACK and _are_many_terms(terms_of[v])):
                cost[v] = -_COSTLY


@kernel
def _list_cone(tape: Tape, search: _ShapeSearch, root: int) -> int:
    """Write the shape of a term after the known shapes, and append its leaves. Return its hash, or -1 if it has none.

    The rows are also the queue of the breadth-first search: a member's node is written when the search finds it, and
    the rest of its row when its turn comes.
    """
    rows, start, number_of = search.shapes, search.shapes_end + 1, search.scratch
    rows[start + _NODE], members, digest, done = root, 1, 0, 0
    while done < members:
        at = start + _ROW * done
        v = rows[at + _NODE]
        op, a, b, c = int(tape.op[v]), int(tape.a[v]), int(tape.b[v]), 0
        is_cut = search.cost[v] < 0
        if members > _LARGEST_CONE or (is_cut and (search.active[v] or v == root)):
            return -1
        if is_cut or op == INPUT or op <= FLOAT:  # a leaf, of which the shape keeps only the buffer
            if op != INPUT:
                a = CUTS if is_cut else CONSTANTS
            op, b = INPUT, 0
            search.leaves[search.leaf_count] = v
            search.leaf_count += 1
        for k in range(1 if op == POWI or op == SVD else arity(op)):
            u = operand(tape, v, k)
            # `number_of` is never cleared, so a number counts only if that member of this cone really is u. Each use of
            # a literal is a new member, since literals that are equal in this term may differ in the next one.
            member = int(number_of[u])
            if tape.op[u] <= FLOAT or not 0 <= member < members or rows[start + _ROW * member + _NODE] != u:
                member = number_of[u] = members
                rows[start + _ROW * member + _NODE] = u
                members += 1
            if k == 0:
                a = member
            elif k == 1:
                b = member
            else:
                c = member
        if op == POWI or op == SVD:  # their whole number is part of the shape, and not a member
            b = tape.a[b]
        rows[at], rows[at + 1], rows[at + 2], rows[at + 3] = op, a, b, c
        digest = (digest * 33 + op + (a << 7) + (b << 14) + (c << 19)) & 0x7FFFFFFF
        done += 1
    rows[start - 1] = members
    return scramble(digest, members)


@kernel
def _equals_listed(search: _ShapeSearch, shape: int) -> bool:
    """Say whether a known shape equals the one that `_list_cone` has just written."""
    shapes, listed = search.shapes, search.shapes_end
    if shapes[shape] != shapes[listed]:
        return False
    differences = 0
    for member in range(shapes[listed]):
        row = 1 + _ROW * member
        for k in range(row, row + _NODE):
            differences |= shapes[shape + k] ^ shapes[listed + k]
    return differences == 0


@kernel
def _sort_by_shape(tape: Tape, search: _ShapeSearch, first_added: int) -> int:
    """Fill in the shape and the leaves of each term."""
    _find_cuts(tape, search, first_added)
    buckets = search.buckets
    for term in range(search.count):
        search.first_leaf[term] = search.leaf_count
        has_room_for_leaves = search.leaf_count + 2 * _LARGEST_CONE < search.leaf_room
        digest = _list_cone(tape, search, search.roots[term]) if has_room_for_leaves else -1
        if digest >= 0:
            bucket = digest & (_BUCKETS - 1)
            while buckets[bucket] and not _equals_listed(search, buckets[bucket]):
                bucket = (bucket + 1) & (_BUCKETS - 1)
            if not buckets[bucket] and search.shapes_end + 3 * _ROW * _LARGEST_CONE < _SHAPES_ROOM:  # keep a new shape
                buckets[bucket] = search.shapes_end
                search.shapes_end += 1 + _ROW * search.shapes[search.shapes_end]
            search.shape[term] = buckets[bucket]
        if not search.shape[term]:  # its leaves are not needed
            search.leaf_count = search.first_leaf[term]
    return 0
