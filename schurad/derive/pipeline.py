"""The pipeline. `derive` lists the stages for a whole function, and `one_system.differentiate` those for each part."""

from __future__ import annotations

from dataclasses import replace

from schurad.derive.elements import ELEMENT_BORDER, LARGE, Remainder, group_of, split_into_elements
from schurad.derive.higher_order import tensor_program
from schurad.derive.one_system import differentiate
from schurad.derive.programs import Assembly, DerivativeProgram, PartitionedProgram
from schurad.derive.replayed import replay_on_system
from schurad.derive.request import OrderOnSystem, Request
from schurad.derive.shared_values import SharedValues
from schurad.derive.simplification import at_fixed_values
from schurad.derive.stable_form import with_constants_folded
from schurad.tape.function import Function


def derive(function: Function, request: Request) -> PartitionedProgram:
    """Return the program that computes what `request` asks of `function`.

    A large function is a sum of element functions, many of them alike, and of a remainder. A small function is the
    simplest case: it has no elements and no shared values, and all of it is the remainder.
    """
    function = with_constants_folded(function, request)
    split = split_into_elements(function, request)
    of_element = replace(split.request, border=ELEMENT_BORDER)
    groups = [group_of(element, differentiate(element.function, of_element), request) for element in split.elements]
    shared = SharedValues(split, groups, request.work_start)
    intermediates = _compute_first(shared, request)
    groups, remainder = shared.groups_reading_work(), shared.remainder_reading_work()
    program = PartitionedProgram(intermediates, Assembly(groups, _differentiate_remainder(remainder, split.request)))
    return _split_derivative(program, request) if _may_repeat(program, remainder, request) else program


def _compute_first(shared: SharedValues, request: Request) -> list[Assembly]:
    """Return the assemblies that put the shared values into the buffer WORK."""
    if not (count := len(shared.nodes)):
        return []
    values = derive(shared.function, request.nested(work_start=shared.offset + count))
    return [*values.intermediates, replace(values.result, offset=shared.offset, size=count)]


def _differentiate_remainder(remainder: Remainder | None, request: Request) -> DerivativeProgram | None:
    if remainder is None:
        return None
    if request.finished is not None:
        return request.finished
    if isinstance(request.order, OrderOnSystem):
        program = replay_on_system(request.order)
    elif request.kind == "tensor":
        program = tensor_program(remainder.function, request)
    else:
        program = differentiate(remainder.function, request)
    if request.fixed:
        return at_fixed_values(program, request)
    if remainder.rows is None or request.kind == "hessian":  # a Hessian's rows are variables, and not outputs
        return program
    return replace(program, rows=remainder.rows[program.rows])


def _may_repeat(program: PartitionedProgram, remainder: Remainder | None, request: Request) -> bool:
    """Say whether the remainder's derivative is worth splitting in its turn.

    A derivative can repeat itself where its function did not: in the sums of a vector, or along a dense matrix. A
    tensor has not been split at all so far.
    """
    derivative = program.result.remainder
    if derivative is None or remainder is None or request.as_one_program or request.kind == "value":
        return False
    is_large_gradient = remainder.rows is not None and len(remainder.rows) == 1
    is_vector = request.is_product or (request.kind == "jacobian" and (request.weighted or is_large_gradient))
    nodes = derivative.tape.size
    is_dense = 10 * LARGE <= nodes < 100 * len(derivative.outputs)  # a long program with few nodes for each entry
    return request.kind == "tensor" or (is_vector and nodes >= LARGE) or is_dense


def _split_derivative(program: PartitionedProgram, request: Request) -> PartitionedProgram:
    """Take the entries of the remainder's derivative as a function, and find the element functions of its values."""
    derivative = program.result.remainder
    assert derivative is not None
    values = derive(Function.of_values(derivative), request.nested(work_start=program.work_size))
    parts = values.result.moved_to(derivative.rows, derivative.columns)
    result = Assembly(program.result.groups + parts.groups, parts.remainder)
    return PartitionedProgram(program.intermediates + values.intermediates, result)
