"""Differentiating a function as one system. Every kind of derivative is the Schur complement of some system."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from schurad.derive.programs import DerivativeProgram
from schurad.derive.request import OrderOnSystem, Request
from schurad.derive.simplification import SchurComplement, simplify
from schurad.derive.spectral_model import with_spectral_model
from schurad.derive.stable_form import stable_copy
from schurad.native.kernels import view
from schurad.orders.race import eliminate
from schurad.orders.rules import Order
from schurad.simplify.power_laws import with_power_laws
from schurad.simplify.trigonometry import with_trigonometric_identities
from schurad.system.linearise import Entries, Linearised, linearise, linearise_function
from schurad.tape.function import Function
from schurad.tape.local_models import settled
from schurad.tape.operations import HELD, INCREMENT, INPUT, SVD
from schurad.tape.program import Program
from schurad.tape.tape import DIRECTION, VARIABLES, WEIGHTS
from schurad.tape.undefined import expanded

_IDENTITIES_UP_TO = 2000  # nodes of the function


def differentiate(function: Function, request: Request) -> DerivativeProgram:
    """Return the entries that `request` asks for, by one elimination."""
    value = (
        stable_copy(function, Request("value", for_symbols=request.for_symbols)) if 0 in request.lower_degrees else None
    )
    function = stable_copy(function, request)
    if request.kind == "value":
        return DerivativeProgram.column(function.program)
    if function.program.has(SVD):
        if request.weighted:
            function = replace(function, program=function.program.weighted_sum(WEIGHTS))
        request = replace(request, weighted=False)
        function = with_spectral_model(function, request.highest_degree, differentiate)
    forms = [_LinearisedForm.of(form, value, request) for form in _equal_forms(function, request)]
    order = _order_on(forms[0].system, function, request)
    eliminations = [eliminate(form.system, order, "operations") for form in forms]
    winner, complement = simplify(eliminations, order)
    system, offsets, lines = forms[winner]
    return without_increments(complement.as_program(system, offsets, lines), function)


def _equal_forms(function: Function, request: Request) -> list[Function]:
    """Return the function and, where its derivative is going to be simplified, the forms that identities give it."""
    is_simplified = request.follows_rule and request.order in ("auto", "best") and not request.is_product
    if not is_simplified or function.program.tape.size > _IDENTITIES_UP_TO or function.program.has(INCREMENT):
        return [function]
    is_best = request.order == "best"
    choices = (False, True) if is_best else (False,)
    trigonometric = (with_trigonometric_identities(function.program, boldly) for boldly in choices)
    forms = [function, *map(function.on, filter(None, trigonometric))]
    laws = (with_power_laws(forms[-1].program, in_quotients) for in_quotients in choices)
    return [*forms, *map(forms[-1].on, filter(None, laws))]


class _LinearisedForm(NamedTuple):
    """The system whose Schur complement is asked for, on a tape of its own."""

    system: Linearised
    offsets: np.ndarray  # the column of the result for each input of the system, and then that of the border
    lines: dict[str, int]

    @staticmethod
    def of(function: Function, value: Function | None, request: Request) -> _LinearisedForm:
        """`value` is the form of the function that gives its values, if those are asked for too."""
        is_model = function.program.has(HELD)
        values = value.program.copy(function.program.tape).outputs if value else None
        system, offsets = _linearise(function, request)
        if request.lower_degrees:
            system = replace(system, border=_border(system, values, 1 in request.lower_degrees))
        form = _LinearisedForm(system, np.append(offsets, request.border).astype(np.int32), function.lines)
        return form._settled(function) if is_model else form

    def _settled(self, function: Function) -> _LinearisedForm:
        system = self.system
        parts = {name: part for name in ("edges", "nonlinear_edges", "border") if (part := getattr(system, name))}
        copy = settled(Program(system.tape, np.concatenate([system.nodes, *(part.nodes for part in parts.values())])))
        entries = {name: replace(part, nodes=copy.image[part.nodes]).without_zeros() for name, part in parts.items()}
        system = replace(system, tape=copy.tape, nodes=copy.image[system.nodes], gradient=None, **entries)
        return _LinearisedForm(system, self.offsets, function.lines_in(copy.image))


def _border(system: Linearised, values: np.ndarray | None, has_gradient: bool) -> Entries:
    """Return a Jacobian's last column, or a Hessian's last row."""
    last, parts = system.inputs, []
    if values is not None:
        rows = np.arange(len(values)) if system.gradient is None else np.full(1, last)
        parts.append(Entries(rows, np.full(len(values), last), values))
    if has_gradient and system.gradient is not None:
        parts.append(Entries(np.full(last, last), np.arange(last), system.gradient))
    return Entries.join(parts)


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
