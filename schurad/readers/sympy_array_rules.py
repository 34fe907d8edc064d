"""What SymPy's classes of matrix expressions mean as operations on the array graph.

Every SymPy matrix has two axes. Here an axis whose size is the number 1 is dropped: an n × 1 matrix is a vector, a
1 × n matrix is a row, and a 1 × 1 matrix is a scalar. SymPy does not check sizes that are symbols, so the rules do.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence

import sympy

from schurad.arrays import graph, operations
from schurad.arrays.library import ARRAY_FUNCTIONS
from schurad.arrays.operations import Array, Misfit, constant, einsum, elementwise
from schurad.arrays.sizes import Size, shape_text
from schurad.arrays.terms import ONE, Factor, Term, canonical, collected, index_at
from schurad.tape import operations as ops

UNIT = Size.of(1)


def _shapes(a: Array, b: Array) -> str:
    return f"{shape_text(a.as_matrix)} and {shape_text(b.as_matrix)}"


def with_two_axes(array: Array) -> Array:
    rows, columns = array.as_matrix
    return einsum(f"{'j' if array.is_row else 'ij'[: array.rank]}->ij", array, i=rows, j=columns)


def square(array: Array) -> Array:
    if array.rank and not array.is_square:
        raise Misfit(f"a square matrix is needed, but the shape is {shape_text(array.as_matrix)}.")
    return array


def _of_square(name: str) -> Callable[[Array], Array]:
    """Return a function whose value for a 1 × 1 matrix is its entry."""
    return lambda array: ARRAY_FUNCTIONS[name](array) if square(array).rank else array


def _entry_by_entry(op: int, *arrays: Array) -> Array:
    if other := next((array for array in arrays if array.as_matrix != arrays[0].as_matrix), None):
        raise Misfit(f"the shapes differ: {_shapes(arrays[0], other)}.")
    return functools.reduce(functools.partial(elementwise, op), arrays)


def added(terms: Sequence[tuple[Array, bool]]) -> Array:
    """Add matrices, each of which comes with whether it is subtracted."""
    (total, is_subtracted), *others = sorted(terms, key=lambda term: term[1])
    total = elementwise(ops.NEG, total) if is_subtracted else total
    for array, is_subtracted in others:
        total = _entry_by_entry(ops.SUB if is_subtracted else ops.ADD, total, array)
    return total


def product(a: Array, b: Array) -> Array:
    if not operations.fits_product(a, b):
        hint = " To scale a matrix by a 1 × 1 product, take its entry, as in (x.T*y)[0, 0]*A."
        raise Misfit(f"a product does not fit the shapes {_shapes(a, b)}.{hint if UNIT in a.as_matrix else ''}")
    return operations.matmul(a, b) if a.rank and b.rank else elementwise(ops.MUL, a, b)


def power(base: Array, exponent: Array) -> Array:
    if not square(base).rank:
        return elementwise(ops.POW, base, exponent)
    if exponent.whole is None or (count := exponent.whole.number) is None:
        raise Misfit("the power of a matrix must be a whole number. For that of each entry, use HadamardPower.")
    if not count:
        return ARRAY_FUNCTIONS["eye"](base.shape[0])
    result = base = ARRAY_FUNCTIONS["inv"](base) if count < 0 else base
    for bit in f"{abs(count):b}"[1:]:
        result = product(result, result)
        result = product(result, base) if bit == "1" else result
    return result


def _diagonal_matrix(vector: Array) -> Array:
    if vector.rank == 2:
        raise Misfit(f"DiagMatrix takes a vector, but the shape is {shape_text(vector.shape)}.")
    return ARRAY_FUNCTIONS["diag"](vector) if vector.rank else vector


def _dot(a: Array, b: Array) -> Array:
    return ARRAY_FUNCTIONS["dot"](a, b) if a.rank else product(a, b)


def _kronecker(a: Array, b: Array) -> Array:
    return ARRAY_FUNCTIONS["kron"](a, b) if a.rank and b.rank else elementwise(ops.MUL, a, b)


def of_entries(rows: Sequence[Sequence[Array]]) -> Array:
    """Make an explicit matrix."""
    if any(entry.rank for row in rows for entry in row):
        raise Misfit("an entry is a matrix. Use BlockMatrix to join matrices.")
    if len(rows) > 1 and len(rows[0]) > 1:
        return operations.stacked([operations.stacked(row) for row in rows])
    entries = [entry for row in rows for entry in row]
    return operations.stacked(entries)._replace(is_row=len(rows) == 1) if len(entries) > 1 else entries[0]


def of_blocks(rows: Sequence[Sequence[Array]]) -> Array:
    """Make a block matrix, as a sum that has one term for each block."""
    heights, widths = [row[0].as_matrix[0] for row in rows], [block.as_matrix[1] for block in rows[0]]
    tops, lefts = (list(itertools.accumulate(sizes, initial=Size())) for sizes in (heights, widths))
    loops, terms = operations.loops_of(*itertools.chain(*rows)), []
    turns, used = tuple(loop.length for loop in loops), [k for k, ends in enumerate((tops, lefts)) if ends[-1] != UNIT]
    for i, j in itertools.product(range(len(heights)), range(len(widths))):
        block, places = rows[i][j], [tops[i], lefts[j]]
        if block.as_matrix != (heights[i], widths[j]):
            raise Misfit(f"block ({i}, {j}) has the shape {shape_text(block.as_matrix)}, unlike its row or column.")
        labels, sizes = range(len(loops), len(loops) + block.rank), (*turns, *block.shape)
        for axis, label in enumerate(labels, block.is_row):
            places[axis] += Size.of(f"#{label}")
        axes = [index_at(places[k], (tops, lefts)[k][-1], sizes) for k in used]
        factor = Factor(block.node, (*map(loops.index, block.loops), *labels))
        terms.append((canonical(Term((factor,), (*range(len(loops)), *axes), sizes)), ONE))
    shape = (*turns, *((tops, lefts)[k][-1] for k in used))
    return Array(graph.contraction(collected(terms), shape), loops, is_row=used == [1])


def filled(value: int, rows: Size, columns: Size) -> Array:
    shape = tuple(size for size in (rows, columns) if size != UNIT)
    return Array(graph.broadcast(graph.number(value), shape), is_row=rows == UNIT and columns != UNIT)


# The classes whose arguments are all operands.
OF_OPERANDS: dict[type, Callable[..., Array]] = {
    sympy.Transpose: operations.transpose,
    sympy.Adjoint: operations.transpose,
    sympy.Trace: _of_square("tr"),
    sympy.Determinant: _of_square("det"),
    sympy.MatPow: power,
    sympy.HadamardProduct: functools.partial(_entry_by_entry, ops.MUL),
    sympy.HadamardPower: functools.partial(elementwise, ops.POW),
    sympy.KroneckerProduct: lambda *arrays: functools.reduce(_kronecker, arrays),
    sympy.DotProduct: _dot,
    sympy.DiagMatrix: _diagonal_matrix,
    sympy.DiagonalOf: _of_square("diag"),
    sympy.DiagonalMatrix: lambda matrix: _diagonal_matrix(_of_square("diag")(matrix)),
}

# The classes that are given by their numbers of rows and columns.
OF_SIZES: dict[type, Callable[[Size, Size], Array]] = {
    sympy.ZeroMatrix: functools.partial(filled, 0),
    sympy.OneMatrix: functools.partial(filled, 1),
    sympy.Identity: lambda rows, _: constant(1) if rows == UNIT else ARRAY_FUNCTIONS["eye"](rows),
}
