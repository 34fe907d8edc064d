"""The singular value decomposition of a small matrix F = U Σ Vᵀ, by one-sided Jacobi rotations on any arithmetic.

On a tape, the node SVD(pack, k) is one result of the decomposition. `pack` is a linked list of the entries, row by row,
and F has at least as many rows as columns. The literal k is STRIDE times the number of columns, plus a position in

    the singular values in falling order;  det U det V;  the rows of the square U;  the rows of V.

Such a node has no derivative rule. `derive/spectral_model.py` gives it a local model, which is right also where
singular values coincide. For all other purposes, `written_out` replaces it by its rotations.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

from schurad.tape import operations as ops
from schurad.tape.arithmetic import Arithmetic, Number
from schurad.tape.function import Function
from schurad.tape.program import Program
from schurad.tape.tape import Tape
from schurad.tape.tape_arithmetic import Rewriter
from schurad.tape.undefined import unpacked

STRIDE = 100
MOST_COLUMNS = MOST_MODELLED_ROWS = 4  # a taller matrix gets no U and V, and so no local model
_SWEEPS = {1: 1, 2: 2, 3: 6, 4: 8}  # by the number of columns
_NEGLIGIBLE = 1e-45  # beside entries that are scaled to 1
# A pair of columns this near to being orthogonal and equally long is not rotated. The angle is not smooth there, so the
# second tolerance is for rotations that will be differentiated.
_ROUNDING, _SMOOTH = 1e-15, 1e-7
_LEAST_GAP = 1e-4  # as a share of the largest singular value. Nearer to each other, derivatives of rotations are NaN

Vector = list[Any]


def _dot(a: Vector, b: Vector) -> Any:
    return functools.reduce(lambda total, term: total + term, (x * y for x, y in zip(a, b, strict=True)))


def _turned(a: Vector, b: Vector, cosine: Any, sine: Any) -> tuple[Vector, Vector]:
    pairs = list(zip(a, b, strict=True))
    return [cosine * x - sine * y for x, y in pairs], [sine * x + cosine * y for x, y in pairs]


def _pieces(items: Sequence[Any], length: int) -> list[Vector]:
    return [list(items[start : start + length]) for start in range(0, len(items), length)]


@functools.cache
def _sweep(rows: int, columns: int, tolerance: float) -> Callable[..., Sequence[Number]]:
    def sweep(m: Arithmetic, k: Number, *entry: Number) -> Sequence[Number]:
        """Make each pair of columns of F V orthogonal in turn. Below each column stands that of V."""
        stacked = _pieces(entry, rows + columns)
        for i, j in itertools.combinations(range(columns), 2):
            first, inner, second = (_dot(stacked[p][:rows], stacked[q][:rows]) for p, q in ((i, i), (i, j), (j, j)))
            gap, twice = second - first, 2.0 * inner
            is_idle = abs(twice) + abs(gap) <= tolerance * (first + second) + _NEGLIGIBLE
            gap = m.where(is_idle, 1.0, gap)
            radius = m.call("sqrt", gap * gap + twice * twice)
            tangent = m.where(is_idle, 0.0, m.divide(twice, gap + m.where(gap < 0.0, -radius, radius)))
            cosine = m.divide(1.0, m.call("sqrt", 1.0 + tangent * tangent))
            stacked[i], stacked[j] = _turned(stacked[i], stacked[j], cosine, tangent * cosine)
        return [item for column in stacked for item in column]

    return sweep


def _left_vectors(m: Arithmetic, orthogonal: list[Vector]) -> tuple[list[Vector], Number]:
    """Return the columns of U, and det U. Givens rotations find them even where a column of F V is 0."""
    rows, columns = len(orthogonal[0]), len(orthogonal)
    joined = [[column[i] for column in orthogonal] + [float(i == k) for k in range(rows)] for i in range(rows)]
    for j in range(columns):
        for i in range(j + 1, rows):
            radius = m.call("sqrt", joined[j][j] * joined[j][j] + joined[i][j] * joined[i][j])
            is_idle = radius < _NEGLIGIBLE
            scale = m.divide(1.0, m.where(is_idle, 1.0, radius))
            cosine, sine = m.where(is_idle, 1.0, scale * joined[j][j]), -(scale * joined[i][j])
            joined[j], joined[i] = _turned(joined[j], joined[i], cosine, sine)
    sign = m.where(joined[-1][columns - 1] < 0.0, -1.0, 1.0) if rows == columns else 1.0
    return [*(row[columns:] for row in joined[:-1]), [sign * item for item in joined[-1][columns:]]], sign


@functools.cache
def decomposition(rows: int, columns: int, tolerance: float = _ROUNDING) -> Callable[..., Sequence[Number]]:
    """Return the function from the entries of a matrix of this shape to all the results."""

    def svd(m: Arithmetic, *entry: Number) -> Sequence[Number]:
        largest = functools.reduce(lambda a, b: m.where(a > b, a, b), map(abs, entry))
        scale = m.where(largest > 0.0, largest, 1.0)
        start = [
            [*(m.divide(item, scale) for item in entry[j::columns]), *(float(j == k) for k in range(columns))]
            for j in range(columns)
        ]
        swept = m.iterate(_sweep(rows, columns, tolerance), _SWEEPS[columns], *itertools.chain(*start))
        stacked = _pieces(swept, rows + columns)
        squares = [_dot(column[:rows], column[:rows]) for column in stacked]
        for i, j in itertools.combinations(range(columns), 2):  # each exchange changes a sign, so det V stays 1
            swaps, pairs = squares[i] < squares[j], list(zip(stacked[i], stacked[j], strict=True))
            stacked[i], stacked[j] = [m.where(swaps, b, a) for a, b in pairs], [m.where(swaps, -a, b) for a, b in pairs]
            squares[i], squares[j] = m.where(swaps, squares[j], squares[i]), m.where(swaps, squares[i], squares[j])
        values = [scale * m.call("sqrt", square) for square in squares]
        if rows > MOST_MODELLED_ROWS:
            return values
        left, orientation = _left_vectors(m, [column[:rows] for column in stacked])
        by_rows = [*zip(*left, strict=True), *zip(*(column[rows:] for column in stacked), strict=True)]
        return [*values, orientation, *itertools.chain(*by_rows)]

    return svd


def meaning(tape: Tape, node: int) -> tuple[list[int], int, int]:
    """Return the entries of an SVD node's matrix, its number of columns, and the position of the result."""
    return unpacked(tape, tape.a[node]), *divmod(tape.a[tape.b[node]], STRIDE)


def written_out(program: Program) -> Program:
    """Return the program with rotations in the place of each SVD node, to be evaluated."""
    return _Rotations(program, for_derivatives=False).copy() if program.has(ops.SVD) else program


def with_rotations(function: Function) -> Function:
    """Do the same for a function that is to be differentiated. Where singular values coincide, that will give NaN."""
    has_any = function.program.has(ops.SVD)
    return function.on(_Rotations(function.program, for_derivatives=True).copy()) if has_any else function


class _Rotations(Rewriter):
    def __init__(self, program: Program, for_derivatives: bool) -> None:
        super().__init__(program)
        self._for_derivatives = for_derivatives
        self._results: dict[tuple[int, ...], list[Any]] = {}

    def operation(self, node: int, operation: ops.Operation, operands: list[int]) -> int:
        if operation.code != ops.SVD:
            return super().operation(node, operation, operands)
        entries, columns, position = meaning(self.old, node)
        key = columns, *(self.image[entry] for entry in entries)
        if key not in self._results:
            svd = decomposition(len(entries) // columns, columns, _SMOOTH if self._for_derivatives else _ROUNDING)
            self._results[key] = results = list(svd(self.m, *map(self.m.at, key[1:])))
            if self._for_derivatives and columns > 1:
                results[:columns] = self._spoilt_if_close(results[:columns])
        return self.m.node(self._results[key][position])

    def _spoilt_if_close(self, values: list[Any]) -> list[Any]:
        """Add 0 to each value. Where two nearly coincide, its slope is that of a square root at 0, times 0."""
        m, gaps = self.m, [a - b for a, b in itertools.pairwise(values)]
        is_close = functools.reduce(functools.partial(m.call, "min"), gaps) <= _LEAST_GAP * values[0]
        zero = m.where(is_close, m.call("sqrt", values[0] * m.where(is_close, values[0] < 0.0, 1.0)), 0.0)
        return [value + zero for value in values]
