"""Reading the arguments `f`, `wrt`, `args` and `order`, where `f` may itself be a `Derivative`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from schurad.api.array_derivative import BoundArrays, arrays_of
from schurad.api.derivative import Derivative
from schurad.api.handle import unwrap
from schurad.api.traced_derivative import BoundTraced, traced_of
from schurad.arrays.function import ArrayFunction
from schurad.errors import SchuradError
from schurad.hints import FunctionLike, ListedOrder, Variables
from schurad.orders.moves import pivot_positions
from schurad.orders.rules import Order, checked_rule
from schurad.readers import is_python_function, on_tape, read_source
from schurad.readers.misreadings import check_outputs, warn_of_absent_variables
from schurad.readers.names import wrt_items
from schurad.readers.numpy_arrays import TracedFunction
from schurad.readers.paths import Paths, read_callable
from schurad.set_up import setting_up
from schurad.system.labelled import FunctionSystem
from schurad.tape.derive_again import as_vector, weights_as_parameter
from schurad.tape.function import Function
from schurad.tape.undefined import prepared


def read_any_source(
    f: FunctionLike, wrt: Variables, args: Sequence[object], as_arrays: bool = False, with_origins: bool = False
) -> Function | ArrayFunction:
    """Like `read_any`, but a formula gives an array graph if it declares arrays, or with `as_arrays`."""
    if isinstance(f, Derivative):
        return read_any(f, wrt, args)
    _warn_of_misreadings(function := read_source(f, wrt, args, as_arrays, with_origins))
    return function


def read_by_cost(
    f: FunctionLike,
    wrt: Variables,
    args: Sequence[object],
    order: str | ListedOrder,
    degree: int,
    by_items: bool = False,
) -> Function | ArrayFunction | TracedFunction | Paths:
    """Like `read_any_source`, but a Python function may give its paths, and may be traced by whole arrays."""
    if not is_python_function(f) or isinstance(f, Derivative) or not isinstance(order, str):
        return read_any_source(f, wrt, args) if degree else read_source(f, wrt, args)
    function = read_callable(f, wrt, args, "cheaper" if _is_default(order) and not by_items else "tape", degree)
    if degree and not isinstance(function, Paths):
        _warn_of_misreadings(function.arrays if isinstance(function, TracedFunction) else function)
    return function


def _warn_of_misreadings(function: Function | ArrayFunction) -> None:
    """Look for signs that the function is not what the user meant."""
    check_outputs(function)
    if isinstance(function, Function):
        warn_of_absent_variables(function)


def read_any(f: FunctionLike, wrt: Variables, args: Sequence[object]) -> Function:
    """Read anything that can be differentiated. A `Derivative` becomes the function that gives its dense entries."""
    if not isinstance(f, Derivative):
        return on_tape(read_any_source(f, wrt, args))
    signature, lazy = function_behind(f, wrt, args).signature, unwrap(f).lazy.stable
    program = lazy.program
    with setting_up("reading"):
        places = lazy.places(program.rows, program.columns, sparse=False)
        function = lazy.definition.function
        entries = replace(function, program=program, lines=program.lines, signature=signature, original=None)
        return prepared(as_vector(entries, f.shape, places))


def arrays_behind(derivative: object, wrt: Variables, args: Sequence[object]) -> BoundArrays | None:
    """Return the inside of a derivative of an array formula, as `function_behind` does for others; or else None."""
    if arrays := arrays_of(derivative):
        if arrays.definition.projected:
            raise SchuradError("Differentiating again needs the Hessian itself, which psd=True changes.")
        names = tuple(v.data for v in arrays.definition.function.variables)
        _check_unchanged(wrt is None or tuple(map(str, wrt_items(wrt))) == names, args)
    return arrays


def _is_default(order: object) -> bool:
    return isinstance(order, str) and order == "auto"


def traced_behind(derivative: object, wrt: Variables, args: Sequence[object], order: object) -> BoundTraced | None:
    """Do the same for a derivative that was traced by whole arrays, unless an order on single items is asked for."""
    if traced := traced_of(derivative):
        _check_unchanged(wrt is None or np.shape(wrt) == traced.signature.shape, args)  # type: ignore[arg-type]
    return traced if _is_default(order) else None


def _check_unchanged(has_same_variables: bool, args: Sequence[object]) -> None:
    if not has_same_variables or len(args):
        raise SchuradError("A Derivative keeps its variables and arguments. Leave wrt and args out.")


def function_behind(derivative: Derivative, wrt: Variables, args: Sequence[object]) -> Function:
    """Return the function that `derivative` was taken of, with the same parameters bound.

    `wrt` and `args` are what the user passed along with the derivative. They must not ask for any change.
    """
    definition, signature = unwrap(derivative).definition, unwrap(derivative).signature
    definition.require_plain("Differentiating again")
    if wrt is None:
        has_same_variables = True
    elif signature.names is None:
        has_same_variables = np.shape(wrt) == signature.shape  # type: ignore[arg-type]
    else:
        has_same_variables = tuple(map(str, wrt_items(wrt))) == signature.variables
    _check_unchanged(has_same_variables, args)
    if not definition.differentiates:
        raise SchuradError("This is the result of a bare graph, which has no function to differentiate again.")
    function = replace(definition.function, signature=signature)
    return weights_as_parameter(function) if definition.is_weighted else function


def read_derivative_order(order: str | ListedOrder, function: Function | ArrayFunction) -> Order:
    """Check the name of a rule, or convert a list of labels to the vertices of the function's system."""
    if isinstance(order, str):
        return order if order == "best" else checked_rule(order)
    with setting_up("reading the order"):
        labelled = FunctionSystem(on_tape(function, ", or name a rule as the order"), second_order=False)
        return labelled.system.pivots[pivot_positions(order, labelled)]
