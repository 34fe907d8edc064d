"""The walk that reads one SymPy expression into an array graph.

It extends the reader of scalars, which supplies the scalar functions. What binds a symbol, as `Sum` and `applyfunc` do,
opens a loop (see `arrays/operations.py`), and its body is read once for all the turns.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import sympy
from sympy.matrices.expressions.applyfunc import ElementwiseApplyFunction
from sympy.matrices.expressions.matexpr import MatrixElement

from schurad.arrays import graph, operations
from schurad.arrays.function import Requirement
from schurad.arrays.operations import Array, Misfit, constant, elementwise, size_value
from schurad.arrays.sizes import Size
from schurad.errors import SchuradError
from schurad.readers import sympy_array_rules as rules
from schurad.readers.array_builder import ArrayBuilder, Range, Slice
from schurad.readers.symbolic import Parts, SympyReader
from schurad.readers.sympy_array_rules import UNIT
from schurad.readers.sympy_forms import in_simpler_terms, undefined_call
from schurad.readers.sympy_indices import Turns, UndeclaredShapes, reach
from schurad.readers.sympy_matrices import explicit, not_a_scalar
from schurad.tape import operations as ops

_HIGHEST_POWER_OF_A_SIZE = 8
_SCALARS_OF_MATRICES = (sympy.Trace, sympy.Determinant, sympy.DotProduct, MatrixElement, sympy.Indexed, sympy.Sum)


def _rule(table: Mapping[type, Callable[..., Array]], expression: sympy.Basic) -> Callable[..., Array] | None:
    return next((table[kind] for kind in type(expression).__mro__ if kind in table), None)


def _place(expression: sympy.Basic) -> str:
    text = " ".join(str(expression).split())
    return f"In {text if len(text) <= 100 else text[:97] + '...'}"


@contextmanager
def _at(expression: sympy.Basic) -> Iterator[None]:
    """Make a `Misfit` an error that shows this expression."""
    try:
        yield
    except Misfit as misfit:
        raise SchuradError(f"{_place(expression)}: {misfit}") from None


class SympyArrayReader(SympyReader):
    """Its integers are positions in `builder.arrays`. `shapes` has, or collects, the shapes that are not declared."""

    def __init__(self, variables: list[object] | None, shapes: UndeclaredShapes) -> None:
        super().__init__(variables)
        self.builder: ArrayBuilder = ArrayBuilder()
        self._shapes = shapes
        self._bound: dict[sympy.Basic, Array] = {}  # the symbols of the sums and lambdas that are open
        self._around: list[Turns] = []  # their loops, the outermost first

    def array(self, expression: sympy.Basic) -> Array:
        return self.builder.arrays[self.read(expression)]

    def _scalar(self, expression: sympy.Basic) -> Array:
        if (array := self.array(expression)).rank:
            raise Misfit(not_a_scalar(expression))
        return array

    def _size(self, size: sympy.Expr | int) -> Size:
        return self.builder.size(self._scalar(sympy.sympify(size)))

    # Names

    def remember(self, symbol: sympy.Basic) -> None:
        if str(symbol) == "pi":
            raise SchuradError("In a formula with arrays, pi is the number. Give the symbol pi another name.")
        super().remember(symbol)

    def is_name(self, expression: sympy.Basic) -> bool:
        """Unlike x and q(t), the items x[0] and q(i) in a sum over i are not inputs of their own."""
        if isinstance(expression, sympy.Indexed | MatrixElement):
            return False
        return super().is_name(expression) and not expression.has(*self._bound)

    def _declared(self, symbol: sympy.MatrixSymbol | sympy.IndexedBase) -> Array:
        self.remember(symbol)
        if symbol.is_extended_real is False and isinstance(symbol, sympy.IndexedBase):
            raise Misfit(f"{symbol} is declared not to be real; only real numbers are supported.")
        if (name := str(symbol)) not in self.builder.free:
            shape = tuple(map(self._size, symbol.shape)) if symbol.shape else self._shapes.settled[symbol]
            if len(shape) > 2:
                raise Misfit("an array has two axes at most, unless all sizes are numbers.")
            is_vector = isinstance(symbol, sympy.MatrixSymbol) and UNIT in shape
            is_row = is_vector and shape[1] != UNIT
            self.builder.declare(name, (shape[is_row],) if is_vector else shape, is_row=is_row)
        return self.builder.arrays[self.builder.free[name]]

    def variable(self, item: Any) -> list[str]:
        """Return the names that an item of `wrt` stands for, once the formula has been read."""
        if isinstance(item, sympy.IndexedBase) and not item.shape:  # it may be the label of one that has a shape
            return [str(item)] if str(item) in self.symbols else []
        if isinstance(item, sympy.MatrixSymbol | sympy.IndexedBase):
            with _at(item):
                self._declared(item)
        elif isinstance(self.symbols.get(str(item)), sympy.MatrixSymbol | sympy.IndexedBase):
            pass  # the array's name, as text or as a plain symbol
        elif calls := self.parts_of_base(item):
            return calls
        elif not isinstance(item, str):
            if not self.is_name(item):
                raise SchuradError(f"Cannot differentiate with respect to {item}. Give it a symbol of its own.")
            self.name(item)
        return [str(item)]

    # The walk

    def parts(self, expression: sympy.Basic) -> Parts:
        if isinstance(expression, sympy.MatAdd):
            negated = [isinstance(term, sympy.MatMul) and term.args[0] == -1 for term in expression.args]
            return [
                (sympy.MatMul(*term.args[1:]), True) if is_negated else (term, False)
                for term, is_negated in zip(expression.args, negated, strict=True)
            ]
        if isinstance(expression, sympy.MatMul):
            scalars = [factor for factor in expression.args if not factor.is_Matrix]
            matrices = [(factor, False) for factor in expression.args if factor.is_Matrix]
            return [*matrices, (sympy.Mul(*scalars), False)] if scalars else matrices
        if _rule(rules.OF_OPERANDS, expression):
            return [(operand, False) for operand in expression.args]
        if isinstance(expression, ElementwiseApplyFunction):
            return [(expression.expr, False)]
        if expression.is_Matrix or isinstance(expression, (*_SCALARS_OF_MATRICES, sympy.Idx)):
            return []
        with _at(expression):
            self._check_scalar(expression)
        return super().parts(expression)

    def _check_scalar(self, expression: sympy.Basic) -> None:
        """Refuse what the reader of scalars would take, but an array graph cannot."""
        if undefined_call(expression) and not self.is_name(expression):
            raise Misfit("an undefined function needs all sizes as numbers. For data, use an IndexedBase.")
        if isinstance(expression, sympy.Product) and not all(end.is_Integer for end in expression.limits[-1][1:]):
            raise Misfit("the limits of a Product must be numbers. For positive factors, write exp(Sum(log(...))).")
        if isinstance(expression, sympy.Derivative | sympy.Subs) and not self.is_name(expression):
            if expression.has(sympy.MatrixSymbol, *self._bound):  # SymPy's own matrix calculus is not always right
                raise Misfit("a derivative that is not yet evaluated is not read. Call .doit(), and check the result.")

    def leaf(self, expression: sympy.Basic) -> int:
        if isinstance(expression, sympy.Symbol | sympy.Idx) and expression in self._bound:
            return self.builder.keep(self._bound[expression])
        if isinstance(expression, sympy.Idx):
            return self.read(expression.label)
        if expression.is_Matrix or isinstance(expression, _SCALARS_OF_MATRICES):
            return self._or_written_out(expression, lambda: self._read_whole(expression))
        return super().leaf(expression)

    def combine(self, expression: sympy.Basic, parts: list[tuple[int, bool]]) -> int:
        arrays = [self.builder.arrays[k] for k, _ in parts]
        if expression.is_Matrix or isinstance(expression, _SCALARS_OF_MATRICES):
            return self._or_written_out(expression, lambda: self._of_operands(expression, arrays, parts))
        with _at(expression):
            if ranked := [k for k, array in enumerate(arrays) if array.rank]:
                raise Misfit(not_a_scalar(self.parts(expression)[ranked[0]][0]))
            result = super().combine(expression, parts)
        if expression.is_Pow and arrays[0].whole and expression.exp in range(2, _HIGHEST_POWER_OF_A_SIZE + 1):
            whole = functools.reduce(Size.__mul__, [arrays[0].whole] * int(expression.exp))  # n**2 may be a size
            return self.builder.keep(self.builder.arrays[result]._replace(whole=whole))
        return result

    def _or_written_out(self, expression: sympy.Basic, read: Callable[[], Array]) -> int:
        """Read an operation on whole arrays. If that fails and its sizes are numbers, read it entry by entry."""
        required = len(self.builder.requirements)
        try:
            with _at(expression):
                return self.builder.keep(read())
        except SchuradError as error:
            del self.builder.requirements[required:]
            try:
                if isinstance(expression, sympy.Sum) and not expression.function.is_Matrix:
                    return self.read(in_simpler_terms(expression))
                if expression.is_Matrix and not isinstance(expression, sympy.MatrixBase | sympy.MatrixSymbol):
                    if not expression.has(*self._bound):
                        return self.read(explicit(expression).as_immutable())
            except (ValueError, IndexError):  # ours, or SymPy's for shapes that do not fit
                pass
            raise error from None

    # Matrices

    def _of_operands(self, expression: sympy.Basic, arrays: list[Array], parts: list[tuple[int, bool]]) -> Array:
        if isinstance(expression, sympy.MatAdd):
            return rules.added([(array, is_negated) for array, (_, is_negated) in zip(arrays, parts, strict=True)])
        if isinstance(expression, sympy.MatMul):
            count = sum(factor.is_Matrix for factor in expression.args)
            if any(array.rank for array in arrays[count:]):
                raise Misfit("a Sum of matrices cannot be a factor. Move the other factors into it.")
            product = functools.reduce(rules.product, arrays[:count])
            return elementwise(ops.MUL, arrays[count], product) if arrays[count:] else product
        if isinstance(expression, ElementwiseApplyFunction):
            return self._applied(expression.function, arrays[0])
        if isinstance(expression, sympy.MatPow) and arrays[1].rank:
            raise Misfit(not_a_scalar(expression.exp))
        rule = _rule(rules.OF_OPERANDS, expression)
        assert rule is not None
        return rule(*arrays)

    def _read_whole(self, expression: sympy.Basic) -> Array:
        """Read an expression whose arguments are not all plain operands."""
        if isinstance(expression, sympy.MatrixSymbol):
            array = self._declared(expression)
            return operations.total(array) if expression.shape == (1, 1) else array
        if isinstance(expression, sympy.Indexed):
            return self._indexed(expression)
        if isinstance(expression, MatrixElement):
            return self._picked(expression, [self._scalar(expression.i), self._scalar(expression.j)])
        if isinstance(expression, sympy.MatrixSlice):
            return self._picked(expression, list(map(self._slice, expression.args[1:], expression.shape)))
        if isinstance(expression, sympy.Sum):
            return self._sum(expression)
        if isinstance(expression, sympy.FunctionMatrix):
            return self._function_matrix(expression)
        if rule := _rule(rules.OF_SIZES, expression):
            return rule(*map(self._size, expression.shape))
        if isinstance(expression, sympy.MatrixBase):
            if 0 in expression.shape:
                return rules.filled(0, *map(self._size, expression.shape))
            return rules.of_entries([list(map(self.array, row)) for row in expression.tolist()])
        if isinstance(expression, sympy.BlockMatrix):
            return rules.of_blocks([list(map(self.array, row)) for row in expression.blocks.tolist()])
        raise Misfit(f"SymPy's {type(expression).__name__} is not read at this size. Express it by products and sums.")

    # Indices

    def _slice(self, limits: sympy.Tuple, count: sympy.Expr) -> Array | Slice:
        """SymPy rounds the length of a slice with a step down, so its own `count` is used in place of the stop."""
        start, _, step = limits
        if count == 1:
            return self._scalar(start)
        if not (step.is_Integer and step > 0) or count.has(sympy.floor):
            raise Misfit("a step must be a positive number that divides the length. Declare the size as step*m.")
        return Slice(self._scalar(start), self._scalar(start + step * (count - 1) + 1), int(step))

    def _picked(self, expression: MatrixElement | sympy.MatrixSlice, subscripts: list[Array | Slice]) -> Array:
        matrix = self.array(expression.parent)
        is_row = isinstance(subscripts[1], Slice) and not isinstance(subscripts[0], Slice)
        pairs = list(zip(subscripts, matrix.as_matrix, strict=True))
        if all(isinstance(subscript, Array) and subscript.whole == Size() for subscript, size in pairs if size == UNIT):
            subscripts = [subscript for subscript, size in pairs if size != UNIT]
        else:
            matrix = rules.with_two_axes(matrix)
        if not subscripts:
            return matrix
        return self.builder.index(matrix, subscripts, _place(expression))._replace(is_row=is_row)

    def _indexed(self, item: sympy.Indexed) -> Array:
        base, indices = item.base, [self._scalar(index) for index in item.indices]
        if not isinstance(base, sympy.IndexedBase):
            raise Misfit("only an IndexedBase can be indexed in this way.")
        values = [self.builder.whole(index, "an index") for index in indices]
        if any((value.number or 0) < 0 for value in values):  # unlike a matrix, it need not count from its end
            raise Misfit("the indices of an IndexedBase must be whole numbers from 0 up.")
        if not (base.shape or base in self._shapes.settled):
            self._shapes.record(base, values, self._around)
            return Array(graph.named_input(str(base)))  # a stand-in until the shape is known
        if (array := self._declared(base)).rank != len(indices):
            raise Misfit(f"{base} has the shape {base.shape}, which takes {array.rank} indices.")
        return self.builder.index(array, indices, _place(item))

    # Loops

    @contextmanager
    def _scope(self) -> Iterator[None]:
        """Let symbols be bound. What is read meanwhile depends on them, so it is forgotten afterwards."""
        outer = self._bound, self._around, self.nodes
        self._bound, self._around = dict(self._bound), list(self._around)
        try:
            yield
        finally:
            self._bound, self._around, self.nodes = outer

    def _bind(self, symbol: sympy.Basic, value: Array) -> None:
        self._bound[symbol], self.nodes = value, {}

    def _open_loop(self, start: Array, stop: Array) -> Range:
        found = self.builder.range(start, stop)
        offset = self.builder.whole(found.value, "an index") - Size.of(found.loop.symbol)
        first, end = (self.builder.whole(limit, "a limit") - offset for limit in (start, stop))
        self._around.append(Turns(found.loop, first, end - 1))
        return found

    def _as_axes(self, entry: Array, ranges: Sequence[Range]) -> Array:
        for found in reversed(ranges):
            entry = operations.closed(entry, found.loop, keep_axis=True)
        return entry

    def _applied(self, function: sympy.Lambda, matrix: Array) -> Array:
        with self._scope():
            ranges = [self._open_loop(constant(0), size_value(size)) for size in matrix.shape]
            self._bind(function.variables[0], Array(matrix.node, (*matrix.loops, *(found.loop for found in ranges))))
            return self._as_axes(self._scalar(function.expr), ranges)._replace(is_row=matrix.is_row)

    def _function_matrix(self, matrix: sympy.FunctionMatrix) -> Array:
        sizes, ranges = list(map(self._size, matrix.shape)), list[Range]()
        with self._scope():
            for symbol, size in zip(matrix.lamda.variables, sizes, strict=True):
                ranges += [] if size == UNIT else [self._open_loop(constant(0), size_value(size))]
                self._bind(symbol, constant(0) if size == UNIT else ranges[-1].value)
            result = self._as_axes(self._scalar(matrix.lamda.expr), ranges)
        return result._replace(is_row=sizes[0] == UNIT and sizes[1] != UNIT)

    def _sum(self, total: sympy.Sum) -> Array:
        with self._scope():
            ranges = []
            for index, first, last in reversed(total.limits):
                start, stop = self._scalar(first), self._scalar(last + 1)
                if start.whole is None or stop.whole is None:
                    raise Misfit("the limits must be whole numbers, or be made of sizes and indices with +, - and *.")
                self._require_order(stop.whole - start.whole, total)
                ranges.append(self._open_loop(start, stop))
                self._bind(index, ranges[-1].value)
            factors = self._factors(total.function, ranges)
        for loop, _, mask in reversed(ranges):
            inside = [factor for factor in factors if len(factors) == 1 or loop in factor.loops]
            summed = operations.closed(self.builder.masked(_multiplied(inside), mask), loop, keep_axis=False)
            factors = [summed, *(factor for factor in factors if factor not in inside)]
        return _multiplied(factors)

    def _require_order(self, count: Size, total: sympy.Sum) -> None:
        """SymPy gives a sum whose limits are the wrong way round a negative value, where one may well expect 0."""
        least = reach(count, self._around, -1)
        message = "the limits are the wrong way round. The upper one may be less than the lower one by 1 at most."
        if least.sign == -1:
            raise Misfit(message)
        if least.number is None:
            counts = tuple(turns.loop.length for turns in self._around)
            self.builder.requirements.append(Requirement(least, counts, f"{_place(total)}, {message}"))

    def _factors(self, body: sympy.Basic, ranges: Sequence[Range]) -> list[Array]:
        """Split a product whose factors have different indices, so that it can be summed one index at a time.

        SymPy writes (x.T*A*B*x)[0, 0] as one triple sum, whose n³ terms should not be stored.
        """
        if isinstance(body, sympy.Mul) and not body.is_Matrix and not any(found.mask for found in ranges):
            factors = [self._scalar(factor) for factor in body.args]
            if len({factor.loops for factor in factors if factor.loops}) > 1:
                return factors
        return [self.array(body)]


def _multiplied(factors: Sequence[Array]) -> Array:
    """Multiply scalars as one contraction. A single factor may have any shape."""
    if len(factors) < 2:
        return factors[0] if factors else constant(1)
    return operations.einsum("," * (len(factors) - 1) + "->", *factors)
