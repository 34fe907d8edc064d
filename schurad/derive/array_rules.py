"""The local derivatives of an array graph in the form that suits numbers.

Each connected run of elementwise maps is one element function, which the scalar pipeline differentiates. So it gets the
same stable forms, masks and simplification as any other formula.
"""

from __future__ import annotations

from collections.abc import Container, Sequence

from schurad.arrays import graph
from schurad.arrays.cholesky_forms import without_cholesky
from schurad.arrays.graph import elementwise, matrix_function, routine
from schurad.arrays.nodes import Node, below, node
from schurad.arrays.on_tape import from_program, to_program
from schurad.arrays.rules import Partials, Rules
from schurad.arrays.sizes import Size
from schurad.arrays.terms import ONE, Terms, added, batch_letter, chained, written
from schurad.derive.eigenvector_rules import diagonalised_by, eigenvector_curvature, eigenvector_slope
from schurad.derive.pipeline import derive
from schurad.derive.programs import DerivativeProgram
from schurad.derive.request import Kind, Request
from schurad.errors import SchuradError
from schurad.simplify.array_forms import stable_graph
from schurad.system.blocks import BlockSystem
from schurad.tape import operations as ops
from schurad.tape.function import Function
from schurad.tape.signature import Signature
from schurad.tape.tape import SCALARS, VARIABLES

_EXPONENT_AT = {ops.POW: 1, ops.POWI: 1, ops.POW_LOG: 1, ops.SCALED_POW: 2}  # by opcode; the base comes just before it
# An element function includes the earlier ones that it reads, so that stable forms reach across them. In a loop, each
# would include all steps before it.
_DEEPEST_NESTING = 3


def _with_divisors_watched(op: int, *operands: Node) -> Node:
    """Make a map whose divisor is NaN where it is extreme, since its powers might otherwise underflow unnoticed."""
    if op in _EXPONENT_AT:
        power = graph.value_of_number(operands[_EXPONENT_AT[op]])
        place = _EXPONENT_AT[op] - 1 if power is not None and power < 0 else None
    else:
        place = 1 if op == ops.DIV else None
    watched = (routine("in_range", u) if k == place and u.kind != "number" else u for k, u in enumerate(operands))
    return elementwise(op, *watched)


class NumericRules(Rules):
    """`root` is the function in its stable form, on which these rules work. `degree` is that of the derivative."""

    def __init__(self, root: Node, variables: Sequence[Node], degree: int) -> None:
        self._degree, self._partials = degree, dict[Node, Partials]()
        self._nestings: dict[Node, int] = {}  # of each element function: how deeply it includes earlier ones
        self._known_curvatures: dict[tuple[Node, Node], Node] = {}
        root, varies, copies = stable_graph(without_cholesky(root)), set(variables), dict[Node, Node]()
        nodes, visited = below([root]), set[Node]()
        ends = {root, *(operand for v in nodes if v.kind != "map" for operand in v.operands)}
        for v in nodes:
            if v.kind != "map":
                copies[v] = graph.with_operands(v, copies.__getitem__)
            elif v in ends:
                copies[v] = self._element_function(v, copies, varies)
            if v in copies:  # the rules may go by way of a Gram matrix, which is no node of the function
                for u in below([copies[v]], lambda u: () if u in visited else self.operands(u)):
                    visited.add(u)
                    if any(operand in varies for operand in self.operands(u)):
                        varies.add(u)
        self.root = copies[root]

    def _element_function(self, end: Node, copies: dict[Node, Node], varies: Container[Node]) -> Node:
        """Differentiate the maps that lead to `end`, and return the node of their value."""

        def is_inside(v: Node) -> bool:
            return v.kind == "map" and (self._nestings.get(v, 0) < _DEEPEST_NESTING or v.data in ops.TRUTH_VALUED)

        maps = below([end], lambda v: v.operands if is_inside(v) else ())
        leaves = [v for v in maps if not is_inside(v) and v.kind != "number"]
        nesting = 1 + max(self._nestings.get(v, 0) for v in maps if is_inside(v))
        operands = list(dict.fromkeys(copies[v] for v in leaves if copies[v] in varies))
        constants = list(dict.fromkeys(copies[v] for v in leaves if copies[v] not in varies))
        inputs = {u: (VARIABLES, k) for k, u in enumerate(operands)} | {
            u: (SCALARS, k) for k, u in enumerate(constants)
        }
        program = to_program(end, {v: inputs[copies[v]] for v in leaves})
        self._nestings[end] = nesting
        function = Function(program, (), Signature((len(operands),), None))

        def derived(kind: Kind) -> DerivativeProgram:
            found = derive(function, Request(kind, as_one_program=True)).single_program
            assert found is not None
            return found

        def entries(kind: Kind) -> dict[tuple[int, int], Node]:
            found = derived(kind)
            places = zip(found.rows.tolist(), found.columns.tolist(), strict=True)
            return dict(zip(places, from_program(found, inputs, _with_divisors_watched), strict=True))

        # The value gets a node of its own, since it may equal one that has other operands, or a smaller shape.
        value = graph.broadcast(from_program(derived("value"), inputs)[0], end.shape)
        if not (operands and self._degree):
            return value
        value = graph.labelled("call", ("element", (end,)), value)
        first = {column: slope for (_, column), slope in entries("jacobian").items()}
        self._partials[value] = Partials(operands, first, entries("hessian") if self._degree > 1 else {})
        return value

    def operands(self, v: Node) -> Sequence[Node]:
        return self._partials[v].operands if v in self._partials else super().operands(v)

    def partials(self, v: Node) -> Partials | None:
        return self._partials.get(v) or super().partials(v)

    def function_operands(self, v: Node) -> Sequence[Node]:
        return (matrix,) if (matrix := diagonalised_by(v)) else super().function_operands(v)

    def function_slope(self, v: Node) -> Terms:
        """The determinant's rules use singular values, because those with the inverse fail at a singular matrix."""
        if v.data == "in_range":
            return {written("->**", batch=len(v.shape), **_batch_sizes(v)): ONE}
        if diagonalised_by(v):
            return eigenvector_slope(v, self._degree)
        if v.data != "det":
            return super().function_slope(v)
        return {written("*ii,*ai,*bi->**ab", *_minors(v), batch=len(v.shape)): ONE}

    def function_curvature(self, v: Node, adjoint: Node) -> Terms:
        if diagonalised_by(v):
            return eigenvector_curvature(v, adjoint)
        if v.data != "det":
            return super().function_curvature(v, adjoint)
        products, left, right = _minors(v)
        arrays = adjoint, routine("off_diagonal", products), left, right, left, right
        signs = {"*bi,*cj,*dj": ONE, "*bj,*cj,*di": -ONE}
        return added(*({written(f"*,*ij,*ai,{s}->*ab*cd", *arrays, batch=len(v.shape)): k} for s, k in signs.items()))

    def _curvatures(self, values: Node, adjoint: Node) -> Node:
        """Return ∂ḡ[i]/∂λ[j], from which the limits of the quotients below come where they would be 0/0."""
        batch, shape = len(values.shape) - 1, (*values.shape, values.shape[-1])
        try:
            block = BlockSystem(adjoint, [values], self, second_order=False).schur_complement("forward").get((0, 0))
        except SchuradError:  # the adjoint holds another decomposition, so the limit is not known
            return graph.broadcast(graph.number("nan"), shape)
        pick = {written("->*ij*i*j", batch=batch, i=shape[-1], j=shape[-1], **_batch_sizes(values, 1)): ONE}
        return graph.contraction(chained(pick, block.terms if block else {}, 2 * batch + 2), shape)

    def _quotients(self, name: str, values: Node, adjoint: Node) -> Node:
        if (values, adjoint) not in self._known_curvatures:
            self._known_curvatures[values, adjoint] = self._curvatures(values, adjoint)
        curvatures = self._known_curvatures[values, adjoint]
        return node("function", name, (values, adjoint, curvatures), curvatures.shape, len(curvatures.shape) == 2)

    def divided_differences(self, values: Node, adjoint: Node) -> Node:
        return self._quotients("divided_differences", values, adjoint)

    def divided_sums(self, values: Node, adjoint: Node) -> Node:
        return routine("off_diagonal", self._quotients("divided_sums", values, adjoint))

    def ratios(self, values: Node, adjoint: Node) -> Node:
        sums = self._quotients("divided_sums", values, adjoint)
        return graph.product(written("*ii->*i", sums, batch=len(values.shape) - 1))


def _batch_sizes(v: Node, own_axes: int = 0) -> dict[str, Size]:
    return {batch_letter(k): size for k, size in enumerate(v.shape[: len(v.shape) - own_axes])}


def _minors(determinant: Node) -> tuple[Node, Node, Node]:
    """Return the products of singular values from which the minors are made, and the singular vectors."""
    left, values, right = (matrix_function(name, determinant.operands[0]) for name in ("svdu", "svdvals", "svdv"))
    return routine("minor_products", left, values, right), left, right
