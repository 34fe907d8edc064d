"""A user's matrix with its kind of entry, and reading one from Python's, NumPy's, SciPy's and SymPy's objects."""

from __future__ import annotations

import numbers
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from typing import Any, Literal

import numpy as np
import sympy
from scipy.sparse import csc_array, diags_array, issparse

from schurad.errors import SchuradError
from schurad.factorisation.entries import (
    BlockEntries,
    FormulaEntries,
    FractionEntries,
    NumberEntries,
    TooLong,
    Value,
    is_matrix,
    vanishes,
)

Kind = Literal["exact", "floats", "blocks", "pattern"]
MOST_DENSE_ENTRIES = 16_000_000
_MOST_EXACT_ENTRIES = 1_000_000


@dataclass(frozen=True, eq=False)
class UserMatrix:
    """`values` is sparse or dense, and holds floats, whole numbers or SymPy's objects.

    A matrix of the kind "pattern" came without values. It is given some with which nothing cancels and, if it is
    square, its diagonal.
    """

    values: Any
    kind: Kind

    @staticmethod
    def of_pattern(entries: csc_array) -> UserMatrix:
        ones = csc_array((np.ones(entries.nnz), entries.indices, entries.indptr), entries.shape)
        if ones.shape[0] != ones.shape[1]:
            ones.data = np.random.default_rng(0).uniform(1, 2, ones.nnz)
            return UserMatrix(ones, "pattern")
        return UserMatrix(csc_array(diags_array(ones.sum(axis=0) + 2) - ones), "pattern")

    @property
    def shape(self) -> tuple[int, int]:
        return self.values.shape

    @property
    def is_sparse(self) -> bool:
        return bool(issparse(self.values))

    @cached_property
    def entries(self) -> NumberEntries:
        if self.kind != "exact":
            return BlockEntries() if self.kind == "blocks" else NumberEntries()
        if self.values.dtype != object or all(value.is_Rational for value in self.values.flat):
            return FractionEntries()
        return FormulaEntries(all(value.is_number for value in self.values.flat))

    @cached_property
    def pattern(self) -> csc_array:
        """True at each entry. In a sparse matrix a stored zero is one, as it is for a sparse solver."""
        if self.is_sparse:
            return csc_array((np.ones(self.values.nnz, bool), self.values.indices, self.values.indptr), self.shape)
        return csc_array(self.entries.are_nonzero(self.values))

    @cached_property
    def is_symmetric(self) -> bool:
        """Floats may differ from their mirror images by a few roundings."""
        a = self.values
        if self.shape[0] != self.shape[1]:
            return False
        if self.kind == "floats":
            scale = np.sqrt(abs(a.diagonal()))
            difference = csc_array(abs(a - a.T) - 1e-14 * abs(a)).tocoo()
            return bool((difference.data <= 1e-14 * scale[difference.row] * scale[difference.col]).all())
        if a.dtype != object:
            return not (a != a.T).sum()
        mirrored = np.frompyfunc(lambda value: value.T if is_matrix(value) else value, 1, 1)(a.T)
        return all(
            x == y or (self.kind == "exact" and sympy.cancel(x - y) == 0)
            for x, y in zip(a.flat, mirrored.flat, strict=True)
        )

    @cached_property
    def is_complex(self) -> bool:
        """Symbols count as real unless they are declared not to be."""
        is_symbolic = self.kind == "exact" and self.values.dtype == object
        return is_symbolic and any(value.has(sympy.I) or value.is_real is False for value in self.values.flat)

    def dense(self) -> np.ndarray:
        """Return a new array of the entries, in the form that a tableau works on."""
        count = self.shape[0] * self.shape[1]
        if self.entries.is_exact and max(count, self.shape[0] ** 2) > _MOST_EXACT_ENTRIES:
            raise too_long_to_be_exact()
        if max(count, self.shape[0] ** 2) > MOST_DENSE_ENTRIES:
            raise SchuradError(
                f"This needs the whole {self.shape[0]:,} × {self.shape[1]:,} matrix at once, which is too large. At "
                "this size the matrix must be square and not singular, and only rows are exchanged."
            )
        return self.columns()

    def columns(self) -> np.ndarray:
        """Do the same at any size, as for right-hand sides."""
        values = self.values.toarray() if self.is_sparse else self.values.copy()
        if type(self.entries) is FractionEntries:
            return np.frompyfunc(lambda value: Fraction(value.numerator, value.denominator), 1, 1)(
                values.astype(object)
            )
        return values

    def for_user(self, values: Any) -> Any:
        """Return a matrix as the user gets it: of the same kind as this one."""
        if self.entries.is_exact:
            return self.entries.for_user(values)
        if self.is_sparse:
            return csc_array(values)
        return values if isinstance(values, np.ndarray) else values.toarray()

    def in_floats(self) -> UserMatrix:
        if self.kind in ("floats", "pattern"):
            return self
        if not self.entries.can_pivot_by_size:
            raise SchuradError("The matrix has symbols, so it cannot be eliminated in floats. Give them numbers.")
        return _as_floats(self.values)

    def with_values(self, values: Any) -> UserMatrix:
        """Return a matrix of the same kind, with values that a tableau or a library has made."""
        if self.entries.is_exact:
            return UserMatrix(np.frompyfunc(sympy.sympify, 1, 1)(values), self.kind)
        return UserMatrix(self.for_user(values), self.kind)

    def require_values(self, purpose: str) -> None:
        if self.kind == "pattern":
            raise SchuradError(f"{purpose} needs values, but the matrix is only a pattern. Its orders can be compared.")


def too_long_to_be_exact() -> TooLong:
    return TooLong('The matrix is too large for exact arithmetic. Pass entries="floats" (--entries floats).')


def from_object(matrix: Any, read_cell: Callable[[str], sympy.Expr]) -> UserMatrix:
    """Read nested lists, or a NumPy, SciPy or SymPy matrix. `read_cell` reads an entry that is text."""
    if hasattr(matrix, "tocsc"):
        _check_numbers(matrix)
        values = csc_array(matrix, dtype=float, copy=True)
        values.sum_duplicates()
        return _finite(UserMatrix(values, "floats"))
    if isinstance(matrix, sympy.BlockMatrix):
        matrix = matrix.blocks.tolist()
    elif is_matrix(matrix):
        if not all(sympy.sympify(size).is_Integer for size in matrix.shape):
            raise SchuradError(f"{matrix} has no size in numbers. Make it a block of a BlockMatrix, or give it a size.")
        matrix = sympy.Matrix(matrix).tolist()
    elif hasattr(matrix, "__array__") and (array := np.asarray(matrix)).dtype.kind not in "OUS":
        if np.ma.is_masked(matrix):
            raise SchuradError("The matrix has masked entries. Fill them in.")
        _check_numbers(array)
        if array.dtype.kind == "f":
            return _finite(UserMatrix(array.astype(float), "floats"))
        if np.can_cast(array.dtype, np.int64):
            return UserMatrix(array.astype(np.int64), "exact")
    return _from_rows(np.asarray(matrix).tolist() if hasattr(matrix, "__array__") else matrix, read_cell)


def _check_numbers(array: Any) -> None:
    if array.ndim != 2 or 0 in array.shape:
        raise SchuradError(f"A matrix has rows and columns, but this has the shape {array.shape}.")
    if array.dtype.kind not in "biuf":
        raise SchuradError(f"The entries must be real numbers, but they have the type {array.dtype}.")


def _as_floats(values: Any) -> UserMatrix:
    try:
        return _finite(UserMatrix(values.astype(float), "floats"))
    except (TypeError, OverflowError):
        raise SchuradError("An entry is not real, or is too large for a float.") from None


def _finite(matrix: UserMatrix) -> UserMatrix:
    if not np.isfinite(matrix.values.data if matrix.is_sparse else matrix.values).all():
        found = csc_array(matrix.values).tocoo()
        k = int(np.argmin(np.isfinite(found.data)))
        raise SchuradError(f"The entry ({found.row[k]}, {found.col[k]}) is {found.data[k]}. Give it a finite value.")
    return matrix


def _from_rows(rows: object, read_cell: Callable[[str], sympy.Expr]) -> UserMatrix:
    if (
        not isinstance(rows, list | tuple)
        or not rows
        or not all(isinstance(row, list | tuple | np.ndarray) for row in rows)
    ):
        raise SchuradError(
            f'Expected a matrix such as [[2, 1], [4, 3]] or "2 1; 4 3", or the path of a file, but got {rows!r:.60}.'
        )
    for i, row in enumerate(rows):
        if len(row) != len(rows[0]) or not len(row):
            raise SchuradError(f"Row {i} has {len(row)} entries, and row 0 has {len(rows[0])}. All need equally many.")
    items = [item for row in rows for item in row]
    if all(isinstance(item, numbers.Real) and not isinstance(item, sympy.Basic) for item in items):
        if any(isinstance(item, float | np.floating) for item in items):
            return _as_floats(np.array(rows, object))
        if all(isinstance(item, numbers.Integral) and abs(int(item)) < 2**62 for item in items):
            return UserMatrix(np.array(rows, np.int64), "exact")
    values = np.empty((len(rows), len(rows[0])), object)
    for i, j in np.ndindex(values.shape):
        try:
            values[i, j] = exact_value(rows[i][j], read_cell)
        except SchuradError as error:
            raise SchuradError(f"The entry ({i}, {j}): {error}") from None
    names = Counter(symbol.name for symbol in sympy.Tuple(*values.flat).atoms(sympy.Symbol))
    if any(isinstance(item, str) for item in items) and (twice := [name for name, count in names.items() if count > 1]):
        raise SchuradError(
            f"{twice[0]} is both a real symbol from text and a SymPy symbol. Write all entries in one way."
        )
    if any(map(is_matrix, values.flat)):
        return UserMatrix(_with_shapes(values), "blocks")
    if not all(value.is_commutative for value in values.flat):
        return UserMatrix(values, "blocks")
    return UserMatrix(np.frompyfunc(lambda value: sympy.S.Zero if vanishes(value) else value, 1, 1)(values), "exact")


def exact_value(item: object, read_cell: Callable[[str], sympy.Expr]) -> Value:
    """Convert an entry to SymPy. A float becomes the fraction that its shortest decimal spells."""
    if isinstance(item, str):
        item = read_cell(item)
    elif isinstance(item, np.ndarray) and item.ndim == 2:
        item = sympy.ImmutableMatrix(item)
    elif isinstance(item, numbers.Rational | np.bool_) and not isinstance(item, sympy.Basic):
        item = sympy.Rational(Fraction(int(item) if isinstance(item, np.generic) else item))
    elif isinstance(item, numbers.Real | Decimal) and not isinstance(item, sympy.Basic) and np.isfinite(float(item)):
        item = sympy.Rational(str(item))
    if isinstance(item, sympy.MatrixBase):
        item = item.as_immutable()
    if not isinstance(item, sympy.Expr) or item.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo):
        raise SchuradError(f"{item!r:.60} is not a finite real number, a formula or a block.")
    return item.xreplace({number: sympy.Rational(repr(float(number))) for number in item.atoms(sympy.Float)})


def _with_shapes(blocks: np.ndarray) -> np.ndarray:
    """Check that the blocks fit together. A number stands for that multiple of the identity."""
    heights = [next((block.rows for block in row if is_matrix(block)), None) for row in blocks]
    widths = [next((block.cols for block in column if is_matrix(block)), None) for column in blocks.T]
    if len(sizes := {*heights, *widths} - {None}) == 1:  # a line of numbers then has that size too
        heights, widths = [*sizes] * len(heights), [*sizes] * len(widths)
    for i, j in np.ndindex(blocks.shape):
        block, shape = blocks[i, j], (heights[i], widths[j])
        if not is_matrix(block) and None not in shape and (block == 0 or shape[0] == shape[1]):
            block = block * sympy.Identity(shape[0]) if block != 0 else sympy.ZeroMatrix(*shape)
        if not is_matrix(block) or block.shape != shape:
            raise SchuradError(f"The block ({i}, {j}), {block!s:.40}, does not fit the sizes of its row and column.")
        is_zero = isinstance(block, sympy.MatrixBase) and block.is_zero_matrix
        blocks[i, j] = sympy.ZeroMatrix(*shape) if is_zero else block
    return blocks
