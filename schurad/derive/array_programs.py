"""The pipeline for an array graph: stable forms, local derivatives, and elimination by blocks.

The result is an array graph again. Its sizes are still names, so it serves at every size.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

from schurad.arrays.function import ArrayFunction
from schurad.arrays.graph import named_input, product
from schurad.arrays.nodes import Node
from schurad.arrays.sizes import Shape, Size, volume
from schurad.arrays.terms import written
from schurad.derive.array_rules import NumericRules
from schurad.derive.definition import Definition
from schurad.orders.rules import Order
from schurad.system.blocks import BlockSystem, in_variable, is_small, multiplied_out
from schurad.tape.function import Function

ArrayForm = Literal["value", "gradient", "jacobian", "hessian", "tensor"]
WEIGHTS = "#weights"  # the name of the input u in uᵀJ


class ArrayProgram(NamedTuple):
    """A matrix in blocks, each of which is flattened to two axes. A vector is one row.

    Of a symmetric matrix, only the lower triangle is in `blocks`. A block that is missing is 0.
    """

    heights: list[Size]
    widths: list[Size]
    blocks: dict[tuple[int, int], Node]
    is_symmetric: bool = False


def direction_name(variable: Node) -> str:
    return f"#{variable.data}"


@dataclass(frozen=True, eq=False)
class ArrayDefinition:
    """Which derivative of which array function. A Hessian's function is a scalar.

    A "tensor" has no array programs. It is only written out entry by entry, where `order` applies too.
    """

    function: ArrayFunction
    form: ArrayForm
    order: Order = "auto"
    lower: bool = False  # whether a Hessian stores only its lower triangle
    given_degree: int | None = None  # if it was defined by its degree
    # With psd=True: the function before it was weighted. Its outputs are projected one by one, on a tape.
    projected: ArrayFunction | None = None

    @staticmethod
    def of_degree(function: ArrayFunction, degree: int, order: Order = "auto") -> ArrayDefinition:
        forms: list[ArrayForm] = ["value", "jacobian"] if function.root.shape else ["value", "gradient", "hessian"]
        return ArrayDefinition(function, forms[degree] if degree < len(forms) else "tensor", order, given_degree=degree)

    @property
    def degree(self) -> int:
        return {"value": 0, "hessian": 2}.get(self.form, 1) if self.given_degree is None else self.given_degree

    @property
    def needs_tape(self) -> bool:
        return self.form == "tensor" or self.projected is not None

    @property
    def shape(self) -> Shape:
        function = self.function
        outputs = (volume(function.root.shape),) if function.root.shape or self.form == "jacobian" else ()
        return outputs + (sum((volume(v.shape) for v in function.variables), Size()),) * self.degree

    def on_tape(self, function: Function) -> Definition:
        """Define the same derivative of the function as it is written out."""
        if self.given_degree is None and self.form != "value":
            return Definition(function, self.form, self.order, self.lower, psd=bool(self.projected))
        return Definition.of_degree(function, self.degree, self.order)

    def _system(self, root: Node, degree: int) -> BlockSystem:
        rules = NumericRules(root, self.function.variables, degree)
        return BlockSystem(rules.root, self.function.variables, rules, second_order=degree == 2)

    def _row(self, parts: dict[Node, Node]) -> ArrayProgram:
        """Lay out a part for each variable."""
        variables = self.function.variables
        blocks = {(0, k): in_variable(parts[v], v) for k, v in enumerate(variables)}
        return ArrayProgram([Size.of(1)], [volume(v.shape) for v in variables], blocks)

    def dense(self) -> ArrayProgram:
        root, variables = self.function.root, self.function.variables
        if self.form == "value":
            return ArrayProgram([Size.of(1)], [volume(root.shape)], {(0, 0): NumericRules(root, variables, 0).root})
        is_hessian = self.form == "hessian"
        system, widths = self._system(root, 2 if is_hessian else 1), [volume(v.shape) for v in variables]
        if not (is_hessian or root.shape):
            return self._row(system.adjoints)
        blocks = {
            key: multiplied_out(block, is_small).as_node() for key, block in system.numeric_schur_complement().items()
        }
        return ArrayProgram(widths if is_hessian else [volume(root.shape)], widths, blocks, is_hessian)

    def product(self) -> ArrayProgram:
        """Return the program of the matrix times a vector, whose parts are inputs with a `direction_name`."""
        root = self.function.root
        system = self._system(root, 2 if self.form == "hessian" else 1)
        directions = [in_variable(named_input(direction_name(v), v.shape), v) for v in self.function.variables]
        tangents = system.tangents(directions)
        if self.form == "hessian":
            return self._row(system.adjoint_tangents(tangents))
        return ArrayProgram([Size.of(1)], [volume(root.shape)], {(0, 0): tangents[system.vertices[-1]]})

    def transposed_product(self) -> ArrayProgram:
        root = self.function.root
        weighted = product(written("*,*->", named_input(WEIGHTS, root.shape), root, batch=len(root.shape)))
        return self._row(self._system(weighted, 1).adjoints)
