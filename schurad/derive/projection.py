"""The program of a Hessian whose negative eigenvalues are set to zero, element by element.

Each output of a vector function first gets variables of its own. The Hessian of their plain sum is then block diagonal,
and the usual pipeline finds it. Its blocks are laid out one after another in WORK, where they are projected. At last
each entry is weighted, and added to the entry of the variables that it came from.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from schurad.derive.pipeline import derive
from schurad.derive.programs import Assembly, DerivativeProgram, ElementGroup, PartitionedProgram, ProjectedBlocks
from schurad.derive.request import Request
from schurad.errors import SchuradError
from schurad.native.kernels import Bytes, Ints, State, kernel, run, view, zeros
from schurad.tape.function import Function
from schurad.tape.operations import ADD, INPUT, MUL, UNARY
from schurad.tape.program import Program
from schurad.tape.signature import Signature
from schurad.tape.tape import VARIABLES, WEIGHTS, WORK, ZERO, Tape, arity, operand, push

_LARGEST_BLOCK, _MOST_ENTRIES = 4096, 2**28
_MOST_STRAIGHT = 2000  # entries of a scalar's Hessian that are copied one by one, and not by a loop


@dataclass(frozen=True)
class Projection:
    """`program` computes the result. Its last intermediate assembly holds the blocks."""

    program: PartitionedProgram
    slots: np.ndarray  # for each contribution to the result, its place among the blocks
    outputs: np.ndarray | None  # and the function's output whose weight it takes; None for a scalar


def projection(function: Function, request: Request) -> Projection:
    private, originals, owners = _with_private_variables(function)
    hessian = derive(private, Request("hessian", order=request.order))
    starts, places, members = _blocks_of(*hessian.result.coordinates(), len(originals))
    offset, size = hessian.work_size, sum(block.size * block.shape[1] for block in members)
    blocks, slots, pairs = [], [np.zeros(0, int)], [np.zeros((2, 0), int)]
    for variables in members:
        (count, order), first = variables.shape, int(starts[variables[0, 0]])
        i, j = np.tril_indices(order)
        blocks.append(ProjectedBlocks(offset + first, count, order))
        slots.append((starts[variables[:, i]] + j).ravel())
        pairs.append(np.stack([variables[:, i].ravel(), variables[:, j].ravel()]))
    in_blocks = hessian.result.placed(lambda rows, columns: starts[rows] + places[columns])
    assemblies = [*hessian.intermediates, replace(in_blocks, offset=offset, size=size, projected=blocks)]
    ends, slot = np.concatenate(pairs, axis=1), np.concatenate(slots)
    outputs = owners[ends[0]] if function.shape else None
    result = _weighted_entries(offset + slot, outputs, originals[ends].max(axis=0), originals[ends].min(axis=0))
    return Projection(PartitionedProgram([_reading(originals, part) for part in assemblies], result), slot, outputs)


def _blocks_of(rows: np.ndarray, columns: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Find the diagonal blocks of a symmetric pattern, and lay them out row by row, with blocks of one order together.

    Return where each variable's row begins, its place in its block, and for each order the variables of each block.
    """
    from scipy.sparse import coo_array, csgraph

    pattern = coo_array((np.ones(len(rows), bool), (rows, columns)), (size, size))
    labels = csgraph.connected_components(pattern, directed=False)[1]
    used = np.flatnonzero(np.bincount(rows, minlength=size) + np.bincount(columns, minlength=size))
    orders = np.bincount(labels[used], minlength=size)[labels[used]]
    if orders.max(initial=0) > _LARGEST_BLOCK or orders.sum() > _MOST_ENTRIES:
        raise SchuradError(
            f"psd=True would need the eigenvalues of a dense matrix of order {orders.max():,}, and {orders.sum():,} "
            "entries in all. Return a vector with the energy of each element, so that each is projected on its own."
        )
    ranking = np.lexsort((labels[used], orders))
    used, orders = used[ranking], orders[ranking]
    starts, places, members = np.zeros(size, int), np.zeros(size, int), []
    starts[used] = np.cumsum(orders) - orders
    for order in np.unique(orders).tolist():
        members.append(used[orders == order].reshape(-1, order))
        places[members[-1]] = np.arange(order)
    return starts, places, members


def _weighted_entries(slots: np.ndarray, outputs: np.ndarray | None, rows: np.ndarray, columns: np.ndarray) -> Assembly:
    tape = Tape()
    if not len(slots) or (outputs is None and len(slots) <= _MOST_STRAIGHT):
        return Assembly(remainder=DerivativeProgram(tape, tape.append(INPUT, WORK, slots), rows, columns))
    inputs, entry = {(WORK, 0): slots}, tape.input(WORK, 0)
    if outputs is not None:
        inputs[WEIGHTS, 0], entry = outputs, int(tape.append(MUL, tape.input(WEIGHTS, 0), entry))
    return Assembly([ElementGroup(Program(tape, np.array([entry], np.int32)), len(slots), inputs, [rows], [columns])])


def _reading(originals: np.ndarray, assembly: Assembly) -> Assembly:
    """Make an assembly read the variables from which its private ones were copied."""
    groups = [
        replace(group, inputs={key: originals[k] if key[0] == VARIABLES else k for key, k in group.inputs.items()})
        for group in assembly.groups
    ]
    if remainder := assembly.remainder:
        tape, inputs = remainder.tape.clone(), remainder.inputs()
        variables = inputs[view(tape.a)[inputs] == VARIABLES]
        view(tape.b)[variables] = originals[view(tape.b)[variables]]
        remainder = replace(remainder, tape=tape)
    return replace(assembly, groups=groups, remainder=remainder)


class _Separation(State):
    varies: Bytes  # by node of the function
    copied_for: Ints  # by node: 1 + the output for which it was copied last, or 0
    image: Ints  # by node: that copy
    stack: Ints
    results: Ints  # by output: its copy
    ends: Ints  # by output: the size of the new tape after it


def _with_private_variables(function: Function) -> tuple[Function, np.ndarray, np.ndarray]:
    """Return Σ fᵢ, where no two outputs share a variable. For each new variable, also return its origin and its i."""
    if not function.shape:
        return function, np.arange(function.signature.size, dtype=np.int32), np.zeros(0, np.int32)
    old, tape, state = function.program.tape, Tape(function.program.tape.big), _Separation()
    outputs, done = np.ascontiguousarray(function.program.outputs, np.int32), 0
    state.varies, state.copied_for, state.image = zeros(old.size, "int8"), zeros(old.size), zeros(old.size)
    state.stack, state.results, state.ends = zeros(old.size + 1), zeros(len(outputs)), zeros(len(outputs))
    state.image[1] = 1
    while done < len(outputs):
        tape.reserve_unshared(2 * old.size)
        done = run(_separate, old, tape, state, outputs, done, len(outputs), work=old.size)
    size = tape.size
    inputs = np.flatnonzero((view(tape.op)[:size] == INPUT) & (view(tape.a)[:size] == VARIABLES))
    originals, owners = view(tape.b)[inputs], np.searchsorted(view(state.ends), inputs, "right").astype(np.int32)
    view(tape.b)[inputs] = np.arange(len(inputs))
    total = tape.fold(ADD, view(state.results)[: len(outputs)], np.zeros(len(outputs), int), 1)
    return Function(Program(tape, total), (), Signature((len(inputs),), None)), originals, owners


@kernel
def _is_copied(state: _Separation, v: int, output: int) -> bool:
    """What depends on no variable is copied only once."""
    return v < 2 or state.copied_for[v] == output + 1 or (state.copied_for[v] > 0 and not state.varies[v])


@kernel
def _separate(old: Tape, tape: Tape, state: _Separation, outputs: Ints, start: int, stop: int) -> int:
    """Copy each output with all that it needs, depth first. Return the output for which the tape may lack room."""
    stack, image = state.stack, state.image
    for output in range(start, stop):
        if tape.size + old.size > tape.capacity:
            return output
        stack[0], depth = outputs[output], 0 if _is_copied(state, outputs[output], output) else 1
        while depth:
            v, waiting, varies = stack[depth - 1], -1, 0
            for k in range(arity(old.op[v]) - 1, -1, -1):
                u = operand(old, v, k)
                waiting, varies = waiting if _is_copied(state, u, output) else u, varies | state.varies[u]
            if waiting >= 0:
                stack[depth], depth = waiting, depth + 1
                continue
            if old.op[v] < UNARY:
                image[v] = push(tape, old.op[v], old.a[v], old.b[v], ZERO)
                varies = 1 if old.op[v] == INPUT and old.a[v] == VARIABLES else 0
            else:
                image[v] = push(tape, old.op[v], image[old.a[v]], image[old.b[v]], image[old.c[v]])
            state.varies[v], state.copied_for[v], depth = varies, output + 1, depth - 1
        state.results[output], state.ends[output] = image[outputs[output]], tape.size
    return stop
