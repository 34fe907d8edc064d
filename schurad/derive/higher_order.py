"""Derivatives of any degree. Each further degree is the Jacobian of the entries of the one before."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from schurad.derive.one_system import differentiate
from schurad.derive.programs import DerivativeProgram
from schurad.derive.request import Request
from schurad.derive.stable_form import stable_copy
from schurad.tape.function import Function
from schurad.tape.program import Program
from schurad.tape.tape import Tape
from schurad.tape.undefined import prepared


def tensor_program(function: Function, request: Request) -> DerivativeProgram:
    """Return the entries of the derivative of degree `request.degree`, sorted by their indices.

    An index has the function's output, if it is a vector, and then a variable for each degree. The tensor is symmetric
    in the variables, so only the entries whose variables are in falling order are computed.
    """
    if request.lower_degrees:
        return _with_border(function, request)
    is_vector, order = bool(function.shape), request.order
    indices = np.arange(len(function.program.outputs))[:, None] if is_vector else np.zeros((1, 0), int)
    if request.degree == 0:
        function = stable_copy(function, replace(request, order="auto"))
    degree = 0
    while degree < request.degree:
        # The first step adds the safeguards for all degrees.
        rest = replace(request, order=order, for_symbols=request.for_symbols or degree > 0, lower_degrees=())
        if (
            degree == 0 and not is_vector and request.degree > 1
        ):  # a scalar's first two degrees are one symmetric elimination
            step = differentiate(prepared(function), replace(rest, kind="hessian"))
            degree, indices = 2, np.column_stack([step.rows, step.columns])
        else:
            step = differentiate(prepared(function), replace(rest, kind="jacobian"))
            degree, indices = degree + 1, np.column_stack([indices[step.rows], step.columns])
        kept = indices[:, -1] <= indices[:, -2] if degree > 1 else np.ones(len(indices), bool)
        indices, entries = indices[kept], Program(step.tape, step.outputs[kept])
        function = replace(function, program=entries, lines=step.lines, shape=(len(indices),))
        # A listed order names the function's own vertices, which only the first step has.
        order = order if isinstance(order, str) else "auto"
    ranked = np.lexsort(indices.T[::-1]) if indices.size else np.arange(len(indices))
    column = DerivativeProgram.column(Program(function.program.tape, function.program.outputs[ranked]))
    return replace(column, lines=function.lines, tensor_indices=indices[ranked])


def _with_border(function: Function, request: Request) -> DerivativeProgram:
    """Put the programs of several degrees onto one tape, where they share their equal nodes."""
    tape, outputs, indices, outer = Tape(function.program.tape.big), [], [], int(bool(function.shape))
    for degree in (*request.lower_degrees, request.degree):
        part = tensor_program(function, replace(request, degree=degree, lower_degrees=()))
        assert part.tensor_indices is not None
        outputs.append(part.copy(tape).outputs)
        indices.append(np.insert(part.tensor_indices, [outer] * (request.degree - degree), request.border, axis=1))
    column = DerivativeProgram.column(Program(tape, np.concatenate(outputs)))
    return replace(column, tensor_indices=np.concatenate(indices))
