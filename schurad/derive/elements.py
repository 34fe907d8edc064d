"""Splitting a large function into element functions, so that each kind of element is differentiated only once.

An element function is one term of an output's top-level sum (Griewank and Toint's partial separability). Elements of
the same shape differ only in which variables and constants they read, so one template serves them all.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from schurad.derive.lane_constants import lanes_by_class, sensitive_members
from schurad.derive.programs import DerivativeProgram, ElementGroup, InputKey, compact
from schurad.derive.request import Request
from schurad.derive.terms import CUTS, Terms, find_terms
from schurad.native.kernels import view
from schurad.progress import report
from schurad.system.eliminate import TooMuchFill
from schurad.tape.emit import share
from schurad.tape.function import Function
from schurad.tape.operations import INPUT, POWI, SVD, UNARY
from schurad.tape.program import Program
from schurad.tape.tape import (
    CONSTANTS,
    DIRECTION,
    ONE,
    POSITIVE_FROM,
    VARIABLES,
    WEIGHTS,
    WORK,
    ZERO,
    Tape,
    arity,
    rational_node,
)

LARGE = 4000  # nodes, from which a tape is worth splitting
ELEMENT_BORDER = 2**30  # the index of a template's border, which is that of none of its variables
_FEWEST_LANES = 32  # elements of one shape that are worth a loop
_MOST_GROUPS = 64
_MOST_SHORT_GROUPS, _LONG_GROUP = 3, 2048  # after the first groups, a loop must have this many lanes to repay compiling
_HEAVY_GROUP = 30_000  # or this many nodes in all its lanes, as the kinds of boundary element in a mesh have
_DEEPEST_NESTING = 6
_MOST_CONTRIBUTIONS = 400_000_000  # of one group to a Hessian, at some 20 bytes each during set-up


class _Thresholds(NamedTuple):
    """From what sizes a loop repays the time to derive and compile it."""

    tape_nodes: int
    lanes: int
    short_groups: int


def _thresholds(request: Request) -> _Thresholds:
    return _Thresholds(100, 8, 16) if request.is_hot else _Thresholds(LARGE, _FEWEST_LANES, _MOST_SHORT_GROUPS)


@dataclass(frozen=True)
class Element:
    """The template of all elements of one shape, with the data that tells them apart. Each of them is a lane."""

    function: Function
    # For each input of the template: the lanes' offsets in that buffer, their values if the buffer is CONSTANTS, or
    # their nodes if it is WORK and they are shared values that have no place there yet (see `shared_values.py`).
    inputs: dict[InputKey, np.ndarray]
    shared_inputs: set[InputKey]  # the inputs of that last kind
    rows: np.ndarray  # the output that each lane is added to


@dataclass(frozen=True)
class Remainder:
    """What is left of a function without its elements. Its output k is added to the function's output `rows[k]`."""

    function: Function
    rows: np.ndarray | None = None  # None if this is the whole function


@dataclass(frozen=True)
class Split:
    request: Request  # what to ask of each part. The weights of a vector's outputs are inside the parts by now
    remainder: Remainder
    elements: list[Element] = field(default_factory=list)
    long_sums: np.ndarray | None = None  # for a request for values: the nodes that are sums of many terms


def is_worth_splitting(function: Function, request: Request) -> bool:
    """Only a rule can be applied part by part; a listed order is an order of the whole graph."""
    is_allowed = request.follows_rule and request.kind != "tensor" and not (request.as_one_program or request.fixed)
    is_large = function.program.tape.size >= _thresholds(request).tape_nodes
    return is_allowed and is_large and request.depth <= _DEEPEST_NESTING


def split_into_elements(function: Function, request: Request) -> Split:
    """Find the element functions that repeat. A function that is not worth splitting is all remainder."""
    if not is_worth_splitting(function, request):
        return Split(request, Remainder(function))
    report("finding element functions")
    program, tape, count = function.program, function.program.tape, len(function.program.outputs)
    weights = tape.append(INPUT, WEIGHTS, np.arange(count)) if request.weighted else np.full(count, ONE)
    differentiating = request.kind != "value"
    terms = find_terms(
        program, weights, differentiating, needs_values=not differentiating or 0 in request.lower_degrees
    )
    rows = np.zeros_like(terms.outputs) if request.weighted else terms.outputs
    is_left = np.ones(len(terms.roots), bool)
    elements = []
    for lanes in _groups_of_terms(tape, terms, _thresholds(request)):
        elements.append(_element(tape, terms, lanes, rows[lanes]))
        is_left[lanes] = False
    remainder = Remainder(Function.of_values(Program(tape, terms.roots[is_left])), rows[is_left])
    long_sums = np.flatnonzero(terms.long_sums) if request.kind == "value" else None
    return Split(replace(request, weighted=False), remainder, elements, long_sums)


def _groups_of_terms(tape: Tape, terms: Terms, worth: _Thresholds) -> list[np.ndarray]:
    """Return the terms of each group that is worth a loop, beginning with the group that holds the most work."""

    def nodes(lanes: np.ndarray) -> int:
        return len(lanes) * int(terms.shapes[terms.shape[lanes[0]]])

    def is_long(lanes: np.ndarray) -> bool:
        return len(lanes) >= _LONG_GROUP or nodes(lanes) >= _HEAVY_GROUP

    groups = [group for lanes in _terms_by_shape(terms, worth) for group in _terms_by_constants(tape, terms, lanes)]
    groups = sorted((lanes for lanes in groups if len(lanes) >= worth.lanes), key=nodes, reverse=True)
    return [lanes for k, lanes in enumerate(groups[:_MOST_GROUPS]) if k < worth.short_groups or is_long(lanes)]


def _terms_by_shape(terms: Terms, worth: _Thresholds) -> list[np.ndarray]:
    """Return the terms of each shape that holds enough work for a loop."""
    counts = np.bincount(terms.shape, minlength=1)
    counts[0] = 0  # the terms that have no shape
    shapes = np.flatnonzero(counts >= worth.lanes)
    nodes = counts[shapes] * terms.shapes[shapes]
    chosen = [k for k in np.argsort(-nodes, kind="stable")[:_MOST_GROUPS] if nodes[k] >= worth.tape_nodes // 2]
    return [np.flatnonzero(terms.shape == shapes[k]) for k in chosen]


def _terms_by_constants(tape: Tape, terms: Terms, lanes: np.ndarray) -> list[np.ndarray]:
    """Divide terms of one shape into those that the stable rewrites treat alike (see `lane_constants.py`)."""
    members = terms.members(terms.shape[lanes[0]]).tolist()
    sensitive, varying = sensitive_members(members), []
    for position, (k, buffer) in enumerate(_leaf_members(members)):
        if buffer == CONSTANTS and k in sensitive:
            values = compact(tape.floats(compact(terms.leaves[terms.first_leaf[lanes] + position])))
            varying += [values] if len(values) > 1 else []
    return lanes_by_class(lanes, varying)


def _leaf_members(members: list[list[int]]) -> list[tuple[int, int]]:
    """Return the number and the buffer of each member that is a leaf, in the order of a term's leaves."""
    return [(k, buffer) for k, (op, buffer, *_) in enumerate(members) if op == INPUT]


def _element(tape: Tape, terms: Terms, lanes: np.ndarray, rows: np.ndarray) -> Element:
    """Write the template of the terms `lanes`, which have one shape. Member k of the shape becomes its input k."""
    members = terms.members(terms.shape[lanes[0]]).tolist()
    template, nodes = Tape(tape.big), [ZERO] * len(members)
    inputs: dict[InputKey, np.ndarray] = {}
    shared_inputs = set()
    first_leaves = terms.first_leaf[lanes]
    for position, (k, buffer) in enumerate(_leaf_members(members)):
        leaves = compact(terms.leaves[first_leaves + position])
        if buffer == CONSTANTS:
            data = compact(tape.floats(leaves))
        else:
            data = leaves if buffer == CUTS else view(tape.b)[leaves]
        if buffer == CONSTANTS and len(data) == 1:  # a constant that all lanes share stays a literal
            nodes[k] = template.literal(tape.exact(leaves[0]))
            continue
        is_positive = buffer == CONSTANTS and data.min() > 0
        key = WORK if buffer == CUTS else buffer, POSITIVE_FROM + k if is_positive else k
        nodes[k], inputs[key] = template.input(*key), data
        if buffer == CUTS:
            shared_inputs.add(key)
    template.reserve(2 * len(members))
    for k in sorted(range(len(members)), key=lambda k: members[k][4]):  # in the order of evaluation
        op, a, b, c, _ = members[k]
        if op in (POWI, SVD):  # the whole number is part of the shape, and not a member
            nodes[k] = share(template, op, nodes[a], rational_node(template, b, 1), ZERO)
        elif op >= UNARY:
            operands = [nodes[a], nodes[b], nodes[c]][: arity(op)]
            nodes[k] = share(template, op, *[*operands, ZERO, ZERO][:3])
        elif op != INPUT:
            nodes[k] = share(template, op, a, b, ZERO)
    return Element(Function.of_values(Program(template, np.array(nodes[:1]))), inputs, shared_inputs, rows)


def group_of(element: Element, derivative: DerivativeProgram, request: Request) -> ElementGroup:
    """Spread the derivative of a template over the lanes: say what each lane reads, and which entries it adds to."""
    variables = {k: offsets for (buffer, k), offsets in element.inputs.items() if buffer == VARIABLES}
    inputs = element.inputs
    if request.is_product:
        inputs = inputs | {(DIRECTION, k): offsets for k, offsets in variables.items()}
    variables[ELEMENT_BORDER] = np.array([request.border], np.int32)
    tape = derivative.tape
    read = {(tape.a[node], tape.b[node]) for node in derivative.inputs().tolist()}
    entries = list(zip(derivative.rows.tolist(), derivative.columns.tolist(), strict=True))
    if request.kind == "hessian":
        if sum(max(len(variables[i]), len(variables[j])) for i, j in entries) > _MOST_CONTRIBUTIONS:
            raise TooMuchFill
        rows = [compact(np.maximum(variables[i], variables[j])) for i, j in entries]
        columns = [compact(np.minimum(variables[i], variables[j])) for i, j in entries]
    else:
        rows = [compact(element.rows)] * len(entries)
        columns = [variables[j] if request.has_columns else np.zeros(1, np.int32) for _, j in entries]
    used_inputs = {key: data for key, data in inputs.items() if key in read}
    return ElementGroup(derivative, len(element.rows), used_inputs, rows, columns)
