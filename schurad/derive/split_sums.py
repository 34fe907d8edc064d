"""Splitting each output's top-level sum into terms. This is the first step of `terms.py`.

A sum is followed through additions, subtractions and negations, and through factors that take no derivative. Those
factors are multiplied into the terms, so that p (f₁ + f₂ − f₃) gives the terms p f₁, p f₂ and (−p) f₃.

Only long sums are split. A short one, such as the 100 (y − x²)² + (1 − x)² of Rosenbrock's function, remains one term.
A sum that has several users is not split either, since it has to be computed anyway.

A node is active if a derivative passes through it, which means that it depends on the variables. When only values are
asked for, no node is active.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from schurad.native.kernels import Bytes, Ints, State, kernel, run, view, zeros
from schurad.tape.operations import ADD, DIV, INPUT, MUL, NEG, SUB, UNARY
from schurad.tape.program import Program
from schurad.tape.tape import ONE, VARIABLES, ZERO, Tape, push

_LONG_SUM = 32  # the fewest addends for which a sum is split
MOST_ADDENDS = 127  # the count of addends stops here, so that it fits a byte


@dataclass(frozen=True)
class SplitSums:
    """The terms of all outputs, and what the split has found out about each node that the tape had before it."""

    roots: np.ndarray  # by term: its node
    outputs: np.ndarray  # by term: the output that it is added to
    active: np.ndarray  # by node: whether it is active
    addends: np.ndarray  # by node: how many addends it could be split into, up to MOST_ADDENDS


class _SumSplitter(State):
    """The arrays of `SplitSums` while kernels fill them in."""

    roots: Ints
    outputs: Ints
    active: Bytes
    addends: Bytes
    count: int  # terms so far
    differentiating: int
    needs_values: int  # whether inactive terms count too
    uses: Bytes  # by node: the result of `Program.uses`
    stack: Ints  # the addends that are still to be visited, as pairs of a node and the node of its weight


def split_sums(program: Program, weights: np.ndarray, differentiating: bool, needs_values: bool) -> SplitSums:
    """Return the terms of each output times its weight. `weights` holds a node for each output.

    The products of terms and weights are appended to the tape. Without `needs_values`, inactive terms are left out.
    """
    tape, splitter = program.tape, _SumSplitter()
    outputs = np.ascontiguousarray(program.outputs, np.int32)
    splitter.differentiating, splitter.needs_values, splitter.uses = differentiating, needs_values, program.uses().data
    splitter.active, splitter.addends = zeros(tape.size, "int8"), zeros(tape.size, "int8")
    most_terms = len(outputs) + run(_count_addends, tape, splitter, work=tape.size)
    tape.reserve_unshared(2 * most_terms)
    splitter.roots, splitter.outputs = zeros(most_terms), zeros(most_terms)
    splitter.stack = zeros(2 * most_terms + 2)
    run(_split, tape, splitter, outputs, weights.astype(np.int32), len(outputs), work=tape.size)
    roots, term_outputs = view(splitter.roots)[: splitter.count], view(splitter.outputs)[: splitter.count]
    return SplitSums(roots, term_outputs, view(splitter.active), view(splitter.addends))


@kernel
def _scaled_operand(tape: Tape, active: Bytes, v: int) -> int:
    """Return u if v is −u, or if v is pu or u/p with u active and p inactive. Otherwise return -1."""
    op, a, b = tape.op[v], tape.a[v], tape.b[v]
    if op == NEG or ((op == MUL or op == DIV) and active[a] and not active[b]):
        return a
    return b if op == MUL and active[b] and not active[a] else -1


@kernel
def _own_addends(splitter: _SumSplitter, v: int) -> int:
    """Return how many addends v contributes to its user. A node with several users counts as one addend."""
    return splitter.addends[v] if splitter.uses[v] == 1 else 1


@kernel
def _count_addends(tape: Tape, splitter: _SumSplitter) -> int:
    """Fill in `active` and `addends`, and return the number of nodes that have more than one addend."""
    active, addends, sums = splitter.active, splitter.addends, 0
    for v in range(tape.size):
        op = tape.op[v]
        if not splitter.uses[v]:
            continue
        addends[v] = 1
        if op < UNARY:
            active[v] = splitter.differentiating and op == INPUT and tape.a[v] == VARIABLES
            continue
        active[v] = active[tape.a[v]] | active[tape.b[v]] | active[tape.c[v]]
        if op == ADD or op == SUB:
            addends[v] = min(MOST_ADDENDS, _own_addends(splitter, tape.a[v]) + _own_addends(splitter, tape.b[v]))
        elif _scaled_operand(tape, active, v) >= 0:
            addends[v] = _own_addends(splitter, _scaled_operand(tape, active, v))
        sums += addends[v] > 1
    return sums


@kernel
def _split(tape: Tape, splitter: _SumSplitter, outputs: Ints, weights: Ints, count: int) -> int:
    """Fill in the terms of `count` outputs. Each sum is followed down its left operands, and the right ones wait."""
    stack, active, needs_values = splitter.stack, splitter.active, splitter.needs_values
    for output in range(count):
        stack[0], stack[1], depth = outputs[output], weights[output], 2
        while depth:
            depth -= 2
            v, weight = stack[depth], stack[depth + 1]
            fewest_addends = _LONG_SUM
            while (active[v] or needs_values) and _own_addends(splitter, v) >= fewest_addends:
                op, scaled = tape.op[v], _scaled_operand(tape, active, v)
                if op == ADD or op == SUB:  # w (a ± b) = w a + (±w) b
                    stack[depth] = tape.b[v]
                    stack[depth + 1] = weight if op == ADD else push(tape, NEG, weight, ZERO, ZERO)
                    depth += 2
                    # A running sum ((f₁ + f₂) + f₃) + … is followed to its start, although the rest of it gets short.
                    fewest_addends = 2 if _own_addends(splitter, tape.b[v]) < _LONG_SUM else _LONG_SUM
                    v = tape.a[v]
                else:  # w (pu) = (wp) u, and likewise for u/p and −u
                    factor = tape.b[v] if scaled == tape.a[v] else tape.a[v]
                    v, weight = scaled, push(tape, op, weight, ZERO if op == NEG else factor, ZERO)
            if active[v] or (v != ZERO and needs_values):
                splitter.roots[splitter.count] = v if weight == ONE else push(tape, MUL, weight, v, ZERO)
                splitter.outputs[splitter.count] = output
                splitter.count += 1
    return 0
