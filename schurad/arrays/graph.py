"""Making the nodes of the array graph, and making them again with other operands."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from fractions import Fraction

from schurad.arrays.nodes import Node, below, node
from schurad.arrays.sizes import Shape, Size, Smaller
from schurad.arrays.terms import (
    ONE,
    Factor,
    Term,
    Terms,
    canonical,
    collected,
    labels_in,
    ones,
    permuted,
    replaced,
    sort_key,
    whole,
    written,
)
from schurad.tape import operations as ops

_MOST_INLINE_FACTORS = 6  # a longer product stays a vertex of its own


def number(value: Fraction | int | str) -> Node:
    return node("number", value if isinstance(value, str) else Fraction(value), (), ())


def value_of_number(v: Node) -> Fraction | None:
    return v.data if v.kind == "number" and isinstance(v.data, Fraction) else None


def named_input(name: str, shape: Shape = (), symmetric: bool = False) -> Node:
    return node("input", name, (), shape, symmetric)


def size_as_number(size: Size) -> Node:
    def factor(symbol: str) -> Node:
        if isinstance(symbol, Smaller):
            return elementwise(ops.BY_NAME["min"].code, *map(size_as_number, symbol.sizes))
        return named_input(symbol)

    terms = ((Term(tuple(Factor(factor(s)) for s in monomial), (), ()), k) for monomial, k in size.parts)
    return contraction(collected((canonical(term), Fraction(k)) for term, k in terms), ())


def elementwise(op: int, *operands: Node) -> Node:
    shape = max((operand.shape for operand in operands), key=len)
    symmetric = len(shape) == 2 and all(operand.symmetric or not operand.shape for operand in operands)
    return node("map", op, operands, shape, symmetric)


def contraction(terms: Terms, shape: Shape) -> Node:
    """Return the node of a sum of terms. A sum that is only one array, or one number, gives that."""
    if not shape and all(not term.factors and not term.sizes for term in terms):
        return number(sum(terms.values(), Fraction(0)))
    if len(terms) == 1:
        [(term, coefficient)] = terms.items()
        if coefficient == 1 and len(term.factors) == 1 and term == whole(term.factors[0].node):
            return term.factors[0].node
    items = tuple(sorted(terms.items(), key=lambda item: sort_key(item[0])))
    operands = tuple({factor.node: None for term, _ in items for factor in term.factors})
    symmetric = len(shape) == 2 and shape[0] == shape[1] and permuted(terms, (1, 0)) == terms
    return node("contraction", items, operands, shape, symmetric)


def product(term: Term, coefficient: Fraction = ONE) -> Node:
    """Return the node of one term. Factors that are products themselves are merged into it."""
    for k, factor in enumerate(term.factors):
        inner = _as_product(factor.node)
        if inner is not None and len(term.factors) + len(next(iter(inner)).factors) <= _MOST_INLINE_FACTORS + 1:
            merged = replaced(term, k, inner)
            if not merged:
                return contraction({}, term.shape)
            [(term, number)] = merged.items()
            return product(term, coefficient * number)
    return contraction({canonical(term): coefficient}, term.shape)


def _as_product(v: Node) -> Terms | None:
    """Return the one term that an array is, if it is a product, a negation or a multiple."""
    if v.kind == "contraction" and len(v.data) == 1 and (v.shape or not v.data[0][0].sizes):
        return dict(v.data)
    if value := value_of_number(v):
        return {ones(()): value}
    if v.kind == "map" and v.shape and v.data == ops.NEG:
        return {whole(v.operands[0]): -ONE}
    if v.kind == "map" and v.shape and v.data == ops.MUL and not all(operand.shape for operand in v.operands):
        scalar, array = sorted(v.operands, key=lambda operand: len(operand.shape))
        return {written(",*->*", scalar, array, batch=len(v.shape)): ONE}
    return None


def as_terms(v: Node) -> Terms:
    """Return an array as a sum of terms. It is opened only if it costs nothing, as a constant or a transpose does."""
    if (value := value_of_number(v)) is not None:
        return {ones(()): value} if value else {}
    if v.kind == "contraction" and len(v.data) < 2:
        if all(not term.summed and sum(bool(labels_in(f.indices)) for f in term.factors) < 2 for term, _ in v.data):
            return dict(v.data)
    return {whole(v): ONE}


def broadcast(v: Node, shape: Shape, axes: Sequence[int] = ()) -> Node:
    """Repeat an array so that it has this shape. Its own axes become the given ones."""
    if v.shape == shape and list(axes) in ([], list(range(len(shape)))):
        return v
    return product(Term((Factor(v, tuple(axes)),), tuple(range(len(shape))), shape))


def stack(operands: Sequence[Node], axis: int) -> Node:
    shape = operands[0].shape
    return node("stack", axis, tuple(operands), (*shape[:axis], Size.of(len(operands)), *shape[axis:]))


def matrix_function(name: str, matrix: Node) -> Node:
    """Apply a function of `routines.py` to the last two axes."""
    *batch, rows, columns = matrix.shape
    least = Size.smaller(rows, columns)
    shapes = {"inv": [rows, rows], "eigvalsh": [rows], "eigvecsh": [rows, rows], "svdvals": [least]}
    shapes |= {"svdu": [rows, least], "svdv": [columns, least], "cholesky": [rows, rows]}
    return node("function", name, (matrix,), (*batch, *shapes.get(name, [])), name == "inv" and matrix.symmetric)


def routine(name: str, *operands: Node, shape: Shape | None = None) -> Node:
    """Apply any function of `routines.py`. By default, the result has the shape of the first operand."""
    return node("function", name, operands, operands[0].shape if shape is None else shape)


def transposed(matrix: Node) -> Node:
    return product(written("*ij->*ji", matrix, batch=len(matrix.shape) - 2))


def half_triangle(order: Size) -> Node:
    """Return the matrix that has 1 below its diagonal, ½ on it and 0 above it."""
    rows, columns = (broadcast(node("range", None, (), (order,)), (order, order), [axis]) for axis in (0, 1))
    signs = elementwise(ops.BY_NAME["sign"].code, elementwise(ops.SUB, rows, columns))
    return elementwise(ops.MUL, number(Fraction(1, 2)), elementwise(ops.ADD, signs, number(1)))


def mirrored(matrix: Node, lower: bool) -> Node:
    """Return the symmetric matrix that LAPACK sees when it reads one triangle of this one."""
    if matrix.symmetric:
        return matrix
    mask, own = half_triangle(matrix.shape[-1]), "ij" if lower else "ji"
    halves = (written(f"*{own},ij->*{axes}", matrix, mask, batch=len(matrix.shape) - 2) for axes in ("ij", "ji"))
    return contraction(collected((half, ONE) for half in halves), matrix.shape)


def labelled(kind: str, data: object, v: Node) -> Node:
    """Make a node of the kind "line" or "call"."""
    return node(kind, data, (v,), v.shape, v.symmetric)


def with_operands(v: Node, new: Callable[[Node], Node]) -> Node:
    """Make the same operation on other operands, which have the same shapes."""
    operands = tuple(map(new, v.operands))
    if operands == v.operands:
        return v
    if v.kind == "map":
        return elementwise(v.data, *operands)
    if v.kind != "contraction":
        return node(v.kind, v.data, operands, v.shape, v.symmetric)

    def changed(term: Term) -> Term:
        return canonical(term._replace(factors=tuple(f._replace(node=new(f.node)) for f in term.factors)))

    return contraction(collected((changed(term), coefficient) for term, coefficient in v.data), v.shape)


def rewritten(roots: Sequence[Node], rewrite: Callable[[Node], Node]) -> list[Node]:
    """Copy a graph from the bottom up. `rewrite` gets each node with its new operands, and says what replaces it."""
    copies: dict[Node, Node] = {}
    for v in below(roots):
        copies[v] = rewrite(with_operands(v, copies.__getitem__))
    return [copies[root] for root in roots]


def without_labels(root: Node) -> Node:
    return rewritten([root], lambda v: v.operands[0] if v.kind in ("line", "call") else v)[0]
