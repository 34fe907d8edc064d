"""Matrix notation as operations on the array graph. The readers of formula text and of SymPy share these.

Inside an indexed sum, a value is computed for all turns of the loop at once: its node has a leading axis for each loop
on which it depends. So sum(x[i]^2 for i in range(n)) has the same graph as sum(x.^2).
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

from schurad.arrays import graph
from schurad.arrays.nodes import Node, node
from schurad.arrays.sizes import Shape, Size, shape_text
from schurad.arrays.terms import ONE, Factor, Position, Term, canonical, collected, index_at, written
from schurad.errors import SchuradError
from schurad.tape import operations as ops

_ON_WHOLE_NUMBERS: dict[int, Callable[..., Size | None]] = {
    ops.ADD: operator.add,
    ops.SUB: operator.sub,
    ops.MUL: operator.mul,
    ops.NEG: lambda a: a * -1,
    ops.BY_NAME["min"].code: lambda a, b: None if "@" in "".join(a.symbols + b.symbols) else Size.smaller(a, b),
}
_UNIT = Size.of(1)


class Misfit(SchuradError):
    """Operands that an operation does not take. A reader adds the place."""


class Loop(NamedTuple):
    number: int  # an inner loop has a higher one
    length: Size

    @property
    def symbol(self) -> str:
        """The name, in a `Size`, of the number of turns so far."""
        return f"@{self.number}"

    @property
    def letter(self) -> str:
        return chr(0x200 + self.number)


class Array(NamedTuple):
    """A scalar, a vector or a matrix."""

    node: Node
    loops: tuple[Loop, ...] = ()
    is_row: bool = False  # a vector is otherwise a column
    whole: Size | None = None  # the value as a polynomial, if it could serve as an index or a size

    @property
    def shape(self) -> Shape:
        return self.node.shape[len(self.loops) :]

    @property
    def rank(self) -> int:
        return len(self.shape)

    @property
    def as_matrix(self) -> Shape:
        """The numbers of rows and of columns."""
        return (_UNIT, *self.shape) if self.is_row else (*self.shape, _UNIT, _UNIT)[:2]

    @property
    def is_square(self) -> bool:
        return self.rank == 2 and self.shape[0] == self.shape[1]

    def __str__(self) -> str:
        kind = "row" if self.is_row else ("scalar", "vector", "matrix")[self.rank]
        return f"a {kind} {shape_text(self.as_matrix if self.is_row else self.shape)}" if self.rank else "a scalar"


def constant(value: Fraction | int) -> Array:
    return Array(graph.number(value), whole=Size.of(int(value)) if value == int(value) else None)


def size_value(size: Size) -> Array:
    return Array(graph.size_as_number(size), whole=size)


def loops_of(*arrays: Array) -> tuple[Loop, ...]:
    return tuple(sorted({loop for array in arrays for loop in array.loops}))


def einsum(subscripts: str, *arrays: Array, loops: Sequence[Loop] = (), **sizes: Size) -> Array:
    """Contract the arrays' own axes. The result depends on `loops`, and on the loops of the arrays."""
    left, right = subscripts.split("->")
    loops = tuple(sorted({*loops, *loops_of(*arrays)}))
    words = [_letters(a.loops) + own for a, own in zip(arrays, left.split(",") if arrays else [], strict=True)]
    sizes |= {loop.letter: loop.length for loop in loops}
    term = written(f"{','.join(words)}->{_letters(loops)}{right}", *(array.node for array in arrays), batch=0, **sizes)
    return Array(graph.product(term), loops)


def _letters(loops: Sequence[Loop]) -> str:
    return "".join(loop.letter for loop in loops)


def _spread(array: Array, loops: tuple[Loop, ...], shape: Shape) -> Node:
    """Return the array's node with an axis for each of these loops, and then the axes of `shape`."""
    axes = [*map(loops.index, array.loops), *range(len(loops), len(loops) + array.rank)]
    return graph.broadcast(array.node, (*(loop.length for loop in loops), *shape), axes)


def elementwise(op: int, *arrays: Array) -> Array:
    """Apply an operation of the table. Nothing is broadcast, but a scalar goes with any shape."""
    columns_and_rows = {array.as_matrix for array in arrays if array.rank == 1}
    arrays = tuple(_as_vector(a) if a.rank == 2 and a.as_matrix in columns_and_rows else a for a in arrays)
    widest, loops = max(arrays, key=lambda array: array.rank), loops_of(*arrays)
    for array in arrays:
        if array.rank and (array.shape, array.is_row) != (widest.shape, widest.is_row):
            raise Misfit(f"the shapes differ: {widest} and {array}.{_broadcasting_hint(widest, array)}")
    nodes = [_spread(array, loops, widest.shape) if array.node.shape else array.node for array in arrays]
    wholes = [array.whole for array in arrays]
    whole = _ON_WHOLE_NUMBERS[op](*wholes) if op in _ON_WHOLE_NUMBERS and None not in wholes else None
    return Array(graph.elementwise(op, *nodes), loops, widest.is_row, whole)


def _as_vector(matrix: Array) -> Array:
    """Make a column of an n × 1 matrix, or else a row of a 1 × n one."""
    return einsum("ij->i", matrix) if matrix.shape[1] == _UNIT else transpose(einsum("ij->j", matrix))


def _broadcasting_hint(a: Array, b: Array) -> str:
    if a.as_matrix == b.as_matrix[::-1]:
        return " Transpose one of them with '."
    if a.rank != b.rank and b.shape[0] in a.shape:
        return " Nothing is broadcast: scale with diag(v)@A or A@diag(v), or repeat a vector with outer(ones(n), v)."
    return ""


def transpose(array: Array) -> Array:
    return einsum("ij->ji", array) if array.rank == 2 else array._replace(is_row=array.rank == 1 and not array.is_row)


def fits_product(a: Array, b: Array) -> bool:
    return a.as_matrix[1] == b.as_matrix[0]


def matmul(a: Array, b: Array) -> Array:
    if not fits_product(a, b):
        hint = " To scale, write *." if not (a.rank and b.rank) else ""
        if a.rank == 1 and not a.is_row and a.shape[0] == b.as_matrix[0]:
            hint = " A vector is a column: transpose the left one, as in x'@y."
        rows_and_columns = f"{shape_text(a.as_matrix)} and {shape_text(b.as_matrix)}"
        raise Misfit(f"a matrix product does not fit {a} and {b}, whose rows and columns are {rows_and_columns}.{hint}")
    left = "k" if a.is_row else "ik"[: a.rank]
    right = "j" if b.is_row else "kj"[: b.rank]
    kept = (left + right).replace("k", "")
    result = einsum(f"{left},{right}->{kept}", a, b)
    if result.as_matrix == (_UNIT, _UNIT):
        return total(result)
    return result._replace(is_row=kept == "j")


def total(array: Array, axis: int | None = None) -> Array:
    letters = "ij"[: array.rank]
    return einsum(f"{letters}->{'' if axis is None else letters.replace(letters[axis], '')}", array)


def closed(array: Array, loop: Loop, keep_axis: bool) -> Array:
    """End the innermost loop. Its turns are added up, or become the first axis of the result."""
    loops = tuple(sorted({*array.loops, loop}))
    spread = _spread(array, loops, array.shape)
    if keep_axis:
        return Array(spread, loops[:-1])
    letters = "ij"[: array.rank]
    summed = written(f"*k{letters}->*{letters}", spread, batch=len(loops) - 1)
    return Array(graph.product(summed), loops[:-1], array.is_row)


def counter(loop: Loop) -> Array:
    """Return the number of turns so far."""
    return Array(node("range", None, (), (loop.length,)), (loop,), whole=Size.of(loop.symbol))


def stacked(items: Sequence[Array]) -> Array:
    """Make a vector of scalars, or a matrix of its rows."""
    if other := next((item for item in items if item.shape != items[0].shape), None):
        raise Misfit(f"the items of this list differ in shape: {items[0]} and {other}.")
    if items[0].rank == 2:
        raise Misfit("an array has two axes at most.")
    loops = loops_of(*items)
    return Array(graph.stack([_spread(item, loops, item.shape) for item in items], len(loops)), loops)


def concatenated(items: Sequence[Array]) -> Array:
    """Make one vector of all the items, with each matrix flattened row by row. They are in no loop."""
    counts = [item.as_matrix[0] * item.as_matrix[1] for item in items]
    length, terms = sum(counts, Size()), []
    for k, item in enumerate(items):
        place = sum(counts[:k], Size()) + (Size.of("#0") if item.rank else 0)
        place += Size.of("#0") * (item.shape[1] - 1) + Size.of("#1") if item.rank == 2 else 0
        factor = Factor(item.node, tuple(range(item.rank)))
        terms.append((canonical(Term((factor,), (index_at(place, length, item.shape),), item.shape)), ONE))
    return Array(graph.contraction(collected(terms), (length,)))


class Cut(NamedTuple):
    """A slice of one axis or, if `count` is None, an index."""

    start: Size
    length: Size | None
    step: int


def picked(array: Array, cuts: Sequence[Cut], loops: Sequence[Loop]) -> Array:
    """Index or slice each axis. The starts may depend on these loops."""
    loops = tuple(sorted({*loops, *array.loops}))
    sizes = (*(loop.length for loop in loops), *(cut.length for cut in cuts if cut.length is not None))
    labels, fresh = {loop.symbol: Size.of(f"#{k}") for k, loop in enumerate(loops)}, iter(range(len(loops), len(sizes)))
    indices: list[int | Position] = [loops.index(loop) for loop in array.loops]
    for (start, count, step), length in zip(cuts, array.shape, strict=True):
        offset = Size() if count is None else Size.of(f"#{next(fresh)}") * step
        indices.append(index_at(start.substituted(labels) + offset, length, sizes))
    result = Array(graph.product(Term((Factor(array.node, tuple(indices)),), tuple(range(len(sizes))), sizes)), loops)
    return result._replace(is_row=array.is_row and result.rank == 1)


def kron(a: Array, b: Array) -> Array:
    loops = loops_of(a, b)
    sizes = (*(loop.length for loop in loops), *a.shape, *b.shape)
    fresh, factors, places = iter(range(len(loops), len(sizes))), [], [Size(), Size()]
    for array in (a, b):
        labels = [next(fresh) for _ in array.shape]
        factors.append(Factor(array.node, (*map(loops.index, array.loops), *labels)))
        places = [place * length for place, length in zip(places, array.as_matrix, strict=True)]
        for axis, label in enumerate(labels, array.is_row):
            places[axis] += Size.of(f"#{label}")
    used = sorted({axis for array in (a, b) for axis in range(array.is_row, array.is_row + array.rank)})
    axes = [index_at(places[axis], a.as_matrix[axis] * b.as_matrix[axis], sizes) for axis in used]
    term = Term(tuple(factors), (*range(len(loops)), *axes), sizes)
    return Array(graph.product(term), loops, is_row=used == [1])
