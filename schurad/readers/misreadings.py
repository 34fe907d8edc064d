"""Input that can be differentiated, but only to zeros that were hardly meant: comparisons, and absent variables."""

from __future__ import annotations

import numpy as np

from schurad.arrays.function import ArrayFunction
from schurad.arrays.nodes import below
from schurad.errors import SchuradError, listing, suggestion, warn
from schurad.native.kernels import view
from schurad.tape.function import Function
from schurad.tape.operations import EQUAL, TRUTH_VALUED
from schurad.tape.tape import VARIABLES

AS_DIFFERENCE = "Write the difference of its two sides, as in x^2 + y^2 - 1 for x^2 + y^2 = 1."


def check_outputs(function: Function | ArrayFunction) -> None:
    """Refuse an equation that is a whole output, and warn of any other comparison that is."""
    if equation := _output_among(function, [EQUAL]):
        raise SchuradError(f"{equation} is an equation, whose slope would be 0. {AS_DIFFERENCE}")
    if comparison := _output_among(function, list(TRUTH_VALUED)):
        warn(
            f"{comparison} is a comparison, whose slope is 0. For the slope of a < b, write a - b. If the step "
            "function is meant, write where(a < b, 1, 0)."
        )


def check_constraints(function: Function) -> None:
    """Refuse a comparison that is a whole constraint. A solver would see a flat function, and ignore it."""
    if comparison := _output_among(function, list(TRUTH_VALUED), "constraint"):
        raise SchuradError(
            f"{comparison} is an equation or a comparison, whose slope would be 0. Write the difference of its two "
            "sides, and give its bounds to the solver: x^2 + y^2 - 1 with scipy(upper=0) for x^2 + y^2 <= 1, or with "
            "scipy(0, 0) for x^2 + y^2 == 1."
        )


def _output_among(function: Function | ArrayFunction, opcodes: list[int], noun: str = "function") -> str:
    """Name the first output that is one of these operations, or return "" if there is none."""
    if isinstance(function, ArrayFunction):
        outputs = below([function.root], lambda v: v.operands if v.kind in ("line", "stack") else ())
        is_found = any(v.kind == "map" and v.data in opcodes for v in outputs)
        return "" if not is_found else f"An item of the {noun}" if function.root.shape else f"The {noun}"
    found = np.flatnonzero(np.isin(view(function.program.tape.op)[function.program.outputs], opcodes))
    if not len(found):
        return ""
    return f"Item {found[0]} of the {noun}" if function.shape else f"The {noun}"


def warn_of_absent_variables(function: Function) -> None:
    """Warn of a variable that the formula lacks, if it resembles a parameter or if the formula lacks all of them."""
    signature, tape = function.signature, function.program.tape
    if not signature.names or not signature.parameters:
        return
    used = {signature.names[tape.b[v]] for v in function.program.inputs().tolist() if tape.a[v] == VARIABLES}
    for name in signature.names:
        if name not in used and ((hint := suggestion(name, signature.parameters)) or not used):
            return warn(
                f"The formula does not depend on the variable '{name}', so those derivatives are 0.{hint} Its "
                f"other names are parameters: {listing(signature.parameters)}."
            )
