"""Expressions in matrix notation as SymPy's matrix expressions. A vector is an n × 1 matrix, and a scalar is no matrix.

SymPy's operators `+` and `.T` call `doit`, which would turn each x'@y into a `Sum`. So the classes are called directly.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from schurad.arrays.function import ArrayFunction
from schurad.arrays.sizes import Size, Smaller
from schurad.matrix_form import sympy_classes as classes
from schurad.matrix_form.expression import OPEN, Expr, Extent
from schurad.readers.sympy_deferred import power, where
from schurad.readers.sympy_matrices import is_fixed
from schurad.tape import operations as ops
from schurad.tape.sympy_stumpff import stumpff

Indices = Mapping[str, sympy.Expr]  # the value of each index that is open
_COMPARISONS: dict[str, Callable[[sympy.Expr], sympy.Expr]] = {  # of the difference of the two sides
    "<": lambda gap: sympy.Heaviside(-gap, 0),
    "<=": lambda gap: sympy.Heaviside(-gap, 1),
    ">": lambda gap: sympy.Heaviside(gap, 0),
    ">=": lambda gap: sympy.Heaviside(gap, 1),
    "==": lambda gap: where(gap, 0, 1),
    "!=": lambda gap: where(gap, 1, 0),
}
_OPERATIONS = ops.BY_NAME | {"tgamma": ops.BY_NAME["gamma"]}


def entry(matrix: sympy.MatrixExpr, i: sympy.Expr | int, j: sympy.Expr | int = 0) -> sympy.Expr:
    if isinstance(matrix, sympy.FunctionMatrix):
        return matrix.lamda(i, j)
    return MatrixElement(matrix, i, j)


def by_entries(shape: Sequence[sympy.Expr], value: Callable[..., sympy.Expr]) -> sympy.MatrixExpr:
    (rows, columns), i, j = shape, sympy.Dummy("i", integer=True), sympy.Dummy("j", integer=True)
    return sympy.FunctionMatrix(
        rows, columns, sympy.Lambda((i, j), value(0 if rows == 1 else i, 0 if columns == 1 else j))
    )


def transposed(matrix: sympy.MatrixExpr) -> sympy.MatrixExpr:
    if isinstance(matrix, sympy.MatrixBase):
        return matrix.T
    return matrix.arg if isinstance(matrix, sympy.Transpose) else sympy.Transpose(matrix)


def filled(value: sympy.Expr, rows: sympy.Expr, columns: sympy.Expr) -> sympy.MatrixExpr:
    return sympy.ZeroMatrix(rows, columns) if value == 0 else _product(value, sympy.OneMatrix(rows, columns))


def _parts(value: sympy.Expr, kind: type[sympy.Basic]) -> Sequence[sympy.Expr]:
    return value.args if type(value) is kind else [value]


def _product(*factors: sympy.Expr) -> sympy.MatrixExpr:
    flat = [part for factor in factors for part in _parts(factor, sympy.MatMul)]
    scalar = sympy.Mul(*(factor for factor in flat if not factor.is_Matrix))
    parts = [*([scalar] if scalar != 1 else []), *(factor for factor in flat if factor.is_Matrix)]
    return sympy.MatMul(*parts) if len(parts) > 1 else parts[0]


def _added(terms: Sequence[sympy.MatrixExpr]) -> sympy.MatrixExpr:
    flat = [part for term in terms for part in _parts(term, sympy.MatAdd)]
    return sympy.MatAdd(*sorted(flat, key=sympy.default_sort_key)) if len(flat) > 1 else flat[0]


def _each(function: Callable[[sympy.Expr], sympy.Expr], matrix: sympy.MatrixExpr) -> sympy.MatrixExpr:
    if matrix.shape == (1, 1):  # SymPy would call the function on the matrix itself
        return sympy.ImmutableMatrix([function(entry(matrix, 0))])
    item = sympy.Dummy("d", real=True)
    return classes.applied(sympy.Lambda(item, function(item)), matrix)


# The functions of whole arrays


def _sum(matrix: sympy.MatrixExpr, axis: sympy.Integer | None = None) -> sympy.Expr:
    if axis is not None and matrix.cols != 1:
        matrix = matrix if axis % 2 else transposed(matrix)
        return _product(matrix, sympy.OneMatrix(matrix.cols, 1))
    left, right = [sympy.OneMatrix(1, matrix.rows)], [sympy.OneMatrix(matrix.cols, 1)]
    return entry(_product(*(left if matrix.rows != 1 else []), matrix, *(right if matrix.cols != 1 else [])), 0)


def _norm(matrix: sympy.MatrixExpr) -> sympy.Expr:
    square = _product(transposed(matrix), matrix)
    return sympy.sqrt(entry(square, 0) if matrix.cols == 1 else classes.trace(square))


def _logsumexp(matrix: sympy.MatrixExpr, axis: sympy.Integer | None = None) -> sympy.Expr:
    sums = _sum(_each(sympy.exp, matrix), axis)
    return _each(sympy.log, sums) if sums.is_Matrix else sympy.log(sums)


def _softmax(matrix: sympy.MatrixExpr, axis: sympy.Integer | None = None) -> sympy.MatrixExpr:
    powers = _each(sympy.exp, matrix)
    if not (sums := _sum(powers, axis)).is_Matrix:
        return _product(1 / sums, powers)
    scales = classes.diagonal_matrix(_each(lambda total: 1 / total, sums))
    return _product(scales, powers) if axis is not None and axis % 2 else _product(powers, scales)


def _skew(vector: sympy.MatrixExpr) -> sympy.ImmutableMatrix:
    x, y, z = (entry(vector, k) for k in range(3))
    return sympy.ImmutableMatrix([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def _rotation(vector: sympy.MatrixExpr) -> sympy.ImmutableMatrix:
    items = sympy.ImmutableMatrix([entry(vector, k) for k in range(3)])
    cosine, along, outer = (stumpff(k, sympy.Add(*(item**2 for item in items))) for k in range(3))
    return cosine * sympy.ImmutableMatrix.eye(3) + along * _skew(vector) + outer * items * items.T


_OF_ARRAYS: dict[str, Callable[..., sympy.Expr]] = {
    "eye": sympy.Identity,
    "ones": lambda rows, columns=1: sympy.OneMatrix(rows, columns),
    "diag": lambda matrix: classes.diagonal_matrix(matrix) if matrix.cols == 1 else classes.DiagonalOf(matrix),
    "tr": classes.trace,
    "sum": _sum,
    "inv": sympy.Inverse,
    "det": classes.determinant,
    "logdet": lambda matrix: sympy.log(classes.determinant(matrix)),
    "logabsdet": lambda matrix: sympy.log(sympy.Abs(classes.determinant(matrix))),
    "norm": _norm,
    "kron": sympy.KroneckerProduct,
    "skew": _skew,
    "rotation": _rotation,
    "orientation": lambda matrix: classes.determinant(classes.svdu(matrix)) * classes.determinant(classes.svdv(matrix)),
    "cross": lambda a, b: _product(_skew(a), b),
    "softmax": _softmax,
    "logsumexp": _logsumexp,
    **classes.SPECTRAL,
}


def _is_entrywise(e: Expr) -> bool:
    return e.op in ("negative", "sum", "product", "power", "comparison") or (
        e.op == "call" and e.data not in _OF_ARRAYS
    )


def _on_scalars(e: Expr, args: Sequence[sympy.Expr]) -> sympy.Expr:
    """Apply an entrywise operation. A truth value is the number 1 or 0."""
    match e.op:
        case "negative":
            return -args[0]
        case "sum":
            return sympy.Add(*args)
        case "product":
            return sympy.Mul(*args[: e.data], *(1 / divisor for divisor in args[e.data :]))
        case "power":
            return power(*args)
        case "comparison":
            return _COMPARISONS[e.data](args[0] - args[1])
    if e.data not in _OPERATIONS:  # an undefined function, with a prime for each derivative
        x = sympy.Dummy("xi", dummy_index=1)
        return sympy.Function(e.data.rstrip("'"))(x).diff(x, e.data.count("'")).subs(x, args[0])
    rule = _OPERATIONS[e.data].sympy
    if e.data == "where":
        return where(*args)
    if e.data in ("max", "min") and any(arg.has(sympy.MatAdd) for arg in args):  # at which Max raises an error
        return where(_COMPARISONS[">=" if e.data == "max" else "<="](args[0] - args[1]), *args)
    return getattr(sympy, rule)(*args) if isinstance(rule, str) else rule(sympy, *args)


class SympyNotation:
    """Writes expressions in the function's own symbols. Each name in `steps` is replaced by its definition."""

    def __init__(self, function: ArrayFunction, steps: Mapping[str, Expr]) -> None:
        self._function, self._steps = function, steps
        self._written: dict[Expr, sympy.Expr] = {}  # the expressions that have no open index
        self._sources: dict[Expr, tuple[Expr, ...]] = {}

    def symbol(self, name: str, extent: Extent = (None, None)) -> sympy.Basic:
        """Return the user's own symbol, or make one."""
        if name in self._function.symbols:
            return self._function.symbols[name]
        if extent != (None, None):
            return sympy.MatrixSymbol(name, *self.shape(extent))
        return sympy.Symbol(name, integer=True) if name in self._function.integers else sympy.Symbol(name, real=True)

    def size(self, size: Size) -> sympy.Expr:
        def factor(name: str) -> sympy.Expr:
            return sympy.Min(*map(self.size, name.sizes)) if isinstance(name, Smaller) else self.symbol(name)

        return sympy.Add(*(k * math.prod(map(factor, monomial)) for monomial, k in size.parts))

    def shape(self, extent: Extent) -> tuple[sympy.Expr, ...]:
        return tuple(sympy.S.One if size is None else self.size(size) for size in extent)

    def _defined(self, e: Expr) -> Expr:
        while e.op == "name" and e.data in self._steps:
            e = self._steps[e.data]
        return e

    def of(self, e: Expr, indices: Indices) -> sympy.Expr:
        if (e := self._defined(e)).indices:
            return self._write(e, indices)
        if e not in self._written:
            self._written[e] = self._write(e, {})
        return self._written[e]

    def _write(self, e: Expr, indices: Indices) -> sympy.Expr:
        match e.op:
            case "name":
                return sympy.pi if e.data == "pi" else self._input(e)
            case "index":
                return indices[e.data]
            case "number":
                return sympy.Rational(e.data.numerator, e.data.denominator)
            case "item":
                return self._item(e, indices)
            case "for":
                return self._loop(e, indices)
        if _is_entrywise(e) and not e.is_scalar:
            return self._entrywise(e, indices)
        args = [self.of(arg, indices) for arg in e.args]
        match e.op:
            case "transpose":
                return args[0] if e.is_scalar else transposed(args[0])
            case "chain":
                return entry(_product(*args), 0) if e.is_scalar else _product(*args)
            case "list":
                return _stacked(args)
        if _is_entrywise(e):
            return _on_scalars(e, args)
        result = _OF_ARRAYS[e.data](*args)
        if e.data == "sum" and not (e.is_scalar or result.is_Matrix):  # along an axis, of a matrix with one column
            return args[0] if args[1] % 2 else sympy.ImmutableMatrix([result])
        return result

    def _input(self, e: Expr) -> sympy.Expr:
        symbol, shape = self.symbol(e.data, e.extent), self.shape(e.extent)
        if isinstance(symbol, sympy.IndexedBase):
            return by_entries(shape, lambda i, j: symbol[i, j] if e.is_matrix else symbol[i])
        return transposed(symbol) if symbol.is_Matrix and symbol.shape != shape else symbol  # the user's is a row

    # Entry by entry

    def _arrays_under(self, e: Expr) -> tuple[Expr, ...]:
        """Return the arrays of which this one is an entrywise function."""
        if (e := self._defined(e)).is_scalar or not _is_entrywise(e):
            return () if e.is_scalar else (e,)
        if e not in self._sources:
            self._sources[e] = tuple(dict.fromkeys(array for arg in e.args for array in self._arrays_under(arg)))
        return self._sources[e]

    def _in_entries(self, e: Expr, entries: dict[Expr, sympy.Expr], indices: Indices) -> sympy.Expr:
        """Return one entry, given those of the arrays under it."""
        if (e := self._defined(e)).is_scalar:
            return self.of(e, indices)
        if e not in entries:
            entries[e] = _on_scalars(e, [self._in_entries(arg, entries, indices) for arg in e.args])
        return entries[e]

    def _entrywise(self, e: Expr, indices: Indices) -> sympy.MatrixExpr:
        """Use SymPy's operators where they serve, and `applyfunc` for any other function of one array."""
        shape, args, sources = self.shape(e.extent), list(map(self._defined, e.args)), self._arrays_under(e)
        arrays = tuple(dict.fromkeys(arg for arg in args if not arg.is_scalar))
        is_scaling = e.op == "product" and [k < e.data for k, arg in enumerate(args) if not arg.is_scalar] == [True]
        is_power = e.op == "power" and args[1].is_scalar
        is_plain = e.op == "negative" or is_scaling or (arrays == sources and (is_power or e.op == "sum"))
        if not is_plain and (len(sources) == 1 or not (e.op in ("sum", "product") or is_power)):
            sources = sources if len(sources) == 1 else arrays

            def value(*entries: sympy.Expr) -> sympy.Expr:
                return self._in_entries(e, dict(zip(sources, entries, strict=True)), indices)

            matrices = [self.of(source, indices) for source in sources]
            if len(matrices) == 1:
                return _each(value, matrices[0])
            return by_entries(shape, lambda i, j: value(*(entry(matrix, i, j) for matrix in matrices)))
        operands = [self.of(arg, indices) for arg in args]
        if e.op == "negative":
            return _product(sympy.S.NegativeOne, operands[0])
        if e.op == "sum":
            scalar = sympy.Add(*(term for term in operands if not term.is_Matrix))
            return _added(
                [term for term in operands if term.is_Matrix] + ([filled(scalar, *shape)] if scalar != 0 else [])
            )
        if is_power:
            return sympy.HadamardPower(*operands)
        factors = [*operands[: e.data], *map(_reciprocal, operands[e.data :])]
        matrices = [part for factor in factors if factor.is_Matrix for part in _parts(factor, sympy.HadamardProduct)]
        whole = sympy.HadamardProduct(*matrices) if len(matrices) > 1 else matrices[0]
        return _product(*(factor for factor in factors if not factor.is_Matrix), whole)

    # With indices

    def _item(self, e: Expr, indices: Indices) -> sympy.Expr:
        array, *subscripts = e.args
        matrix = transposed(self.of(array, indices)) if array.is_row else self.of(array, indices)
        counts = iter(self.size(size) for size in e.extent if size is not None)
        starts, lengths = [], []
        for subscript in [*subscripts, None][: 1 + array.is_matrix]:
            is_slice = subscript is None or subscript.op == "slice"
            start = OPEN if subscript is None else subscript.args[0] if is_slice else subscript
            starts.append(sympy.S.Zero if start is OPEN else self.of(start, indices))
            lengths.append(next(counts) if is_slice else None)
        if e.is_scalar:
            return entry(matrix, *starts)
        (top, left), (rows, columns) = [*starts, 0][:2], [*(1 if count is None else count for count in lengths), 1][:2]
        if isinstance(matrix, sympy.FunctionMatrix | sympy.MatrixSlice):  # SymPy cannot compare nested slices' ends
            part = by_entries((rows, columns), lambda i, j: entry(matrix, top + i, left + j))
        else:
            part = classes.MatrixSlice(matrix, (top, top + rows, 1), (left, left + columns, 1))
        return transposed(part) if (lengths[0] is None) != e.is_row else part

    def _loop(self, e: Expr, indices: Indices) -> sympy.Expr:
        body, index, turns = e.args
        count = self.of(turns, indices)
        if e.data == "sum":
            k = sympy.Dummy(index.data, integer=True)
            return sympy.Sum(self.of(body, {**indices, index.data: k}), (k, 0, count - 1))

        def value(i: sympy.Expr, j: sympy.Expr) -> sympy.Expr:
            row = self.of(body, {**indices, index.data: sympy.sympify(i)})
            return row if body.is_scalar else entry(row, 0, j) if body.is_row else entry(row, j)

        return by_entries(self.shape(e.extent), value)


def _reciprocal(value: sympy.Expr) -> sympy.Expr:
    if isinstance(value, sympy.HadamardPower):
        return sympy.HadamardPower(value.base, -value.exp)
    return sympy.HadamardPower(value, -1) if value.is_Matrix else 1 / value


def _stacked(items: Sequence[sympy.Expr]) -> sympy.MatrixExpr:
    """Make a vector of scalars, or a matrix of its rows."""
    if not items[0].is_Matrix:
        return sympy.ImmutableMatrix(items)
    rows = [item if item.rows == 1 else transposed(item) for item in items]
    if is_fixed(rows[0]):
        return sympy.ImmutableMatrix([[entry(row, 0, j) for j in range(row.cols)] for row in rows])
    units = sympy.ImmutableMatrix.eye(len(rows))
    return _added([_product(units[:, k], row) for k, row in enumerate(rows)])
