"""Differentiating a function as one system. Every kind of derivative is the Schur complement of some system."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from schurad.derive.programs import DerivativeProgram
from schurad.derive.request import OrderOnSystem, Request
from schurad.derive.simplification import SchurComplement, simplify
from schurad.derive.stable_form import stable_copy
from schurad.native.kernels import view
from schurad.orders.race import eliminate
from schurad.orders.rules import Order
from schurad.system.linearise import Linearised, linearise, linearise_function
from schurad.tape.function import Function
from schurad.tape.operations import INPUT
from schurad.tape.program import Program
from schurad.tape.tape import DIRECTION, VARIABLES, WEIGHTS
from schurad.tape.undefined import expanded


def differentiate(function: Function, request: Request) -> DerivativeProgram:
    """Return the entries that `request` asks for, by one elimination."""
    function = stable_copy(function, request)
    if request.kind == "value":
        return DerivativeProgram.column(function.program)
    system, offsets = _linearise(function, request)
    order = _order_on(system, function, request)
    eliminator = eliminate(system, order, "operations")
    complement = simplify(eliminator, order)
    return without_increments(complement.as_program(system, offsets, function.lines), function)


def _linearise(function: Function, request: Request) -> tuple[Linearised, np.ndarray]:
    """Return the system whose Schur complement is asked for, and the column of the result for each of its inputs."""
    variables, offsets = _used_variables(function.program)
    if request.kind == "hessian":
        return linearise_function(function, variables, second_order=True, weighted=request.weighted), offsets
    if request.weighted:
        function = replace(function, program=function.program.weighted_sum(WEIGHTS))
    system = linearise_function(function, variables, second_order=False)
    if request.kind == "jacobian":
        return system, offsets
    along_direction = system.along(system.tape.append(INPUT, DIRECTION, offsets))
    if request.kind == "jacobian_product":
        return along_direction, np.zeros(1, int)
    slope = SchurComplement.of(eliminate(along_direction, "forward", "operations")).program
    return linearise(slope, variables), offsets  # H·v = ∇(∇f·v)


def _used_variables(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes of the variables that the program reads, and their offsets in x, in rising order."""
    inputs, buffers, offsets = program.inputs(), view(program.tape.a), view(program.tape.b)
    variables = inputs[buffers[inputs] == VARIABLES]
    variables = variables[np.argsort(offsets[variables])]
    return variables, offsets[variables]


def _order_on(system: Linearised, function: Function, request: Request) -> Order:
    assert not isinstance(request.order, OrderOnSystem)
    if request.is_product:  # these systems have one input or one output, so each edge costs one multiplication
        return "forward" if request.kind == "jacobian_product" else "reverse"
    if isinstance(request.order, str):
        return request.order
    # A listed order counts a vertex for every variable, whereas this system leaves the unused ones out.
    return request.order - (function.signature.size - system.inputs)


def without_increments(program: DerivativeProgram, function: Function) -> DerivativeProgram:
    """Set to zero the increments that stood in for the derivatives of undefined functions (see `tape/undefined.py`)."""
    if not function.undefined:
        return program
    copy = expanded(program, function.undefined, 0)
    lines = replace(function, lines=program.lines).lines_in(copy.image)
    return replace(program, tape=copy.tape, outputs=copy.outputs, lines=lines)
