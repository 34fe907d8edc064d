"""Translating a program into instructions for the interpreter in `routines.py`.

The interpreter keeps its values in an array of slots. A slot is used again when its value is no longer needed, so the
array stays small enough for the processor's cache.
"""

from __future__ import annotations

import numpy as np

from schurad.native.kernels import Ints, State, kernel, run, view, zeros
from schurad.tape.operations import ADD, DIV, INPUT, NEG, SQUARE, TERNARY, UNARY
from schurad.tape.program import Program
from schurad.tape.tape import Tape, arity, operand

_WINDOW = 2048  # the number of consecutive nodes that may be reordered among themselves
_KINDS = 8  # of operation, by which nodes are sorted: + − × ÷, negation, squaring, and two kinds for all the others


class _Allocation(State):
    slot: Ints  # by node; 0 until it has one
    free_slots: Ints  # a stack
    free_count: int
    slot_count: int
    leaves: Ints
    leaf_count: int
    words: Ints  # the instructions, which are written from the end of the array backwards
    first_word: int


class Instructions:
    """An instruction is four words: the opcode, and the slots of the result and of two operands.

    An operation with three operands has a fifth word. The slots of literals and inputs must be filled beforehand.
    """

    def __init__(self, program: Program) -> None:
        tape, state = program.tape, _Allocation()
        state.slot, state.free_slots, state.leaves = (zeros(tape.size) for _ in range(3))
        state.words, state.first_word = zeros(5 * tape.size), 5 * tape.size
        state.slot_count = 1
        outputs = np.ascontiguousarray(program.outputs, np.int32)
        order = np.flatnonzero(program.uses()).astype(np.int32)
        if len(order) > 4 * _WINDOW:
            scratch = zeros(tape.size), zeros(_WINDOW), zeros(_WINDOW), zeros(_KINDS * (_WINDOW + 1) + 1)
            run(_sort_windows, tape, order, len(order), *scratch, work=len(order))
        run(_write_instructions, tape, state, outputs, len(outputs), order, len(order), work=len(order))

        slot, leaves = view(state.slot), view(state.leaves)[: state.leaf_count][::-1]
        is_input = view(tape.op)[leaves] == INPUT
        inputs, literals = leaves[is_input], leaves[~is_input]
        buffers = view(tape.a)[inputs]
        self.words, self.slot_count, self.output_slots = (
            view(state.words)[state.first_word :],
            state.slot_count,
            slot[outputs],
        )
        self.literal_slots, self.literal_values = slot[literals], tape.floats(literals)
        self.inputs = {  # for each buffer: the slots that are filled from it, and the offsets that they are read at
            buffer: (slot[inputs[buffers == buffer]], view(tape.b)[inputs[buffers == buffer]])
            for buffer in sorted(set(buffers.tolist()))
        }


@kernel
def _sort_windows(tape: Tape, order: Ints, size: int, level: Ints, nodes: Ints, keys: Ints, starts: Ints) -> int:
    """Sort each window of `order` by depth, and then by the kind of operation. The last four arguments are scratch.

    A processor cannot predict which case of the interpreter comes next in a long program, but it can predict a run of
    equal opcodes. A node's depth is the longest chain of operands inside its window, so operands still come first.
    """
    base_level = 0  # no node of an earlier window has a higher level
    for first in range(0, size, _WINDOW):
        count, deepest = min(_WINDOW, size - first), 0
        for k in range(count):
            v = nodes[k] = order[first + k]
            op, depth = tape.op[v], 0
            for j in range(arity(op)):
                depth = max(depth, level[operand(tape, v, j)] - base_level)
            level[v], deepest = base_level + depth + 1, max(deepest, depth + 1)
            kind = op - ADD if ADD <= op <= DIV else 4 if op == NEG else 5 if op == SQUARE else 6 + (op & 1)
            keys[k] = _KINDS * depth + kind
            starts[keys[k] + 1] += 1
        for key in range(_KINDS * deepest):  # a counting sort
            starts[key + 1] += starts[key]
        for k in range(count):
            order[first + starts[keys[k]]] = nodes[k]
            starts[keys[k]] += 1
        for key in range(_KINDS * deepest + 1):
            starts[key] = 0
        base_level += deepest
    return 0


@kernel
def _slot_of(tape: Tape, state: _Allocation, v: int) -> int:
    """Return the slot of the node v, and give it one if it has none."""
    if not state.slot[v]:
        if state.free_count and tape.op[v] >= UNARY:  # a leaf's slot is filled beforehand, so it must be a new one
            state.free_count -= 1
            state.slot[v] = state.free_slots[state.free_count]
        else:
            state.slot[v] = state.slot_count
            state.slot_count += 1
    return state.slot[v]


@kernel
def _write_instructions(
    tape: Tape, state: _Allocation, outputs: Ints, output_count: int, order: Ints, size: int
) -> int:
    """Go through the nodes backwards. A node takes a slot at its last use, and frees it where it is computed."""
    for k in range(output_count):
        _slot_of(tape, state, outputs[k])
    for k in range(size - 1, -1, -1):
        v = order[k]
        if tape.op[v] < UNARY:
            state.leaves[state.leaf_count] = v
            state.leaf_count += 1
        else:
            state.free_slots[state.free_count] = state.slot[v]
            state.free_count += 1
            state.first_word -= 5 if tape.op[v] >= TERNARY else 4
            state.words[state.first_word], state.words[state.first_word + 1] = tape.op[v], state.slot[v]
            for j in range(arity(tape.op[v])):
                state.words[state.first_word + 2 + j] = _slot_of(tape, state, operand(tape, v, j))
    return 0
