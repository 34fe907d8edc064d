"""Which derivative of which function: the plain data behind a public `Derivative`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from schurad.derive.elements import LARGE
from schurad.derive.programs import DerivativeProgram
from schurad.derive.request import Kind, OrderOnSystem, Request
from schurad.errors import SchuradError
from schurad.orders.rules import Order
from schurad.system.labelled import FunctionSystem, LabelledSystem
from schurad.system.replay import Plan
from schurad.tape.function import Function
from schurad.tape.local_models import FixedVariables
from schurad.tape.signature import Signature

Form = Literal["gradient", "jacobian", "hessian", "tensor"]


@dataclass(frozen=True, eq=False)
class Definition:
    function: Function
    form: Form
    order: Order | OrderOnSystem = "auto"
    lower: bool = False  # whether a Hessian stores only its lower triangle
    tensor_degree: int = 0
    pattern_as_indices: bool = False  # whether a gradient's pattern lists indices, as a tensor's does
    # The program itself, if it was read from a pickle that could not hold its `OrderOnSystem`.
    finished: DerivativeProgram | None = None
    # False for a graph whose weights depend on its inputs. Its Schur complement is then no derivative of `function`.
    differentiates: bool = True
    source: tuple[Any, Any] | None = None  # `f` and `wrt`, if they are SymPy's matrices or sums of a fixed size
    lower_degrees: tuple[int, ...] = ()  # that come with the result as its border: see `Request`
    fixed: FixedVariables | None = None  # the values that some variables get after differentiating
    psd: bool = False  # whether a Hessian's negative eigenvalues are set to zero

    @staticmethod
    def of_degree(function: Function, degree: int, order: Order = "auto") -> Definition:
        """Define the derivative of any degree, as a matrix wherever it has two axes."""
        if degree == 1 and function.shape:
            return Definition(function, "jacobian", order)
        if degree == 1:
            return Definition(function, "gradient", order, pattern_as_indices=True)
        if degree == 2 and not function.shape:
            return Definition(function, "hessian", order)
        return Definition(function, "tensor", order, tensor_degree=degree)

    @staticmethod
    def of_elimination(labelled: LabelledSystem, plan: Plan) -> Definition:
        """Define the Schur complement that this order leaves of the system."""
        form: Form = "hessian" if labelled.is_second_order else "jacobian"
        is_whole = isinstance(labelled, FunctionSystem) and not (labelled.by_statement or labelled.gone)
        if is_whole and isinstance(plan, np.ndarray):
            return Definition(labelled.function, form, plan)
        return Definition(
            labelled.function, form, OrderOnSystem(labelled, plan), differentiates=labelled.differentiates
        )

    @property
    def degree(self) -> int:
        """The number of axes for variables. They come last, and the derivative is symmetric in them."""
        return {"tensor": self.tensor_degree, "hessian": 2}.get(self.form, 1)

    def require_plain(self, purpose: str) -> None:
        """Raise an error unless this is a derivative of one degree as it comes, which `purpose` needs."""
        if self.psd:
            raise SchuradError(f"{purpose} needs the Hessian itself, which psd=True changes. Leave that option out.")
        if self.fixed or self.lower_degrees:
            remedy = "Call at afterwards" if self.fixed else "Ask for one degree"
            raise SchuradError(f"{purpose} needs a derivative of one degree, with no variable fixed. {remedy}.")

    @property
    def is_weighted(self) -> bool:
        """Whether this is the Hessian of Σ wᵢ fᵢ for a vector f."""
        return self.form == "hessian" and self.function.shape != ()

    @cached_property
    def signature(self) -> Signature:
        """What a call takes: the function's arguments, after the weights if there are any."""
        signature = replace(self.function.signature, fixed=self.fixed) if self.fixed else self.function.signature
        return signature.weighted(self.function.shape) if self.is_weighted else signature

    @cached_property
    def shape(self) -> tuple[int, ...]:
        has_output_axis = self.form == "jacobian" or (self.form == "tensor" and self.function.shape != ())
        outputs = (len(self.function.program.outputs),) if has_output_axis else ()
        return outputs + (self.function.signature.size + bool(self.lower_degrees),) * self.degree

    @property
    def axes(self) -> list[tuple[str, ...]]:
        """The labels along each axis."""
        function = self.function
        outputs = tuple(f"f{k}" for k in range(len(function.program.outputs))) if function.shape else ("f",)
        return [outputs] * (len(self.shape) - self.degree) + [function.signature.variables] * self.degree

    @property
    def is_readable(self) -> bool:
        """Whether the closed form is small enough to be printed without being asked for."""
        return not self.psd and self.function.program.tape.size < LARGE and math.prod(self.shape) <= 10_000

    @property
    def request(self) -> Request:
        kind: Kind = "jacobian" if self.form == "gradient" else self.form
        request = Request(kind, self.is_weighted, self.order, self.tensor_degree, finished=self.finished)
        return replace(request, fixed=self.fixed, lower_degrees=self.lower_degrees, border=self.function.signature.size)

    def indices(self, program: DerivativeProgram) -> np.ndarray:
        """Return the index in the result of each output of this derivative's program, one row for each."""
        if program.tensor_indices is not None:
            return program.tensor_indices
        return program.columns[:, None] if self.form == "gradient" else np.column_stack([program.rows, program.columns])
