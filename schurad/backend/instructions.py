"""A program as instructions on a small array of slots, for the interpreter in `routines.py`."""

from __future__ import annotations

import numpy as np

from schurad.native.kernels import Ints, State, kernel, run, view, zeros
from schurad.tape.operations import ADD, DIV, INPUT, NEG, SQUARE, TERNARY, UNARY
from schurad.tape.program import Program
from schurad.tape.tape import Tape, arity, operand

_WINDOW, _KINDS = 2048, 8


class _Allocation(State):
    slot: Ints  # by node; 0 until it has one
    spare: Ints
    spare_count: int
    slot_count: int
    leaves: Ints
    leaf_count: int
    words: Ints  # filled from the end
    first: int


class Instructions:
    """Each instruction is four words: opcode, result, a and b. One of three operands is followed by a fifth, c."""

    def __init__(self, program: Program) -> None:
        tape, state = program.tape, _Allocation()
        state.slot, state.spare, state.leaves = (zeros(tape.size) for _ in range(3))
        state.words, state.first = zeros(5 * tape.size), 5 * tape.size
        state.slot_count = 1
        outputs = np.ascontiguousarray(program.outputs, np.int32)
        order = np.flatnonzero(program.uses()).astype(np.int32)
        if len(order) > 4 * _WINDOW:
            scratch = zeros(_WINDOW), zeros(_WINDOW), zeros(_KINDS * (_WINDOW + 1) + 1)
            run(_group, tape, order, len(order), zeros(tape.size), *scratch, work=len(order))
        run(_allocate, tape, state, outputs, len(outputs), order, len(order), work=len(order))
        slot, leaves = view(state.slot), view(state.leaves)[: state.leaf_count][::-1]
        self.words, self.outputs = view(state.words)[state.first :], slot[outputs]
        is_input = view(tape.op)[leaves] == INPUT
        self.slot_count = state.slot_count
        self.literals = slot[leaves[~is_input]], tape.floats(leaves[~is_input])
        inputs = leaves[is_input]
        buffers = view(tape.a)[inputs]
        self.inputs = {  # the slots and offsets of each buffer
            buffer: (slot[inputs[buffers == buffer]], view(tape.b)[inputs[buffers == buffer]])
            for buffer in sorted(set(buffers.tolist()))
        }


@kernel
def _group(t: Tape, order: Ints, size: int, level: Ints, nodes: Ints, keys: Ints, starts: Ints) -> int:
    """Sort each window of the order by depth and then by operation. A processor cannot predict a long program's
    opcodes, but it can predict a run of one."""
    floor = 0
    for first in range(0, size, _WINDOW):
        count, deepest = min(_WINDOW, size - first), 0
        for k in range(count):
            v = nodes[k] = order[first + k]
            op, depth = t.op[v], 0
            for j in range(arity(op)):
                depth = max(depth, level[operand(t, v, j)] - floor)
            level[v], deepest = floor + depth + 1, max(deepest, depth + 1)
            kind = op - ADD if ADD <= op <= DIV else 4 if op == NEG else 5 if op == SQUARE else 6 + (op & 1)
            keys[k] = _KINDS * depth + kind
            starts[keys[k] + 1] += 1
        for key in range(_KINDS * deepest):
            starts[key + 1] += starts[key]
        for k in range(count):
            order[first + starts[keys[k]]] = nodes[k]
            starts[keys[k]] += 1
        for key in range(_KINDS * deepest + 1):
            starts[key] = 0
        floor += deepest
    return 0


@kernel
def _slot(t: Tape, s: _Allocation, v: int) -> int:
    if not s.slot[v]:
        if s.spare_count and t.op[v] >= UNARY:  # a leaf's slot is filled beforehand, so it is never shared
            s.spare_count -= 1
            s.slot[v] = s.spare[s.spare_count]
        else:
            s.slot[v] = s.slot_count
            s.slot_count += 1
    return s.slot[v]


@kernel
def _allocate(t: Tape, s: _Allocation, outputs: Ints, count: int, order: Ints, size: int) -> int:
    """Going backwards, a node takes a slot at its last use and gives it up at its definition."""
    for k in range(count):
        _slot(t, s, outputs[k])
    for k in range(size - 1, -1, -1):
        v = order[k]
        if t.op[v] < UNARY:
            s.leaves[s.leaf_count] = v
            s.leaf_count += 1
        else:
            s.spare[s.spare_count] = s.slot[v]
            s.spare_count += 1
            s.first -= 5 if t.op[v] >= TERNARY else 4
            s.words[s.first], s.words[s.first + 1] = t.op[v], s.slot[v]
            for j in range(arity(t.op[v])):
                s.words[s.first + 2 + j] = _slot(t, s, operand(t, v, j))
    return 0
