"""The commands gradient, jacobian and hessian."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from typing import Any

import click
import numpy as np

import schurad
from schurad.api.derivative import Derivative
from schurad.api.handle import unwrap
from schurad.cli.options import (
    PASSING_ON,
    check_names,
    deliver,
    format_option,
    formula_text,
    order_of,
    output_option,
    point_of,
    style_of,
    wrt_option,
)
from schurad.errors import SchuradError
from schurad.report.tables import array_table


def _json_numbers(values: np.ndarray) -> Any:
    """JSON has no NaN or infinity, so these become the strings that Python's float and JavaScript's Number read."""
    numbers = [value + 0.0 if math.isfinite(value) else json.dumps(value) for value in values.ravel().tolist()]
    return np.array(numbers, object).reshape(values.shape).tolist()


def _output(derivative: Derivative, at: tuple[str, ...], style: str) -> str:
    if style in ("c", "python", "latex") and at:
        raise SchuradError(f"--format {style} writes the closed form. Leave --at out, or use text or json.")
    if style in ("c", "python", "latex"):
        return derivative.latex() if style == "latex" else derivative.code(style)
    as_json = style == "json"
    variables = list(derivative.variables)
    if at:
        values = derivative.dense(point_of(at))
        if not np.isfinite(values).all():
            click.echo("Some entries are not finite: the formula may have no derivative at this point.", err=True)
        if as_json:
            return json.dumps({"variables": variables, "result": _json_numbers(values)})
        return array_table(values, unwrap(derivative).definition.axes)
    if not as_json:
        return unwrap(derivative).text()
    steps, matrix = derivative.closed_form()
    result = np.array([str(entry) for entry in matrix], object).reshape(derivative.shape).tolist()
    lines = [[str(name), str(expression)] for name, expression in steps]
    return json.dumps({"variables": variables, "parameters": derivative.parameters, "steps": lines, "result": result})


def _command(make: Callable[..., Derivative], summary: str) -> click.Command:
    explanation = "FORMULA is the text itself, @file, or - for standard input."

    @click.command(make.__name__, context_settings=PASSING_ON, help=f"{summary}\n\n{explanation}")
    @click.argument("formula", nargs=-1, required=True, type=click.UNPROCESSED, metavar="FORMULA")
    @wrt_option
    @click.option("--at", metavar="x=1,y=2", multiple=True, help="Give numbers at this point, not a closed form.")
    @click.option("--order", metavar="NAME|a,b,c", default="auto", help="auto, best, a rule, or the pivots.")
    @format_option("text", "latex", "c", "python", "json")
    @output_option
    def command(
        formula: tuple[str, ...],
        wrt: str | None,
        at: tuple[str, ...],
        order: str,
        style: str | None,
        output: str | None,
    ) -> None:
        text, style = formula_text(formula), style_of(style, output)
        if wrt is not None:
            check_names(text, wrt)
        derivative = make(text, wrt, order=order_of(order, lambda: schurad.extended_jacobian(text, wrt).pivots))
        if not derivative.variables:
            raise SchuradError("The formula has no variables. Name some with --wrt x,y.")
        deliver(_output(derivative, at, style), output)

    return command


gradient = _command(schurad.gradient, "The gradient of a scalar formula.")
jacobian = _command(schurad.jacobian, "The Jacobian, with a row for each item of [a, b, ...].")
hessian = _command(schurad.hessian, "The Hessian. That of a vector takes the weights w[0], w[1], ... as parameters.")
