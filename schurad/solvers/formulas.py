"""Reading a `Problem` that is given as formulas. Its objective and constraints must share one list of variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from schurad.arrays.function import ArrayFunction
from schurad.arrays.points import ArraySignature
from schurad.errors import SchuradError, listing, suggestion
from schurad.hints import FunctionLike, Point
from schurad.readers import read_function, read_source
from schurad.readers.names import natural
from schurad.readers.write_out import write_out
from schurad.set_up import setting_up
from schurad.tape.function import Function
from schurad.tape.signature import Signature


def read_formulas(
    formulas: list[FunctionLike], x0: Point, args: Sequence[object] | Mapping[Any, object]
) -> tuple[list[Function], object, list[Sequence[object]]]:
    """Read the objective, which is first, and the constraints as functions of the same variables.

    Return the functions, x0 in the order of those variables, and for each function the values of its own parameters.
    """
    sources = [read_source(formula, None, ()) for formula in formulas]
    signatures = [source.signature for source in sources if isinstance(source, Function)]
    if len(signatures) < len(sources):
        return _read_array_formulas(formulas, x0, args)
    names = {name for signature in signatures for name in (*signature.variables, *signature.parameters)}
    variables = list(map(str, x0)) if isinstance(x0, Mapping) else _default_variables(signatures[0], names)
    start = list(x0.values()) if isinstance(x0, Mapping) else x0
    given: dict[str, object] = {}
    if isinstance(args, Mapping):
        given = {str(name): value for name, value in args.items()}
        if len(variables) != np.asarray(start).size:  # the names in `args` were counted as variables
            variables = [name for name in variables if name not in given]
    for name in [*variables, *given]:
        if name not in names:
            known = sorted(names, key=natural)
            raise SchuradError(f"No formula has '{name}'.{suggestion(name, known)} The names are: {listing(known)}.")
    parameters = sorted(names - set(variables), key=natural)
    if not isinstance(args, Mapping):
        given = dict(zip(parameters, args, strict=False))
    if len(args) != len(parameters) or given.keys() != set(parameters):
        raise SchuradError(
            f"args must give the parameters ({listing(parameters)}). The variables are: {listing(variables)}."
        )
    functions = [read_function(formula, variables, ()) for formula in formulas]
    return functions, start, [[given[name] for name in function.signature.parameters] for function in functions]


def _read_array_formulas(
    formulas: list[FunctionLike], x0: Point, args: Sequence[object] | Mapping[Any, object]
) -> tuple[list[Function], object, list[Sequence[object]]]:
    """Do the same where some formula declares arrays. Each is written out at the sizes of x0 and `args`."""

    def read(formula: FunctionLike, variables: list[str] | None) -> ArrayFunction:
        function = read_source(formula, variables, (), as_arrays=True)
        assert isinstance(function, ArrayFunction)
        return function

    given = {str(name): value for name, value in args.items()} if isinstance(args, Mapping) else {}
    if isinstance(x0, Mapping):
        start = {str(name): value for name, value in x0.items()}
    elif len(names := [v.data for v in read(formulas[0], None).variables if v.data not in given]) == 1:
        start = {names[0]: x0}
    else:
        raise SchuradError(
            f"x0 must be a dict that gives each variable its array. The variables are: {listing(names)}."
        )
    functions = [read(formula, list(start)) for formula in formulas]
    parameters = sorted({v.data for function in functions for v in function.parameters}, key=natural)
    if not isinstance(args, Mapping):
        given = dict(zip(parameters, args, strict=False))
    if len(args) != len(parameters) or given.keys() != set(parameters):
        raise SchuradError(
            f"args must give the parameters ({listing(parameters)}). The variables are: {listing(list(start))}."
        )
    written, arguments = [], list[Sequence[object]]()
    for function in functions:
        point = ArraySignature(function).point(start | {v.data: given[v.data] for v in function.parameters}, ())
        with setting_up("writing out"):
            written.append(write_out(function, point.sizes))
        arguments.append([point.arrays[argument.name] for argument in written[-1].signature.arguments])
    return written, np.concatenate([point.arrays[name].ravel() for name in start]), arguments


def _default_variables(objective: Signature, names: set[str]) -> list[str]:
    """Choose the variables among the `names` of all the formulas, when x0 does not name them."""
    declared = list(objective.variables)
    if objective.parameters:  # the objective says which names are variables, as in f(x) = a*x
        return declared
    if declared != sorted(declared, key=natural):  # it gives them an order, as in f(y, x) = x*y
        return declared + sorted(names - set(declared), key=natural)
    return sorted(names, key=natural)
