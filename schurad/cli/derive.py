"""The commands `gradient`, `jacobian` and `hessian`, which write a closed form or the numbers at a point."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np

import schurad
from schurad.api.array_derivative import arrays_of
from schurad.api.derivative import Derivative
from schurad.api.handle import unwrap
from schurad.cli.inputs import (
    TAKES_FORMULA,
    check_variables,
    formula_text,
    parse_point,
    parse_rule_or_pivots,
    parse_sizes,
    size_option,
    wrt_option,
)
from schurad.cli.output import choose_format, format_option, output_option, print_or_save
from schurad.errors import SchuradError, listing
from schurad.hints import FloatArray
from schurad.report.tables import array_table

_LANGUAGES = ("c", "cpp", "fortran", "r", "matlab", "python")
_FORMATS = ("text", "latex", *_LANGUAGES, "json")


def _make_command(differentiate: Callable[..., Derivative], summary: str) -> click.Command:
    """Return the command that calls this public function and has its name. `summary` begins the help text."""
    explanation = "FORMULA is the text itself, @file, or - for standard input."

    @click.command(differentiate.__name__, context_settings=TAKES_FORMULA, help=f"{summary}\n\n{explanation}")
    @click.argument("formula", nargs=-1, required=True, type=click.UNPROCESSED, metavar="FORMULA")
    @wrt_option
    @click.option("--at", metavar="x=1,y=2", multiple=True, help="Give numbers at this point, not a closed form.")
    @size_option
    @click.option("--order", metavar="NAME|a,b,c", default="auto", help="auto, best, a rule, or the pivots.")
    @format_option(_FORMATS)
    @output_option
    def command(
        formula: tuple[str, ...],
        wrt: str | None,
        at: tuple[str, ...],
        sizes: tuple[str, ...],
        order: str,
        format_name: str | None,
        output: str | None,
    ) -> None:
        format_name = choose_format(format_name, output, _FORMATS)
        if at and format_name not in ("text", "json"):
            raise SchuradError(f"The format {format_name} is for the closed form. Leave --at out, or use text or json.")
        text = formula_text(formula)
        check_variables(text, wrt)
        rule_or_pivots = parse_rule_or_pivots(order, lambda: schurad.extended_jacobian(text, wrt).pivots)
        derivative = differentiate(text, wrt, order=rule_or_pivots)
        if sizes:
            derivative = _with_sizes(derivative, parse_sizes(sizes))
        if not derivative.variables:
            raise SchuradError("The formula has no variables. Name some with --wrt x,y.")
        result = _numbers(derivative, at, format_name) if at else _closed_form(derivative, format_name, output)
        print_or_save(result, format_name, output)

    return command


def _with_sizes(derivative: Derivative, sizes: dict[str, int]) -> Derivative:
    known = arrays.definition.function.integers if (arrays := arrays_of(derivative)) else ()
    for name in sizes:
        if name not in known:
            raise SchuradError(
                f"--size names '{name}', which is not a size. The formula's sizes are: {listing(known)}."
            )
    return derivative.bind(**sizes)


def _closed_form(derivative: Derivative, format_name: str, output: str | None) -> str:
    """Return the derivative's closed form, written in this format."""
    if format_name == "text":
        return str(derivative.matrix_form())
    if format_name == "latex":
        return derivative.latex()
    if format_name == "matlab" and output and Path(output).stem.isidentifier():  # MATLAB calls it by the file's name
        return derivative.code(format_name, Path(output).stem)
    if format_name in _LANGUAGES:
        return derivative.code(format_name)
    if (arrays := arrays_of(derivative)) and not arrays.is_fixed:
        lines = str(derivative).splitlines()
        return json.dumps({"variables": derivative.variables, "parameters": derivative.parameters, "lines": lines})
    steps, matrix = derivative.closed_form()
    document = {
        "variables": derivative.variables,
        "parameters": derivative.parameters,
        "steps": [[str(name), str(expression)] for name, expression in steps],
        "result": np.array([str(entry) for entry in matrix], object).reshape(derivative.shape).tolist(),
    }
    return json.dumps(document)


def _numbers(derivative: Derivative, at: tuple[str, ...], format_name: str) -> str:
    """Return the derivative's values at the point that --at gives, as a table or as JSON."""
    values = derivative.dense(point := parse_point(at))
    if arrays := arrays_of(derivative):
        variables = arrays.at(arrays.signature.point(point, ())).variable_names()
        outputs = tuple(f"f{k}" for k in range(len(values))) if arrays.definition.function.root.shape else ("f",)
        axes = [outputs, variables] if arrays.definition.form == "jacobian" else [variables] * values.ndim
    else:
        variables, axes = derivative.variables, unwrap(derivative).definition.axes
    if not np.isfinite(values).all():
        click.echo("Some entries are not finite: the formula may have no derivative at this point.", err=True)
    if format_name == "json":
        return json.dumps({"variables": variables, "result": _json_numbers(values)})
    return array_table(values, axes)


def _json_numbers(values: FloatArray) -> list[object]:
    """Return the array as nested lists that are valid JSON.

    JSON has no NaN or infinity, so these become strings that both Python's `float` and JavaScript's `Number` read.
    Adding 0.0 turns −0.0 into 0.0.
    """
    numbers = [value + 0.0 if math.isfinite(value) else json.dumps(value) for value in values.ravel().tolist()]
    return np.array(numbers, object).reshape(values.shape).tolist()


gradient = _make_command(schurad.gradient, "The gradient of a scalar formula.")
jacobian = _make_command(schurad.jacobian, "The Jacobian, with a row for each item of [a, b, ...].")
hessian = _make_command(
    schurad.hessian, "The Hessian. That of a vector takes the weights w[0], w[1], ... as parameters."
)
