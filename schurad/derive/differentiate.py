"""Every kind of derivative, as the Schur complement of some system."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from schurad.derive.fewest_operations import complement
from schurad.native.kernels import view
from schurad.orders.rules import Order
from schurad.simplify.stabilise import stabilise
from schurad.system.linearise import Linearised, linearise
from schurad.tape.function import Function
from schurad.tape.operations import INPUT
from schurad.tape.program import Program
from schurad.tape.tape import DIRECTION, ONE, VARIABLES, WEIGHTS
from schurad.tape.undefined import expanded

Kind = Literal["value", "jacobian", "hessian", "jacobian_product", "hessian_product"]


@dataclass(frozen=True)
class Request:
    kind: Kind
    weighted: bool = False  # take Σ wᵢ fᵢ for f
    order: Order = "auto"

    @property
    def has_columns(self) -> bool:
        return self.kind not in ("value", "jacobian_product")


@dataclass(frozen=True)
class DerivativeProgram(Program):
    """A program whose outputs are the entries of a matrix. Of a Hessian these are the lower triangle."""

    rows: np.ndarray
    columns: np.ndarray


def weights(program: Program) -> np.ndarray:
    return program.tape.append(INPUT, WEIGHTS, np.arange(len(program.outputs)))


def differentiate(program: Program, request: Request) -> DerivativeProgram:
    """The entries that `request` asks for. A product is with the buffer DIRECTION; H·v comes as a row."""
    program = stabilise(program, keep_domain=request.kind == "value")
    tape, kind = program.tape, request.kind
    variables = program.inputs()
    variables = variables[view(tape.a)[variables] == VARIABLES]
    variables = variables[np.argsort(view(tape.b)[variables])]
    offsets = view(tape.b)[variables]
    if kind == "hessian":
        seeds = weights(program) if request.weighted else np.array([ONE])
        return schur_program(request.order, linearise(program, variables, seeds), offsets)
    if request.weighted:
        program = program.weighted_sum(WEIGHTS)
    if kind == "value":
        rows = np.arange(len(program.outputs))
        return DerivativeProgram(tape, program.outputs, rows, np.zeros_like(rows))
    system = linearise(program, variables)
    if kind == "jacobian":
        return schur_program(request.order, system, offsets)
    system = system.along(tape.append(INPUT, DIRECTION, offsets))
    slopes = schur_program("forward", system, np.zeros(1, int))
    if kind == "jacobian_product":
        return slopes
    system = linearise(slopes, variables)  # H·v = ∇(∇f·v)
    return schur_program("reverse", system, offsets)


def schur_program(order: Order, system: Linearised, offsets: np.ndarray) -> DerivativeProgram:
    """The Schur complement, where the system's inputs are the variables with these (rising) offsets."""
    found = complement(system, order)
    entries = found.entries
    rows = entries.rows if system.nonlinear_edges is None else offsets[entries.rows]
    return DerivativeProgram(found.tape, entries.nodes, rows, offsets[entries.columns])


def settled(
    program: DerivativeProgram, function: Function, lines: dict[str, int]
) -> tuple[DerivativeProgram, dict[str, int]]:
    """The program and its named lines, without the increments that undefined functions brought in."""
    if not function.undefined:
        return program, lines
    copy = expanded(program, function.undefined, 0)
    return replace(program, tape=copy.tape, outputs=copy.outputs), replace(function, lines=lines).lines_in(copy.image)
