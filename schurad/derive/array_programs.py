"""The pipeline for an array graph: stable forms, local derivatives, and elimination by blocks.

The result is an array graph again. Its sizes are still names, so it serves at every size.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

from schurad.arrays.function import ArrayFunction
from schurad.arrays.graph import named_input, product
from schurad.arrays.nodes import Node
from schurad.arrays.sizes import Size, volume
from schurad.arrays.terms import written
from schurad.derive.array_rules import NumericRules
from schurad.system.blocks import BlockSystem, in_variable, is_small, multiplied_out

ArrayForm = Literal["value", "gradient", "jacobian", "hessian"]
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
    """Which derivative of which array function. A Hessian's function is a scalar."""

    function: ArrayFunction
    form: ArrayForm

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
            key: multiplied_out(block, is_small).as_node() for key, block in system.schur_complement("forward").items()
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
