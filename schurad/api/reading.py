"""Reading the arguments `f`, `wrt`, `args` and `order`, where `f` may itself be a `Derivative`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from schurad.api.derivative import Derivative
from schurad.api.handle import unwrap
from schurad.errors import SchuradError
from schurad.hints import FunctionLike, ListedOrder, Variables
from schurad.orders.moves import pivot_positions
from schurad.orders.rules import Order, checked_rule
from schurad.readers import read_function
from schurad.readers.misreadings import check_outputs, warn_of_absent_variables
from schurad.readers.names import wrt_items
from schurad.set_up import setting_up
from schurad.system.labelled import FunctionSystem
from schurad.tape.derive_again import as_vector, weights_as_parameter
from schurad.tape.function import Function
from schurad.tape.undefined import prepared


def read_any(f: FunctionLike, wrt: Variables, args: Sequence[object]) -> Function:
    """Read anything that can be differentiated. A `Derivative` becomes the function that gives its dense entries."""
    if not isinstance(f, Derivative):
        function = read_function(f, wrt, args)
        check_outputs(function)
        warn_of_absent_variables(function)
        return function
    signature, lazy = function_behind(f, wrt, args).signature, unwrap(f).lazy.stable
    program = lazy.program
    with setting_up("reading"):
        places = lazy.places(program.rows, program.columns, sparse=False)
        function = lazy.definition.function
        entries = replace(function, program=program, lines=program.lines, signature=signature, original=None)
        return prepared(as_vector(entries, f.shape, places))


def function_behind(derivative: Derivative, wrt: Variables, args: Sequence[object]) -> Function:
    """Return the function that `derivative` was taken of, with the same parameters bound.

    `wrt` and `args` are what the user passed along with the derivative. They must not ask for any change.
    """
    definition, signature = unwrap(derivative).definition, unwrap(derivative).signature
    if wrt is None:
        has_same_variables = True
    elif signature.names is None:
        has_same_variables = np.shape(wrt) == signature.shape  # type: ignore[arg-type]
    else:
        has_same_variables = tuple(map(str, wrt_items(wrt))) == signature.variables
    if not has_same_variables or len(args):
        raise SchuradError("A Derivative keeps its variables and arguments. Leave wrt and args out.")
    if not definition.differentiates:
        raise SchuradError("This is the result of a bare graph, which has no function to differentiate again.")
    function = replace(definition.function, signature=signature)
    return weights_as_parameter(function) if definition.is_weighted else function


def read_derivative_order(order: str | ListedOrder, function: Function) -> Order:
    """Check the name of a rule, or convert a list of labels to the vertices of the function's system."""
    if isinstance(order, str):
        return order if order == "best" else checked_rule(order)
    with setting_up("reading the order"):
        labelled = FunctionSystem(function, second_order=False)
        return labelled.system.pivots[pivot_positions(order, labelled)]
