"""The functions of vectors and matrices that formula text can call. Each is made of the few kinds of node."""

from __future__ import annotations

import functools
from collections.abc import Callable
from fractions import Fraction

from schurad.arrays import graph
from schurad.arrays.nodes import node
from schurad.arrays.operations import Array, Misfit, constant, einsum, elementwise, kron, matmul, size_value, total
from schurad.arrays.operations import transpose as transposed
from schurad.arrays.sizes import Size, volume
from schurad.tape import operations as ops

ARRAY_FUNCTIONS: dict[str, Callable[..., Array]] = {}
_PERMUTATION = Array(node("permutation", None, (), (Size.of(3),) * 3))
_STUMPFF = ops.BY_NAME["stumpff"].code
TAKE_SIZES = ("eye", "ones")


def _function(*names: str) -> Callable[[Callable[..., Array]], Callable[..., Array]]:
    def register(function: Callable[..., Array]) -> Callable[..., Array]:
        ARRAY_FUNCTIONS.update(dict.fromkeys(names, function))
        return function

    return register


def _spelt(name: str, result: Array, *arguments: Array) -> Array:
    """Remember how the user wrote a result, so that the derivative can be written with it."""
    if result.loops:
        return result
    return result._replace(node=graph.labelled("call", (name, tuple(a.node for a in arguments)), result.node))


def _axis(array: Array, axis: Array | None) -> int | None:
    if axis is None:
        return None
    number = None if axis.whole is None else axis.whole.number
    if number is None or not -array.rank <= number < array.rank:
        choices = ("has no axis", "has only the axis 0", "has the axes 0 and 1")[array.rank]
        raise Misfit(f"this is {array}, which {choices}.")
    return number % array.rank


def _square(array: Array) -> Array:
    if not array.is_square:
        raise Misfit(f"this takes a square matrix, not {array}.")
    return array


def _vectors(a: Array, b: Array, length: Size | None = None) -> None:
    if a.rank != 1 or b.shape != a.shape or length not in (None, a.shape[0]):
        hint = " For matrices, write A@B or sum(A.*B)." if max(a.rank, b.rank) == 2 and length is None else ""
        raise Misfit(
            f"this takes two vectors of {f'length {length}' if length else 'one length'}, not {a} and {b}.{hint}"
        )


@_function("sum")
def _sum(array: Array, axis: Array | None = None) -> Array:
    return total(array, _axis(array, axis))


@_function("mean")
def _mean(array: Array, axis: Array | None = None) -> Array:
    k = _axis(array, axis)
    return elementwise(ops.DIV, total(array, k), size_value(volume(array.shape) if k is None else array.shape[k]))


@_function("dot")
def _dot(a: Array, b: Array) -> Array:
    _vectors(a, b)
    return einsum("i,i->", a, b)


@_function("cross")
def _cross(a: Array, b: Array) -> Array:
    _vectors(a, b, Size.of(3))
    return einsum("ijk,j,k->i", _PERMUTATION, a, b)


@_function("skew")
def _skew(vector: Array) -> Array:
    if vector.shape != (Size.of(3),):
        raise Misfit(f"this takes a vector of length 3, not {vector}.")
    return einsum("ijk,j->ik", _PERMUTATION, vector)


@_function("rotation")
def _rotation(vector: Array) -> Array:
    """Rodrigues's formula in Stumpff's functions of the squared angle, which are smooth at 0."""
    skew, square = _skew(vector), _dot(vector, vector)
    parts = _eye(Size.of(3)), skew, _outer(vector, vector)
    terms = (elementwise(ops.MUL, elementwise(_STUMPFF, constant(k), square), part) for k, part in enumerate(parts))
    return _spelt("rotation", functools.reduce(functools.partial(elementwise, ops.ADD), terms), vector)


@_function("outer")
def _outer(a: Array, b: Array) -> Array:
    if a.rank != 1 or b.rank != 1:
        raise Misfit(f"this takes two vectors, not {a} and {b}.")
    return einsum("i,j->ij", a, b)


@_function("kron")
def _kron(a: Array, b: Array) -> Array:
    result = kron(a, b)
    return _spelt("kron", result, a, b) if a.rank == b.rank == 2 else result


@_function("norm")
def _norm(array: Array, order: Array | None = None) -> Array:
    if order is None or (array.rank == 1 and order.whole == Size.of(2)):
        squares = total(elementwise(ops.POW, array, constant(2)))
        return _spelt("norm", elementwise(ops.SQRT, squares), array)
    if array.rank != 1 or order.rank:
        raise Misfit("only the norm of a vector takes an order, which is a scalar. That of a matrix is Frobenius's.")
    sizes = elementwise(ops.BY_NAME["abs"].code, array)
    if order.whole == Size.of(1):
        return total(sizes)
    return elementwise(ops.POW, total(elementwise(ops.POW, sizes, order)), elementwise(ops.DIV, constant(1), order))


@_function("tr", "trace")
def _trace(matrix: Array) -> Array:
    return einsum("ii->", _square(matrix))


def _of_matrix(name: str, matrix: Array) -> Array:
    return Array(graph.matrix_function(name, matrix.node), matrix.loops)


def _of_square(name: str) -> Callable[[Array], Array]:
    return lambda matrix: _of_matrix(name, _square(matrix))


def _of_symmetric_part(name: str) -> Callable[[Array], Array]:
    def apply(matrix: Array) -> Array:
        if _square(matrix).node.symmetric:
            return _of_matrix(name, matrix)
        doubled = elementwise(ops.ADD, matrix, transposed(matrix))
        return _of_matrix(name, elementwise(ops.MUL, constant(Fraction(1, 2)), doubled))

    return apply


def _of_any_matrix(name: str) -> Callable[[Array], Array]:
    def apply(matrix: Array) -> Array:
        if matrix.rank != 2:
            raise Misfit(f"this takes a matrix, not {matrix}.")
        return _of_matrix(name, matrix)

    return apply


ARRAY_FUNCTIONS |= {name: _of_square(name) for name in ("inv", "det", "logdet", "orientation")}
ARRAY_FUNCTIONS |= {name: _of_symmetric_part(name) for name in ("eigvalsh", "eigvecsh")}
ARRAY_FUNCTIONS |= {name: _of_any_matrix(name) for name in ("svdvals", "svdu", "svdv")}


@_function("signed_svdvals")
def _signed_svdvals(matrix: Array) -> Array:
    values, sign = _of_matrix("svdvals", _square(matrix)), _of_matrix("orientation", matrix)
    positions = Array(node("range", None, (), values.shape))
    is_last = elementwise(ops.EQUAL, positions, size_value(values.shape[0] - 1))
    signed = elementwise(ops.MUL, elementwise(ops.WHERE, is_last, sign, constant(1)), values)
    return _spelt("signed_svdvals", signed, matrix)


@_function("solve")
def _solve(matrix: Array, right_side: Array) -> Array:
    return matmul(_of_matrix("inv", _square(matrix)), right_side)


@_function("diag")
def _diag(array: Array) -> Array:
    if not array.rank and array.node.kind != "input":  # a product with one row is a scalar
        return array
    if array.rank != 1 and not array.is_square:
        raise Misfit(f"this takes a vector or a square matrix, not {array}.")
    return einsum("i->ii" if array.rank == 1 else "ii->i", array)


@_function("eye")
def _eye(size: Size) -> Array:
    return einsum("->ii", i=size)


@_function("ones")
def _ones(rows: Size, columns: Size | None = None) -> Array:
    return einsum("->i", i=rows) if columns is None else einsum("->ij", i=rows, j=columns)


@_function("logsumexp")
def _logsumexp(array: Array, axis: Array | None = None) -> Array:
    result = elementwise(ops.LOG, _sum(elementwise(ops.EXP, array), axis))
    if array.rank:  # the derivative holds the softmax, so give that its name too
        softmax = _softmax(array, axis) if axis or array.rank == 1 else None
        if softmax is not None and not result.loops:
            arguments = (array.node, *([axis.node] if axis else []))
            return result._replace(node=graph.labelled("call", ("logsumexp", arguments, softmax.node), result.node))
    return result


@_function("softmax")
def _softmax(array: Array, axis: Array | None = None) -> Array:
    k, powers = _axis(array, axis), elementwise(ops.EXP, array)
    if array.rank == 2 and k is None:
        raise Misfit("say along which axis: softmax(Z, 1) makes each row add up to 1, and softmax(Z, 0) each column.")
    sums = total(powers, k)
    if array.rank == 2:
        sums = einsum(f"{'ji'[k or 0]}->ij", sums, i=array.shape[0], j=array.shape[1])
    return _spelt("softmax", elementwise(ops.DIV, powers, sums), array, *([axis] if axis else []))
